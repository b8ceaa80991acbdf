"""One statistic at one moment: its bounds, and whether they can be believed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series import multipliers
from streamci.kinds.series.batching import Batching, Fit, fit
from streamci.kinds.series.dependence import Dependence, batch_shape
from streamci.kinds.series.estimators import ROUNDING, Estimator, Function, Mean, Trace
from streamci.kinds.series.spec import SeriesSpec, Statistic
from streamci.kinds.series.stationarity import drifts, outlying_source
from streamci.kinds.series.warmup import Heads
from streamci.results.interval import Interval, Status

LEAST_COUNT = 20
_LEAST_TAIL = 5
_TAIL_PER_BATCH = 3
_LEAST_OK_COUNT = 100
_LEAST_EFFECTIVE_SIZE = 40
_LEAST_SHORT_SIZE = 80
_EFFECTIVE_SIZE_PER_BATCH = 4
# A stop needs an effective size of 100 + 1200·s², for the skewness s of short batches.
_GUARD_SIZE = 100
_GUARD_SKEW = 1200
_STATUS_SKEW = 25
# Batch quantiles are less skewed than the indicators whose skewness is measured.
_QUANTILE_SKEW = 0.75
# The least variance, over the mean square, that sums of second or fourth powers resolve.
_CANCELLATION = {"mean": 1e-11, "ar": 1e-9, "variance": 1e-6}


class Analysis:
    """Computes each part on first use, because a look far from the stop needs few of them."""

    def __init__(
        self, spec: SeriesSpec, statistic: Statistic, estimator: Estimator, sources: Sequence[str]
    ) -> None:
        self.spec, self.statistic, self.estimator = spec, statistic, estimator
        self.batching = Batching.of(spec)
        self.n = estimator.timeline.n
        self._sources = sources

    @cached_property
    def fit(self) -> Fit:
        return fit(self.estimator, self.batching)

    @cached_property
    def lack(self) -> str | None:
        """Why there can be no interval, if that is so."""
        estimator, length = self.estimator, self.batching.length(self.n)
        if self.n < LEAST_COUNT:
            return f"at least {LEAST_COUNT} observations are needed"
        if length < max(estimator.least_batch, 2 if self.spec.method == "ob3" else 1):
            return f"batches of {length} are too short: collect more, or raise --batch-fraction"
        if self._is_constant:
            return "the data are constant: check the column, or collect until they vary"
        if self._has_cancelled:
            return "the start was so far from the rest that digits are lost: give --warmup N"
        if estimator.tail_count < _LEAST_TAIL * (1 - 1e-9):
            return self._thin_tail(_LEAST_TAIL)
        if math.isfinite(self.fit.error) and estimator.unit:
            return None
        if isinstance(estimator, Function):
            failure = estimator.failure or "it returned no finite number"
            return f"the function must give a number on every batch, but {failure}"
        if self.statistic.family == "ar":
            return "the fit fails on some batches: give longer sources, or rescale huge values"
        return "the result is beyond the range of floating point: rescale the values"

    @cached_property
    def dependence(self) -> Dependence:
        own, *others = map(Dependence.of, self._traces)
        if isinstance(self.estimator, Function):
            skewness, kurtosis = batch_shape(self.estimator)
            own = replace(own, skewness=skewness, kurtosis=kurtosis)
        if self.statistic.family == "ar":
            # The residuals look independent even when the fit has seen too little to be unbiased.
            own = replace(own, effective_size=min(own.effective_size, others[0].effective_size))
        return own

    @property
    def shortfall(self) -> float:
        """The factor by which the run must grow before its standard error can end it.

        As the run grows by x, so does the effective size, and s² falls by x.
        """
        size = min(self.dependence.effective_size, self.n)
        skew = _GUARD_SKEW * self.dependence.non_normality
        root = math.sqrt(_GUARD_SIZE**2 + 4 * size * skew)
        return (_GUARD_SIZE + root) / (2 * size) if size else math.inf

    @property
    def shortfall_note(self) -> str:
        is_skewed = self.dependence.effective_size >= _GUARD_SIZE
        return self._too_short("rare extremes" if is_skewed else "correlation")

    def outline(self, level: float, half_width: float | None = None) -> Interval:
        """Return the interval without the costlier checks, and so without a final status."""
        estimator = self.estimator
        centre = estimator.overall if self.lack else self.fit.centre
        estimate = estimator.offset + estimator.unit * centre
        name, method = self.statistic.name, self.spec.method
        if self.lack:
            is_lost = self._has_cancelled and self.statistic.family != "mean"
            known = estimate if math.isfinite(estimate) and not is_lost else None
            return Interval(name, known, None, None, level, method, "insufficient", (self.lack,))
        below, above = (estimator.unit * distance for distance in self._distances(level))
        if half_width is not None:
            below = above = half_width
        low = None if self.spec.side == "upper" else max(estimate - below, estimator.limits[0])
        high = None if self.spec.side == "lower" else min(estimate + above, estimator.limits[1])
        return Interval(name, estimate, low, high, level, method)

    def interval(self, level: float, half_width: float | None = None) -> Interval:
        """Return the interval with its status. At a stop, ``half_width`` sets its bounds."""
        interval = self.outline(level, half_width)
        if interval.status == "insufficient":
            return interval
        if self._is_flat:
            advice = "; exceed:X suits tied values" if self.statistic.family == "quantile" else ""
            notes = [f"every batch gives the same value, so no error shows: collect more{advice}"]
        else:
            notes = [*self._violations, *self._weaknesses(interval)]
        status: Status = "unreliable" if notes else "ok"
        if self.spec.anytime and self.shortfall > 1:
            notes = notes or [self.shortfall_note]
            interval, status = replace(interval, low=None, high=None), "insufficient"
        return replace(interval, status=status, notes=tuple(notes), details=self._details())

    def _details(self) -> dict[str, float]:
        if self._is_flat:
            return {}
        return {
            "standard_error": self.estimator.unit * self.fit.error,
            "effective_size": self.dependence.effective_size,
            "skewness": round(self.dependence.skewness, 4),
            "batch_length": self.batching.length(self.n),
        }

    def _distances(self, level: float) -> tuple[float, float]:
        """Return how far the bounds lie below and above the centre."""
        spec, two_sided = self.spec, self.spec.side == "both"
        probability = (1 + level) / 2 if two_sided else level
        if spec.method == "subsampling":
            ends = [probability, 1 - probability]
            upper, lower = np.quantile(self.fit.roots, ends, method="inverted_cdf").tolist()
            return upper, -lower
        if spec.anytime:
            critical = multipliers.anytime(self.batching, level, two_sided, self.n / spec.anytime_n)
        else:
            critical = self.batching.critical_value(probability)
        error, family = self.fit.error, self.statistic.family
        # On AR coefficients the paper's interval covers too much already.
        if not spec.skew_correction or family == "ar":
            return critical * error, critical * error
        skewness = self.dependence.skewness_of_estimate
        skewness *= _QUANTILE_SKEW if family == "quantile" else 1
        time = self.n / max(self.dependence.effective_size, 1)
        error *= multipliers.short_run(time, self.batching.length(self.n))
        below, above = multipliers.skewed(critical, skewness)
        return below * error, above * error

    @cached_property
    def _traces(self) -> list[Trace]:
        own = self.estimator.trace()
        return [own] if self.estimator.shows_level else [own, Mean(self.estimator.view).trace()]

    @property
    def _is_constant(self) -> bool:
        view = self.estimator.view
        if view.values is not None:
            return bool(view.values.min() == view.values.max())
        return not view.sums("powers").any()

    @property
    def _has_cancelled(self) -> bool:
        """Whether the blocks' sums are about a shift that only the dropped start was near."""
        view, family = self.estimator.view, self.statistic.family
        if self.spec.warmup != "auto" or view.values is not None or family not in _CANCELLATION:
            return False
        mean, square = view.sums("powers")[:, :2].sum(axis=0) / self.n
        return bool(square - mean * mean < _CANCELLATION[family] * square)

    @property
    def _is_flat(self) -> bool:
        """Whether the batches differ by rounding at most, as on tied or periodic data."""
        error, size = self.fit.error, abs(self.estimator.overall)
        if self.estimator.is_sum:
            return error <= ROUNDING * math.sqrt(max(self._traces[0].variance, 0)) < math.inf
        return error <= (ROUNDING if self.statistic.family == "ar" else 1e-15) * size

    @cached_property
    def _violations(self) -> list[str]:
        """Notes on signs that the data do not come from one stationary process."""
        for trace in reversed(self._traces):
            notes = []
            dropped = Heads(trace).transient()
            # A head that reaches the middle may as well be a trend, or a later change of level.
            if (dropped is None or 3 * dropped.sum() > self.n) and drifts(trace):
                notes.append("the level drifts: find the cause, or analyse a steady stretch alone")
            if dropped is not None:
                notes.append(self._transient(int(dropped.max())))
            if (source := outlying_source(trace)) is not None:
                notes.append(
                    f"the sources disagree, {self._sources[source]!r} most of all:"
                    " run each for longer, or check that they share their settings"
                )
            if notes:
                return notes
        return []

    def _weaknesses(self, interval: Interval) -> Iterator[str]:
        """Notes on why the limit theory may not hold yet."""
        estimator, dependence = self.estimator, self.dependence
        batches = self.n / self.batching.length(self.n)
        wanted = _TAIL_PER_BATCH * (max(batches, 10) if not estimator.is_sum else 10)
        if estimator.tail_count < wanted * (1 - 1e-9):
            yield self._thin_tail(math.ceil(wanted))
        elif self.n < _LEAST_OK_COUNT:
            yield f"too few observations to judge their correlation: collect {_LEAST_OK_COUNT}"
        elif (
            dependence.effective_size < _LEAST_EFFECTIVE_SIZE
            or dependence.short_size < _LEAST_SHORT_SIZE
        ):
            yield self._too_short("correlation")
        elif dependence.effective_size < _STATUS_SKEW * dependence.non_normality:
            yield self._too_short("rare extremes")
        elif dependence.effective_size < _EFFECTIVE_SIZE_PER_BATCH * batches < self.n:
            yield "the batches are too short for the correlation: raise --batch-fraction"
        # The mean of batches that span the data is near the whole, unless they are biased.
        is_spanned = self.batching.count >= batches
        if is_spanned and abs(self.fit.centre - estimator.overall) > self.fit.error:
            yield "the batches are biased, and so is their mean: use --method ob1, or collect more"
        low = -math.inf if interval.low is None else interval.low
        high = math.inf if interval.high is None else interval.high
        margin = Batching().critical_value((1 + interval.level) / 2) * dependence.error
        for value in estimator.neighbours(margin):
            if not low <= value <= high:
                yield f"values are tied or sparse, and it may also be {value:.6g}: collect more"

    def _too_short(self, cause: str) -> str:
        size = self.dependence.effective_size
        return f"the run is too short for its {cause} (effective size {size:,.0f}): collect more"

    def _thin_tail(self, wanted: int) -> str:
        count = self.estimator.tail_count
        advice = f"about {round(self.n * wanted / count):,} in all" if count > 1e-6 else "more"
        found = math.floor(count + 1e-6)
        return f"too few observations in the tail ({found} of {wanted} needed): collect {advice}"

    def _transient(self, length: int) -> str:
        if self.spec.warmup == "auto":
            return "the start still differs from the rest after the warm-up: run for longer"
        length += self.spec.warmup
        return f"the start differs from the rest: drop it with --warmup {length} or --warmup auto"
