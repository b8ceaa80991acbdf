"""The accumulator of the series kind."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamci.accumulator import Accumulator
from streamci.batch import Batch
from streamci.report import Decision, Interval
from streamci.series.blocks import Blocks
from streamci.series.critical import ob1_critical_value
from streamci.series.spec import SeriesSpec
from streamci.snapshot import Snapshot
from streamci.stopping import judge, next_look

_MIN_COUNT = 20
_FIRST_LOOK = 100
# Looking again and again favours the moments when the variance is underestimated.
_STOP_INFLATION = 2.27 / 2.14


class Series(Accumulator[SeriesSpec]):
    """The mean of dependent, stationary output, by overlapping batches (OB-I of Su et al.).

    >>> series = Series()
    >>> series.update_many(np.random.default_rng(1).normal(5, 1, 10_000))
    >>> interval = series.report().intervals[0]
    >>> interval.low < 5 < interval.high
    True
    """

    spec_class = SeriesSpec

    def _start(self) -> None:
        self._blocks = Blocks()

    def _absorb(self, batch: Batch) -> None:
        self._blocks.add(batch.numbers("value"))

    @np.errstate(over="ignore", invalid="ignore")
    def _intervals(self, level: float) -> Sequence[Interval]:
        n, spec, blocks = self._n, self.spec, self._blocks
        mean, square = blocks.sums.sum(axis=1) / max(n, 1)
        estimate = blocks.shift + mean if n else None
        bare = Interval("mean", estimate, None, None, level, spec.method, "insufficient")
        if estimate is None or n < _MIN_COUNT:
            return [replace(bare, notes=(f"at least {_MIN_COUNT} observations are needed",))]
        means, lengths = blocks.batch_means(spec.batch_fraction, spec.batches)
        variance = np.mean(lengths * (means - mean) ** 2 / (1 - lengths / n))
        if variance == 0:
            return [replace(bare, notes=("the batches do not vary: data that vary are needed",))]
        critical = ob1_critical_value(spec.batch_fraction, spec.batches, (1 + level) / 2)
        width = critical * math.sqrt(variance / n)
        details = {"effective_size": n * (square - mean**2) / variance}
        low, high = estimate - width, estimate + width
        return [Interval("mean", estimate, low, high, level, spec.method, details=details)]

    def _next_look(self) -> int:
        return next_look(self._n, self.spec.min_n or _FIRST_LOOK)

    def _look(self) -> Decision:
        (interval,) = self._intervals(self.spec.level)
        decision = judge(
            self.spec, self._n, [interval], lambda item: (item.half_width or 0) * _STOP_INFLATION
        )
        if not decision.final:
            return decision
        means = self._blocks.batch_means(1 / 64, 64)[0]
        skewness = np.mean(((means - means.mean()) / (means.std() or 1)) ** 3)
        if (interval.details["effective_size"] or 0) < 100 + 1500 * skewness**2:
            return Decision("continue", self._n, None, "the run is too short for its correlation")
        return decision

    def _state(self) -> Snapshot:
        return Snapshot({"shift": self._blocks.shift}, {"sums": self._blocks.sums})

    def _load(self, state: Snapshot) -> None:
        self._blocks.n = self._n
        self._blocks.shift = state.meta["shift"]
        self._blocks.sums[:] = state.arrays["sums"]
