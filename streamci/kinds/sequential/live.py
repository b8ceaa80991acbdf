"""The values of a sequential stream and their live interval, whichever rule ends the run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamci.core.batch import Batch
from streamci.core.kind import Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import Log
from streamci.core.watching import critical_point
from streamci.goal import Guard
from streamci.kinds.sequential import skew, tail, ties
from streamci.kinds.sequential.critical import limit_point, sign_rank, student_point
from streamci.kinds.sequential.estimators import order_bounds
from streamci.kinds.sequential.fit import Bounds, Fit
from streamci.kinds.sequential.locate import Scaled, error_of_clip, is_binary, locate, made_finite
from streamci.kinds.sequential.plan import Plan
from streamci.kinds.sequential.proportion import SHOWS_BURSTS, fit_share
from streamci.kinds.sequential.spec import SequentialSpec
from streamci.kinds.sequential.staged import Staged
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.numerics.binomial import exact_bounds, sequence_bounds
from streamci.numerics.independence import thinned
from streamci.numerics.quantiles import middle, spread
from streamci.results.interval import Interval
from streamci.stopping import first_count, unseen_note, unseen_share

# Where most values are equal, this many must differ before their variance can end a run.
_LEAST_EVENTS = 20
# On fewer values the default boundary rules out next to nothing.
_FEWEST_WATCHED = 15
_FAR_OFF = 1e9


class LiveLocation(Staged[SequentialSpec]):
    """Keeps every value, and estimates a mean, a median, Huber's centre or a share from them."""

    def _start(self) -> None:
        super()._start()
        self._log = Log(np.float64)
        self._is_share = self.spec.estimator == "proportion"

    def _absorb(self, batch: Batch) -> None:
        self._log.extend(batch.numbers("value"))

    def _deviations(self) -> Floats:
        return made_finite(self._log.array)

    @property
    def _clip(self) -> float:
        """Huber's h in the units of the data. Unless a pilot fixed the scale, it is that so far."""
        if self.spec.estimator != "huber" or not self._n:
            return 0.0
        scale = self._plan.scale or self.spec.scale
        return self.spec.huber_h * (self._spread() if scale == "mad" else scale)

    def _spread(self) -> float:
        values = self._log.array
        return spread(made_finite(values[thinned(self._n)]) if self.spec.is_adaptive else values)[0]

    def _scaled(self) -> Scaled:
        return Scaled.of(self._deviations(), self.spec.estimator, self._clip)

    def _standardized(self) -> Floats:
        standardized: Floats = self._log.array - self._fit.estimates[0]
        standardized /= self._fit.sigma
        return standardized

    def _estimate(self) -> Fit:
        values, name, is_adaptive = self._log.array, self.spec.estimator, self.spec.is_adaptive
        if self._is_share or (self._counts_ones and 0 < np.count_nonzero(values) < self._n):
            return fit_share(values, name, recovers=is_adaptive)
        fit = locate(values, name, clip := self._clip, is_adaptive)
        if name == "huber" and is_adaptive and self.spec.scale == "mad" and not fit.problem:
            return replace(fit, sigma=fit.sigma + error_of_clip(values, fit.estimates[0], clip))
        return fit

    @property
    def _counts_ones(self) -> bool:
        """Whether the estimate is a share, as a mean is while every value is 0 or 1."""
        return self._is_share or (self.spec.estimator == "mean" and self._has_binary_values)

    @property
    def _has_binary_values(self) -> bool:
        """Whether all values are 0 or 1. The thesis's procedures take no account of that."""
        return self.spec.is_adaptive and self._n > 1 and is_binary(self._log.array)

    def _ordinary_bounds(self, level: float) -> Bounds:
        n, spec, (estimate,) = self._n, self.spec, self._fit.estimates
        if self._counts_ones:
            share = round(n * estimate), n, level, spec.side
            if spec.anytime:
                return [sequence_bounds(*share, spec.anytime_n, serves_few=spec.is_adaptive)]
            return [exact_bounds(*share)]
        if spec.estimator == "median":
            return [order_bounds(self._log.array, self._sign_rank(level, n))]
        if spec.corrects_skew:
            point, standardized = student_point(level, n - 1), self._standardized()
            widening = self._widening(level)
            if spec.is_adaptive and not spec.anytime:
                points = skew.mild_points(point, standardized)
            elif spec.anytime and not spec.anytime_n:
                points = skew.watched_points(point * widening, standardized)
            else:
                below, above = skew.live_points(point, skew.skewness(standardized), n)
                points = below * widening, above * widening
            (below, above), error = points, self._fit.sigma / math.sqrt(n)
            low, high = estimate - below * error, estimate + above * error
            if unseen := self._fit.unseen * tail.live_share(n):
                far = estimate + math.copysign(point * widening * error, unseen) + unseen
                low, high = min(low, far), max(high, far)
            return [(low, high)]
        return super()._ordinary_bounds(level)

    def _sign_rank(self, level: float, n: int) -> int:
        if not self.spec.anytime:
            return sign_rank(level, n)
        # A sum of signs has tails no heavier than the normal's, so the boundary holds at any count.
        return math.ceil((n - critical_point(self.spec, level, n, math.inf) * math.sqrt(n)) / 2)

    def _describe(
        self, bounds: Bounds, level: float, method: str, notes: Sequence[Note]
    ) -> list[Interval]:
        if self._is_share or self._has_binary_values:
            # An infinite bound stands for none, as for the median of too few values.
            bounds = [
                np.where(np.isinf(ends), ends, np.clip(ends, 0, 1)).tolist() for ends in bounds
            ]
        (item,), side = super()._describe(bounds, level, method, notes), self.spec.side
        low, high = None if side == "upper" else item.low, None if side == "lower" else item.high
        return [item if side == "both" else replace(item, low=low, high=high)]

    def _live(self, level: float) -> Sequence[Interval]:
        (interval,) = super()._live(level)
        if self.spec.estimator == "mean" and self._counts_ones:
            as_share = self.spec.model_copy(update={"estimator": "proportion"})
            return [replace(interval, method=as_share.ordinary_method)]
        unseen = abs(self._fit.unseen) * tail.live_share(self._n) * self.spec.corrects_skew
        if unseen and interval.status == "ok" and unseen > self._ordinary_radius(level) / 2:
            return [replace(interval, notes=(*interval.notes, note("tail-unseen", shift=unseen)))]
        if self.spec.estimator != "median" or self._fit.problem:
            return [interval]
        if interval.half_width is None:
            least = first_count(lambda n: self._sign_rank(level, n) > 0)
            lack = note("too-few", count=least, what="observations")
            return [
                replace(interval, notes=(lack if self._n < least else note("infinite-quantile"),))
            ]
        if not interval.half_width:
            values, point = self._log.array, self._fit.estimates[0]
            below, above = np.count_nonzero(values < point), np.count_nonzero(values > point)
            closed = note("closed-on-ties", count=self._n - below - above, below=below, above=above)
            return [replace(interval, notes=(*interval.notes, closed))]
        return [interval]

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        is_exact = self.spec.estimator == "median" or self._counts_ones
        return self._intervals(level) if is_exact else super()._anytime_intervals(level)

    @property
    def _first_reading(self) -> int:
        return super()._first_reading if self.spec.anytime_n else _FEWEST_WATCHED

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        notes, details = super()._remarks(intervals)
        if self._is_share:
            return self._burst_notes(), details
        if self.spec.estimator == "mean" and self._n > 1 and is_binary(self._log.array):
            return [*notes, *self._burst_notes(), note("binary-values")], details
        if self.spec.estimator != "mean" or self._fit.problem:
            return notes, details
        # A fault in the input outweighs the stop, so the note is then about the live interval.
        is_trusted = self._stopped and not self._distrust
        n = self._decision.n if self._decision and is_trusted else self._n
        level = self.spec.level if self._goal.has_claims else intervals[0].level
        unseen = unseen_note(n, level, self._goal.is_judged)
        return [*notes[:1], unseen, *notes[1:]], {**details, "unseen": unseen_share(n, level)}

    def _burst_notes(self) -> list[Note]:
        """Say so if a stop on values of 0 and 1 had too few events to show bursts among them."""
        if not (self._decision and self._stopped and self.checks_order):
            return []
        ones = int(np.count_nonzero(self._log.array[: self._decision.n]))
        events = min(ones, self._decision.n - ones)
        return [note("bursts-unseen", count=events or "none")] if events < SHOWS_BURSTS else []

    @np.errstate(all="ignore")
    def _score_bounds(self, critical: float) -> tuple[float, float]:
        return self._scaled().score_bounds(self._fit.estimates[0], critical)

    @np.errstate(all="ignore")
    def _is_coarse(self, d: float) -> bool:
        return ties.is_coarse(self._deviations(), self._fit.estimates[0], d)

    def _is_tied(self, d: float) -> bool:
        """Whether a median has ties, so that only the sign test can tell its precision."""
        on_median = int(np.count_nonzero(self._log.array == self._fit.estimates[0]))
        return on_median > 2 or self._is_coarse(d)

    def _lacks(self) -> Iterator[Guard]:
        if self.spec.estimator in ("mean", "huber"):
            values = self._log.array
            others = np.count_nonzero(values != middle(values[thinned(self._n)]))
            if others < min(_LEAST_EVENTS, self._n / 2):
                reason = f"too few values differ from the rest ({others}) to show their spread"
                yield Guard(math.inf, reason)

    @property
    def _unseen_at_stop(self) -> float:
        return tail.AT_STOP * abs(self._fit.unseen) if self.spec.corrects_skew else 0.0

    def _tail_guards(self, d: float) -> Iterator[Guard]:
        if unseen := self._unseen_at_stop:
            ratio = min((self._ordinary_radius(self.spec.level) + unseen) / d, _FAR_OFF)
            yield Guard(self._n * ratio**2, note("tail-unseen", shift=unseen))

    def _huber_guards(self, d: float) -> Iterator[Guard]:
        low, high = self._score_bounds(limit_point(self.spec.level))
        if high / 2 - low / 2 > 2 * d:
            reason = "few values lie near the centre, so it is less precise than they suggest"
            yield Guard(math.inf, reason)

    def _state(self) -> Snapshot:
        return Snapshot(self._plan.to_dict(), logs={"values": self._log.array})

    def _load(self, state: Snapshot) -> None:
        values = state.logs["values"]
        if values.shape != (self._n,) or values.dtype != np.float64:
            raise ValueError("its values do not match its count")
        self._plan, self._log = Plan.from_dict(state.meta), Log.of(values)
