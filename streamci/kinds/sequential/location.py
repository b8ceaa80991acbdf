"""The accumulator of the sequential kind."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import Log
from streamci.kinds.sequential.critical import limit_point, location_pivots, sign_rank
from streamci.kinds.sequential.estimators import Estimator, Huber, Mean, Median, order_bounds
from streamci.kinds.sequential.plan import Plan
from streamci.kinds.sequential.sizes import (
    MAX_SIZE,
    cautious_step,
    earliest_stop,
    ideal_size,
    size_for_skewness,
)
from streamci.kinds.sequential.spec import MAX_OBSERVATIONS, SequentialSpec
from streamci.kinds.sequential.staged import HOLDS_ZERO, TOO_TIED, Bounds, Fit, Staged
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import dependence, thinned
from streamci.numerics.quantiles import middle, spread
from streamci.results.interval import TOO_LARGE, Decision, Interval

_LEAST_COUNT = {"mean": 2, "huber": 5, "median": 6}
_OUTLIER_COUNT = 20
_LEAST_EVENTS = 20
_FAR = 1e100


@dataclass(frozen=True)
class _Sample:
    """Data as (x - centre)/unit, where nothing overflows, and the estimator for those units."""

    values: Floats
    centre: float
    unit: float
    estimator: Estimator

    def fit(self) -> tuple[float, float]:
        (estimate,), (sigma,) = self.estimator.fit(self.values[None])
        return self.centre + self.unit * float(estimate), self.unit * float(sigma)


class Sequential(Staged[SequentialSpec]):
    """A fixed-width interval for the mean, Huber's estimate or the median of independent data.

    It says how many more observations to collect, stage by stage, and ends with estimate ± d.
    For dependent output use ``Series``.

    >>> rng = np.random.default_rng(1)
    >>> runs = Sequential(half_width=0.25)
    >>> runs.decision.reason
    'the pilot of stage 1 ends at n = 20: collect 20 more'
    >>> while not runs.decision.final:
    ...     runs.update_many(rng.normal(10, 2, runs.report().details["collect"]))
    >>> interval = runs.decision.intervals[0]
    >>> interval.low < 10 < interval.high, round(interval.half_width, 2)
    (True, 0.25)

    Reference: Hlávka, Robust Sequential Methods (2000), chapters 1 and 4.
    """

    spec_class = SequentialSpec
    capacity = MAX_OBSERVATIONS

    @keywords_of(SequentialSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        super()._start()
        self._log = Log(np.float64)
        spec, target = self.spec, self.spec.target(self.spec.estimator)
        scale = None if spec.scale == "mad" else spec.scale
        absolute = target.half_width if target and not target.relative else None
        if not (spec.sigma_floor or spec.grows_first_stage):
            self._plan.fix(self._plan.until)
        elif absolute and (scale or spec.sigma_floor):
            self._plan.fix(max(self._plan.until, self._first_size(1, scale or 0.0, absolute)))

    def _absorb(self, batch: Batch) -> None:
        self._log.extend(batch.numbers("value"))

    def _deviations(self) -> Floats:
        return self._log.array

    def _whole(self, size: float) -> int:
        return math.floor(size) + 1

    @property
    def _clip(self) -> float:
        """Huber's h in the units of the data. Within the pilot, the scale is that so far."""
        scale = self._plan.scale or self.spec.scale
        return self.spec.huber_h * (spread(self._log.array)[0] if scale == "mad" else scale)

    def _sample(self, clip: float | None = None) -> _Sample:
        values = self._log.array
        some = values[thinned(self._n)]
        centre = middle(some)
        unit = max(float(values.max()) - centre, centre - float(values.min()))
        estimator: Estimator = Mean()
        if self.spec.estimator == "huber":
            clip = clip or self._clip or unit
            unit = min(unit, clip)
            estimator = Huber(min(clip / unit, 1e6))
        elif self.spec.estimator == "median":
            unit, estimator = spread(some)[0] or unit, Median()
        scaled = values - centre
        scaled /= unit
        return _Sample(np.clip(scaled, -_FAR, _FAR, out=scaled), centre, unit, estimator)

    def _estimate(self) -> Fit:
        name, values = self.spec.estimator, self._log.array
        too_few = f"at least {_LEAST_COUNT[name]} observations are needed"
        if not self._n:
            return Fit([name], problem=too_few)
        if values.min() == values.max():
            constant = "the values are all equal, so their precision is unknown until some differ"
            return Fit([name], [values[0]], problem=constant if self._n > 1 else too_few)
        if not math.isfinite(2 * (values.max() - values.min())):
            return Fit([name], problem=TOO_LARGE)
        sample = self._sample()
        estimate, sigma = sample.fit()
        if name == "median":
            estimate = order_bounds(values, (self._n + 1) // 2)[0]
        fit = Fit([name], [estimate], [1.0], sigma)
        if self._n < _LEAST_COUNT[name]:
            return replace(fit, problem=too_few)
        doubts = tuple(self._doubts(sample, estimate, sigma))
        if not 0 < sigma < math.inf:
            return replace(fit, problem=doubts[-1] if name == "huber" and doubts else TOO_LARGE)
        return replace(fit, doubts=doubts)

    def _doubts(self, sample: _Sample, estimate: float, sigma: float) -> Iterator[str]:
        n, name, values = self._n, self.spec.estimator, self._log.array
        if found := dependence(values):
            yield f"the observations are {found}, but must be independent: use --kind series"
        if name == "mean" and n >= _OUTLIER_COUNT and sample.unit > sigma * math.sqrt(n / 2):
            yield (
                "one value makes up most of the variance: check it, or for heavy tails use"
                " --estimator huber"
            )
        elif name == "huber":
            some = values[thinned(n)]
            if np.count_nonzero(np.abs(some - estimate) < self._clip) < math.sqrt(len(some)):
                yield "nearly every value is clipped: raise --scale or --huber-h"
        elif name == "median" and np.count_nonzero(values == estimate) > 2:
            low, high = order_bounds(values, sign_rank(self.spec.level, n))
            if low == high:
                yield "the values around the median are all tied: use --estimator mean or huber"

    def _ordinary_bounds(self, level: float) -> Bounds:
        if self.spec.estimator == "median":
            return [order_bounds(self._log.array, sign_rank(level, self._n))]
        return super()._ordinary_bounds(level)

    def _intervals(self, level: float) -> Sequence[Interval]:
        (interval,) = super()._intervals(level)
        if self.spec.estimator == "median" and not self._fit.problem and interval.low is None:
            least = math.ceil(1 - math.log2(1 - level))
            return [replace(interval, notes=(f"at least {least} observations are needed",))]
        return [interval]

    def _pivots(self, studentized: bool) -> Floats:
        sample, count = self._sample(), self.spec.replicates
        return location_pivots(sample.values, sample.estimator, studentized, count, self._random())

    def _advance(self) -> Decision | None:
        return super()._advance() if self.spec.stages else self._apply_rule()

    def _apply_rule(self) -> Decision | None:
        """Apply (1.4), (1.28) or the rule of section 1.2.2, and pass over hopeless counts."""
        n, plan, fit, spec = self._n, self._plan, self._fit, self.spec
        d, critical = self._radius(), limit_point(spec.level)
        if not d:
            plan.put_off(n, HOLDS_ZERO)
            return None
        if ideal_size(critical * fit.sigma, d) < 2 * n:
            if (found := self._critical()) is None:
                plan.put_off(n, fit.doubts[-1] if fit.doubts else TOO_TIED)
                return None
            critical = found
        plan.critical, plan.sigma, plan.obstacle = critical, fit.sigma, None
        bounds, deviation = fit.bounds(d), critical * fit.sigma
        if spec.procedure == "jureckova-sen":
            bounds = [self._score_bounds(critical)]
            deviation = (bounds[0][1] / 2 - bounds[0][0] / 2) * math.sqrt(n)
        ideal = ideal_size(deviation, d)
        if ideal > n:
            plan.needed = math.ceil(ideal) if ideal < MAX_SIZE else None
            plan.until = self._next_chance(ideal)
        elif fit.doubts or not deviation:
            plan.put_off(n, fit.doubts[0] if fit.doubts else "the interval has no width")
        else:
            return self._stop(bounds, d)
        return None

    def _next_chance(self, ideal: float) -> int:
        spec, target = self.spec, self.spec.target(self.spec.estimator)
        if spec.resamples:
            # Each bootstrap is slow, and its own noise would end the run early if tried often.
            return max(cautious_step(self._n, ideal), self._n + self._n // 50)
        if spec.estimator == "mean" and target and not target.relative:
            return earliest_stop(self._n, ideal)
        return cautious_step(self._n, ideal)

    @np.errstate(all="ignore")
    def _score_bounds(self, critical: float) -> tuple[float, float]:
        sample = self._sample()
        estimate = (self._fit.estimates[0] - sample.centre) / sample.unit
        low, high = sample.estimator.score_bounds(sample.values, estimate, critical)
        return sample.centre + sample.unit * low, sample.centre + sample.unit * high

    @np.errstate(all="ignore")
    def _stop(self, bounds: Bounds, d: float) -> Decision | None:
        values, spec, (estimate,) = self._log.array, self.spec, self._fit.estimates
        if spec.estimator == "median" and np.count_nonzero(values == estimate) > 2:
            # Rounded data have no density for σ̂ to estimate, but the sign test still holds.
            ((low, high),) = self._ordinary_bounds(spec.level)
            if low < bounds[0][0] or high > bounds[0][1]:
                self._plan.put_off(self._n, "values tied at the median leave it less precise")
                return None
        elif obstacle := self._obstacle_to_stop(d):
            self._plan.put_off(self._n, obstacle)
            return None
        stop = super()._stop(bounds, d)
        if stop and (note := self._caution(d)):
            return replace(stop, intervals=(replace(stop.intervals[0], notes=(note,)),))
        return stop

    def _obstacle_to_stop(self, d: float) -> str | None:
        """Return why σ̂ cannot be believed, although the rule is met."""
        values = self._log.array
        others = np.count_nonzero(values != middle(values[thinned(self._n)]))
        if others < min(_LEAST_EVENTS, self._n / 2):
            return f"only {others} values differ from the rest, too few to show how much they vary"
        if self.spec.estimator == "huber":
            low, high = self._score_bounds(limit_point(self.spec.level))
            if high / 2 - low / 2 > 2 * d:
                return "few values lie near the centre, so it is less precise than they suggest"
        return None

    def _caution(self, d: float) -> str | None:
        """Return what the user should know about a final interval that is still ``ok``."""
        spec, fit, values = self.spec, self._fit, self._log.array
        if spec.estimator == "median" and spec.procedure == "jureckova-sen":
            return (
                "for the median this rule covers less often than stated; --procedure three-stage"
                " is safer"
            )
        if spec.estimator == "mean" and self._ordinary_radius(spec.level) > d / 2:
            wanted = size_for_skewness((values - fit.estimates[0]) / fit.sigma)
            if wanted > self._n:
                return (
                    "the data are skewed, so the mean may be covered less often than stated;"
                    f" --min-n {wanted} is safer"
                )
        elif spec.estimator == "huber" and spec.scale == "mad":
            settled = self._sample(spec.huber_h * spread(values)[0]).fit()[0]
            if abs(settled - fit.estimates[0]) > d / 2:
                return (
                    "the data are skewed, so Huber's centre depends on the pilot's scale; to"
                    f" compare runs, give each --scale {self._plan.scale:.3g}"
                )
        return None

    def _state(self) -> Snapshot:
        return Snapshot(self._plan.to_dict(), logs={"values": self._log.array})

    def _load(self, state: Snapshot) -> None:
        values = state.logs["values"]
        if values.shape != (self._n,) or values.dtype != np.float64:
            raise ValueError("its values do not match its count")
        self._plan, self._log = Plan.from_dict(state.meta), Log.of(values)
