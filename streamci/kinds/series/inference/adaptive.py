"""The analysis under ``--batch-fraction auto``.

The batches are taken of the statistic's influence function, and a slope turns the error of its
mean into that of the statistic. So a short batch need not hold enough values for a quantile.

The constants were chosen on ``TUNING`` in ``studies.series_stops`` and ``studies.series_hard``.
``benchmarks.coverage.stops`` and ``benchmarks.coverage.series_hard`` report on other processes.
"""

import math
from typing import Any

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.checks.dependence import SHORT_BATCHES, Dependence
from streamci.kinds.series.inference import multipliers
from streamci.kinds.series.inference.analysis import LEAST_VISITS, Analysis
from streamci.kinds.series.inference.batching import Batching, Fit, fit
from streamci.kinds.series.inference.ladder import Ladder, freedom
from streamci.kinds.series.statistics.base import ROUNDING
from streamci.numerics.arrays import Floats
from streamci.numerics.multipliers import lengthened
from streamci.numerics.quantiles import normal_point

_FREEDOM = freedom(Batching().fraction)
# The skewness that an estimate shows by chance, and that a long run no longer allows for.
_CHANCE_SKEWNESS = 0.06
# At a stop the width grows by this share of the short batches' squared skewness, at 95%.
_STOP_SKEW = 0.18
# At higher levels that share grows, up to this.
_MOST_STOP_SKEW = 0.3
# A single bound on the side of the long tail takes all the misses that skewness causes. It grows by
# this share more, as the short batches' skewness goes from chance to certain.
_ONE_SIDED_SKEW, _SKEWED = 0.5, (0.3, 1.0)
# A stop needs an effective size of 100 plus this times the short batches' squared skewness. A
# skewed run that has not yet met its large values looks precise, and would stop too early.
_GUARD_SKEW = 220
# An effective size of this many times the count suggests data that repeat exactly.
_PERIODIC = 5
# Between these skewnesses of the values' short batches, a long tail goes from chance to certain.
_LONG_TAIL = 0.3, 0.8


class AdaptiveAnalysis(Analysis):
    least_short_size = 85

    @property
    def guard_skew(self) -> float:
        return _GUARD_SKEW * self.statistic.unmet_skew

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder.of(self.influence)

    @cached_property
    def own_dependence(self) -> Dependence:
        return self._ladder.dependence

    @cached_property
    def slope(self) -> Floats:
        return self.statistic.slope(self._ladder.dependence.error)

    @cached_property
    def fit(self) -> Fit:
        statistic, found = self.statistic, self._ladder.dependence
        error = found.error * self.slope
        if statistic.is_sum and np.count_nonzero(found.effective_size > _PERIODIC * self.n):
            # Data that repeat exactly have no error, which only batches of one length can show.
            is_flat = fit(statistic, self.batching).error <= ROUNDING * np.sqrt(
                self.influence.variance
            )
            error = np.where(is_flat, 0, error)
        return Fit(statistic.overall, error, np.empty(0))

    @cached_property
    def batch_length(self) -> Any:
        return self._ladder.fraction * self.n

    @cached_property
    def noise(self) -> Any:
        return self._noise_at(self._ladder.fraction)

    def _noise_at(self, fraction: Floats) -> Any:
        own = self.statistic.slope_noise(self._ladder.dependence.error)
        return _FREEDOM * (1 / freedom(fraction) + own)

    def skewed(self, critical: Any, share: float) -> Floats:
        skewness = self.dependence.skewness * (share / math.sqrt(SHORT_BATCHES))
        chance = _CHANCE_SKEWNESS * (1 - _FREEDOM / freedom(self._ladder.fraction))
        sides = lengthened(critical, np.copysign(np.maximum(abs(skewness) - chance, 0), skewness))
        if side := self.statistic.tail_side:
            sides[int(side > 0)] *= 1 + share * self._unmet_extremes
        return sides

    @property
    def _unmet_extremes(self) -> Floats:
        """The share by which the tail's side grows, for excursions beyond any seen so far.

        A run on a long-tailed process that has met none looks calm, so no status can tell it.
        """
        is_long = np.interp(
            abs(Dependence.of(self.value_influences[0]).skewness), _LONG_TAIL, (0, 1)
        )
        # The size that users read moves in steps, which a bound must not.
        size = self.own_dependence.short_size
        is_dependent = np.interp(size / self.n, (1 / 6, 1 / 3), (1, 0))
        fewness = np.fmin(1, LEAST_VISITS / (size * self.statistic.tail_share)) ** 1.5
        return np.asarray(np.nan_to_num(1.2 * is_long * is_dependent * fewness))

    def stop_critical(self, level: float) -> Any:
        # Skewness costs a two-sided interval in step with the fourth power of z.
        skew = min(_STOP_SKEW * (normal_point(level) / normal_point(0.95)) ** 4, _MOST_STOP_SKEW)
        fraction, factor = self._ladder.at_stop()
        raised = factor * multipliers.at_stop(self.batching, level, self._noise_at(fraction))
        growth = 1 + skew * self.dependence.non_normality
        if side := {"lower": -1, "upper": 1}.get(self.spec.side):
            growth += np.interp(side * self.dependence.skewness, _SKEWED, (0, _ONE_SIDED_SKEW))
        return raised * growth * self._stop_widening(fraction)
