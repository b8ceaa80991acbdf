"""The share of the values, or of their weight, above a threshold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.state.retention import Need
from streamci.kinds.series.state.rows import DenseRows
from streamci.kinds.series.state.terms import Terms
from streamci.kinds.series.state.timeline import range_sums
from streamci.kinds.series.statistics.base import Influence, Statistic
from streamci.numerics.arrays import Floats, Ints
from streamci.stats import Syntax


@dataclass(frozen=True)
class Above(Terms):
    threshold: float

    @property
    def key(self) -> str:
        return f"exceed:{self.threshold!r}"

    def of(self, dense: DenseRows, standard: Floats, history: Floats) -> Iterator[Floats]:
        yield (dense.values > self.threshold).astype(np.float64)


class Exceedance(Statistic):
    syntax = Syntax("exceed:X", "a threshold X", lambda threshold: True)
    takes_infinity = True
    is_sum = True

    @classmethod
    def needs(cls, *arguments: float) -> Sequence[Need]:
        return [Above(*arguments)]

    def __init__(self, panel: Panel, threshold: float) -> None:
        super().__init__(panel)
        (self._above,) = panel.sums(Above(threshold))
        self._threshold = threshold
        self.tail_count = self.tail_share * panel.size
        if panel.weighted:
            # Importance sampling puts many light rows in a tail. In blocks this counts too few.
            tail = np.where(self.overall[:, None] < 0.5, self._above, panel.mass - self._above)
            tail /= tail.max(axis=1, keepdims=True)
            worth = np.where(self.tail_share > 0, tail.sum(axis=1) ** 2 / np.vecdot(tail, tail), 0)
            self.tail_count = worth if self.timeline.is_exact else np.fmax(worth, self.tail_count)

    @property
    def tail_share(self) -> Floats:
        return np.minimum(self.overall, 1 - self.overall)

    def as_product(self, variable: str) -> str:
        return f"({variable}>{self._threshold:.15g})"

    def on(self, first: Ints, last: Ints) -> Floats:
        shares: Floats = range_sums(self._above, first, last) / self.panel.between(first, last)
        return shares

    def influence(self) -> Influence:
        variance = self.overall * (1 - self.overall)
        return Influence(self.timeline, self.panel.influence(self._above), variance)

    def bounded(self, estimate: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return low.clip(0), high.clip(None, 1)
