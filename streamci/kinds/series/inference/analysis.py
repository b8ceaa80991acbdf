"""One statistic of a panel's variables at one moment: the estimates and their errors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.checks import dependence
from streamci.kinds.series.checks.dependence import SHORT_BATCHES, Dependence
from streamci.kinds.series.checks.extremes import unseen_pull
from streamci.kinds.series.checks.stationarity import Stationarity
from streamci.kinds.series.inference import multipliers
from streamci.kinds.series.inference.batching import Batching, Fit, fit
from streamci.kinds.series.inference.memory import Memory
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.state.panel import BlockPanel
from streamci.kinds.series.statistics.base import ROUNDING, Influence, Statistic
from streamci.kinds.series.statistics.mean import Mean
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints, Mask, true_rows
from streamci.numerics.multipliers import short_run, skewed

# benchmarks.coverage.series measures the effect of these constants.
# With fewer observations there is no interval at all.
LEAST_COUNT = 20
# The effective size that a stop needs even on symmetric data.
GUARD_SIZE = 100
# How often dependent values must have entered a quantile's tail anew, for the status ok.
LEAST_VISITS = 20
# With fewer observations in its tail, a statistic of the tail has no interval.
_LEAST_TAIL = 5
# The observations in the tail that a stop needs.
_STOP_TAIL = 30
# Of the runs whose quantile lies beside a gap, only those on the wrong side of it can stop early.
# So a stop looks this many times as far for a gap. It was chosen on ``studies.series_hard.TUNING``.
_GAP_SEARCH = 1.6


@dataclass(frozen=True)
class Setting:
    """What all the analyses of one report share."""

    spec: SeriesSpec
    batching: Batching
    checks: Stationarity
    intervals: int
    rows: int
    """How many the store has."""

    def own_level(self, level: float) -> float:
        """Return the level of each interval. Jointly, that is Bonferroni's."""
        return 1 - (1 - level) / self.intervals if self.spec.joint else level


class Analysis:
    """Computes each part on first use, because a look far from the stop needs few of them.

    Arrays have an item for each of ``names``, and are in the statistic's units where not said.
    This is the analysis for batches of a fixed share of the run.
    """

    least_short_size = 80
    """The effective size that short batches must show for the status ``ok``."""

    def __init__(
        self, setting: Setting, statistic: Statistic, names: Sequence[str], infinite: Ints
    ) -> None:
        self.setting, self.statistic, self.names = setting, statistic, names
        self.spec, self.batching, self.n = setting.spec, setting.batching, statistic.timeline.n
        self._infinite, self._rank_bounds = infinite, dict[float, Floats]()
        self.is_corrected = self.spec.skew_correction and self.spec.method != "subsampling"
        """If not, the bounds are just those of the paper."""

    @cached_property
    def fit(self) -> Fit:
        return fit(self.statistic, self.batching)

    @cached_property
    def influence(self) -> Influence:
        return self.statistic.influence()

    @cached_property
    def value_influences(self) -> list[Influence]:
        """The influences of the means of the statistic's ``levels``."""
        if isinstance(self.statistic, Mean):
            return [self.influence]
        return [Mean(panel).influence() for panel in self.statistic.levels()]

    @cached_property
    def is_constant(self) -> Mask:
        return self.statistic.is_constant() & (self.n >= LEAST_COUNT)

    @cached_property
    def lacks(self) -> dict[int, Note]:
        """Why there can be no interval, for the rows where that is so."""
        statistic, length, lacks = self.statistic, self.batching.length(self.n), dict[int, Note]()

        def add(rows: Mask | bool, lack: Callable[[], Note]) -> None:
            if np.count_nonzero(rows):
                for row in true_rows(np.broadcast_to(rows, len(self.names))):
                    lacks.setdefault(row, lack())

        if not statistic.takes_infinity:
            add(self._infinite > 0, lambda: note("infinite-values"))
        if self.n < LEAST_COUNT:
            add(True, lambda: note("too-few", count=LEAST_COUNT, what="observations"))
        elif length < max(statistic.least_batch, 2 if self.spec.method == "ob3" else 1):
            add(True, lambda: note("batches-too-short", length=length))
        add(self.is_constant, lambda: note("constant", subject="the data"))
        add(self._has_cancelled, lambda: note("digits-lost"))
        for row in self.thin_tails(_LEAST_TAIL):
            lacks.setdefault(row, self.thin_tail_note(row, _LEAST_TAIL))
        if len(lacks) < len(self.names):
            for row in true_rows(~np.isfinite(self.fit.error) | (statistic.unit == 0)):
                lacks.setdefault(row, statistic.failure(row))
        return lacks

    @cached_property
    def estimate(self) -> Floats:
        """In the units of the data, and NaN where there is none."""
        statistic, centre = self.statistic, self.statistic.overall
        if len(self.lacks) < len(self.names):
            centre, lacking = self.fit.centre.copy(), list(self.lacks)
            centre[lacking] = statistic.overall[lacking]
        estimate: Floats = statistic.offset + statistic.unit * centre
        if not isinstance(statistic, Mean):
            estimate[self._has_cancelled] = math.nan
        return estimate

    @cached_property
    def batch_length(self) -> Any:
        return self.batching.length(self.n)

    @cached_property
    def noise(self) -> Any:
        """How noisy the standard error is, where that of ``batching`` is 1."""
        return 1.0

    @cached_property
    def slope(self) -> Floats:
        """By how much the statistic moves with its influence's mean."""
        error = self.own_dependence.error
        return (
            self.statistic.slope(error) if self.statistic.has_influence else self.fit.error / error
        )

    @cached_property
    def own_dependence(self) -> Dependence:
        return Dependence.of(self.influence)

    @cached_property
    def dependence(self) -> Dependence:
        own = self.own_dependence
        if not self.statistic.has_influence:
            skewness, kurtosis = dependence.batch_shape(self.statistic)
            own = replace(own, skewness=skewness, kurtosis=kurtosis)
        if self.statistic.needs_mixed_values:
            sizes = [Dependence.of(influence).effective_size for influence in self.value_influences]
            usable = [np.where(size > 0, size, math.inf) for size in sizes]
            own = replace(own, effective_size=np.min([own.effective_size, *usable], axis=0))
        return own

    @cached_property
    def effective_size(self) -> Floats:
        """The size that users read: how many independent values would be as precise."""
        return dependence.effective_size(self.influence)

    @cached_property
    def memory(self) -> Memory:
        own = Memory.of(self.influence)
        if self.statistic.tail_count is not None:
            # A tail inherits the long memory of the values, which show it more clearly.
            level = Memory.of(self.value_influences[0])
            is_clearer = level.evidence > own.evidence
            hurst = np.where(is_clearer, level.hurst, own.hurst)
            return replace(own, evidence=np.fmax(own.evidence, level.evidence), hurst=hurst)
        if not self.statistic.needs_mixed_values:
            return own
        # Inputs with different short memories can look like one long one together.
        most = np.max([Memory.of(influence).evidence for influence in self.value_influences], 0)
        return replace(own, evidence=np.fmin(own.evidence, most))

    @cached_property
    def widening(self) -> Any:
        """The factor on the standard error for long memory."""
        return self.memory.widening(self.batch_length / self.n) if self.is_corrected else 1.0

    def unseen(self, at_stop: bool = False) -> Floats:
        """How far a heavy tail's values that are yet to come may move it, in the data's units."""
        if (
            not self.is_corrected
            or self.statistic.has_bounded_pull
            or len(self.lacks) == len(self.names)
        ):
            return np.zeros(len(self.names))
        pull = unseen_pull(self.influence, self.effective_size, at_stop)
        return pull * self.slope * self.statistic.unit if np.count_nonzero(pull) else pull

    @cached_property
    def tail_visits(self) -> Floats:
        """How often dependent values have come to the deciding tail anew. Others get infinity."""
        size = self.effective_size
        return np.where(size < self.n / 3, size * self.statistic.tail_share, math.inf)

    @cached_property
    def shortfall(self) -> Floats:
        """The factor by which the run must grow before its standard error can end it.

        As the run grows by x, so does the effective size, and s² falls by x.
        """
        size = np.minimum(self.dependence.effective_size, self.statistic.size)
        root = np.sqrt(GUARD_SIZE**2 + 4 * self.guard_skew * size * self.dependence.non_normality)
        short = self.least_short_size / self.dependence.short_size
        factor: Floats = np.maximum((GUARD_SIZE + root) / (2 * size), short)
        if (counts := self.statistic.tail_count) is None:
            return factor
        return np.maximum(factor, _STOP_TAIL * (1 - 1e-9) / counts)

    @property
    def guard_skew(self) -> float:
        """A stop needs an effective size of 100 + this times the short batches' skewness²."""
        return 1200

    def rows_to_grow(self, factor: float) -> float:
        """Return how many more rows of the stream it takes to grow by ``factor``."""
        is_sparse = self.spec.is_table and self.statistic.panel.cells is not None
        return (self.setting.rows if is_sparse else self.n) * (factor - 1)

    def shortfall_note(self, row: int) -> Note:
        if row in self.thin_tails(_STOP_TAIL):
            return self.thin_tail_note(row, _STOP_TAIL)
        is_skewed = self.dependence.effective_size[row] >= GUARD_SIZE
        return self.too_short_note(row, "rare extremes" if is_skewed else "correlation")

    def too_short_note(self, row: int, cause: str) -> Note:
        return note("run-too-short", cause=cause, size=self.effective_size[row])

    def thin_tails(self, wanted: float) -> list[int]:
        if (counts := self.statistic.tail_count) is None:
            return []
        return true_rows(counts < wanted * (1 - 1e-9))

    def thin_tail_note(self, row: int, wanted: int) -> Note:
        assert self.statistic.tail_count is not None
        count = float(self.statistic.tail_count[row])
        advice = f"about {round(self.n * wanted / count):,} in all" if count > 1e-6 else "more"
        return note("thin-tail", found=math.floor(count + 1e-6), wanted=wanted, amount=advice)

    def distances(self, level: float) -> tuple[Floats, Floats]:
        """Return how far the bounds lie below and above the estimate, in the units of the data."""
        statistic = self.statistic
        if self.spec.method == "subsampling":
            ends = [self._probability(level), 1 - self._probability(level)]
            upper, lower = np.quantile(self.fit.roots, ends, axis=1, method="inverted_cdf")
            return statistic.unit * upper, -statistic.unit * lower
        critical, error = self._critical(level), statistic.unit * self.fit.error * self.widening
        if not self.is_corrected or statistic.skew_share is None:
            return critical * error, critical * error
        error = error * self._short_run
        below, above = self.skewed(critical, statistic.skew_share)
        return below * error, above * error

    def rank_bounds(self, level: float) -> Floats:
        """Return the values that the lower and the upper bounds of a quantile must reach."""
        if level not in self._rank_bounds:
            critical = self._critical(level) * self.widening * self._short_run
            self._rank_bounds[level] = self._by_ranks(critical)
        return self._rank_bounds[level]

    @cached_property
    def _short_run(self) -> Any:
        time = self.n / np.maximum(self.dependence.effective_size, 1)
        return short_run(time, self.batch_length)

    def _probability(self, level: float) -> float:
        level = self.setting.own_level(level)
        return (1 + level) / 2 if self.spec.side == "both" else level

    def _critical(self, level: float) -> Any:
        spec, batching = self.spec, self.batching
        if not spec.anytime:
            return multipliers.at_count(batching, self._probability(level), self.noise)
        level, two_sided = self.setting.own_level(level), spec.side == "both"
        return multipliers.anytime(batching, level, two_sided, self.n, spec.anytime_n, self.noise)

    def skewed(self, critical: Any, share: float) -> Floats:
        return skewed(critical, self.dependence.skewness * (share / math.sqrt(SHORT_BATCHES)))

    def stop_error(self, level: float) -> Floats:
        """Return the half-width to hold against a target."""
        critical = self.stop_critical(level)
        error: Floats = critical * self.fit.error
        if self.batching != (usual := Batching()):
            # The calibration holds for the default batches, so they have to agree.
            critical = multipliers.at_stop(usual, level) * self._stop_widening(usual.fraction)
            error = np.fmax(error, critical * fit(self.statistic, usual).error)
        if not self.statistic.has_ranks:
            return error
        near, far = self._by_ranks(critical), self._by_ranks(_GAP_SEARCH * critical, True)
        sides = {"lower": slice(1), "upper": slice(1, 2)}.get(self.spec.side, slice(2))
        reach = abs(np.vstack([near[sides], far[sides]]) - self.statistic.overall).max(axis=0)
        # Bounds that have closed on a tied value are precise, and no sign of an unknown error.
        return np.asarray(np.fmax(np.fmax(error, reach), self._is_ranked * math.ulp(0)))

    def stop_critical(self, level: float) -> Any:
        """Return how many standard errors must fit within a target."""
        widening = self._stop_widening(self.batch_length / self.n)
        return multipliers.at_stop(self.batching, level) * widening

    def _stop_widening(self, fraction: Any) -> Any:
        if not self.is_corrected:
            return 1.0
        # Among many variables some look like long memory by chance, and any one holds up the stop.
        evidence = self.memory.evidence - math.log(max(1, self.setting.checks.tests / 2))
        return replace(self.memory, evidence=evidence).widening(fraction, at_stop=True)

    @cached_property
    def _is_ranked(self) -> Any:
        """Whether order statistics give the bounds a meaning even where all batches agree."""
        return self.statistic.has_ranks and self.is_corrected and self._rank_error > ROUNDING

    @cached_property
    def _rank_error(self) -> Floats:
        return np.asarray(self.own_dependence.error / np.sqrt(self.influence.variance))

    def _by_ranks(self, critical: Any, only_gaps: bool = False) -> Floats:
        return self.statistic.by_ranks(critical * self._rank_error, self.slope, only_gaps)

    @cached_property
    def is_flat(self) -> Mask:
        """Whether the batches differ by rounding at most, as on tied or periodic data."""
        error, statistic = self.fit.error, self.statistic
        if statistic.is_sum:
            limit = ROUNDING * np.sqrt(np.maximum(self.influence.variance, 0))
            return (error <= limit) & (limit < math.inf)
        is_flat: Mask = error <= statistic.rounding * np.abs(statistic.overall)
        return np.where(self._is_ranked, False, is_flat)

    @cached_property
    def _has_cancelled(self) -> Mask:
        """Whether the blocks' sums are about a shift that only the dropped start was near."""
        panel, resolution = self.statistic.panel, self.statistic.resolution
        if self.spec.warmup != "auto" or not isinstance(panel, BlockPanel) or not resolution:
            return np.zeros(len(self.names), np.bool_)
        mean, square = panel.powers.sum(axis=2) / panel.total
        return np.asarray(square - mean * mean < resolution * square)
