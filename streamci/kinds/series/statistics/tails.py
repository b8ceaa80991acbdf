"""Order statistics of one variable on any stretch of cells, from its values or its sketch."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.state.panel import BlockPanel, Panel, ValuePanel
from streamci.kinds.series.state.sketch import INFINITE, Sketch
from streamci.kinds.series.state.timeline import distinct, range_sums, running_total
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.quantiles import quantile_rank

LEVEL = "a level between 0 and 1", lambda level: 0 < level < 1
_STRETCHES_AT_ONCE = 4096
# In a stream with up to so many sketches, an analysis keeps its copy of each one's counts.
_KEPT_SKETCHES = 8


class Order(ABC):
    @abstractmethod
    def quantiles(
        self, first: Ints, last: Ints, level: float, with_excess: bool = False
    ) -> tuple[Floats, Floats]:
        """Return each stretch's quantile q and, if asked, its sum of (x - q)⁺."""

    @abstractmethod
    def at(self, levels: Floats) -> Floats:
        """Return quantiles of all the values."""

    @abstractmethod
    def below(self, value: float, inclusive: bool) -> Floats:
        """Return the weight of each cell's values below ``value``."""

    @abstractmethod
    def all_below(self, value: float, inclusive: bool) -> float:
        """The same of all the cells together."""

    @abstractmethod
    def excess(self, value: float, scale: float) -> tuple[Floats, float]:
        """Return each cell's sum of (x - value)⁺/scale, and the total of the squares."""


def tails_of(panel: Panel, level: float) -> list[Order]:
    if isinstance(panel, ValuePanel):
        return [_OfValues(values, panel.weights) for values in panel.values]
    assert isinstance(panel, BlockPanel)
    sketches = [panel.blocks.sketches[variable][level] for variable in panel.columns.tolist()]
    keeps_counts = sum(map(len, panel.blocks.sketches)) <= _KEPT_SKETCHES
    return [_OfSketch(sketch, panel, keeps_counts) for sketch in sketches]


class _OfValues(Order):
    def __init__(self, values: Floats, weights: Floats | None) -> None:
        self._values, self._weights = values, weights

    def quantiles(
        self, first: Ints, last: Ints, level: float, with_excess: bool = False
    ) -> tuple[Floats, Floats]:
        found, excess = np.empty(len(first)), np.zeros(len(first))
        indices = (quantile_rank(last - first, level).astype(np.int64) - 1).tolist()
        for j, (start, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
            if self._weights is not None:
                ordered = _in_order(self._values[start:end], self._weights[start:end])
                found[j] = _weighted(*ordered, level)
                continue
            stretch, index = self._values[start:end].copy(), indices[j]
            stretch.partition(index)
            found[j] = stretch[index]
            if with_excess:
                excess[j] = (stretch[index:] - stretch[index]).sum()
        return found, excess

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self._values)

    @cached_property
    def _weighed(self) -> tuple[Floats, Floats]:
        assert self._weights is not None
        return _in_order(self._values, self._weights)

    def at(self, levels: Floats) -> Floats:
        if self._weights is not None:
            return np.asarray(_weighted(*self._weighed, levels))
        found: Floats = self._sorted[quantile_rank(len(self._values), levels).astype(np.int64) - 1]
        return found

    def below(self, value: float, inclusive: bool) -> Floats:
        is_below = self._values <= value if inclusive else self._values < value
        return is_below.astype(np.float64) if self._weights is None else is_below * self._weights

    def all_below(self, value: float, inclusive: bool) -> float:
        if self._weights is not None:
            return float(self.below(value, inclusive).sum())
        return float(self._sorted.searchsorted(value, "right" if inclusive else "left"))

    def excess(self, value: float, scale: float) -> tuple[Floats, float]:
        excess = np.maximum(0, self._values - value) / scale
        return excess, float(np.einsum("i,i", excess, excess))


def _in_order(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the sorted values, and the weight up to each."""
    order = values.argsort()
    return values[order], weights[order].cumsum()


def _weighted(values: Floats, totals: Floats, levels: Any) -> Any:
    # The margin keeps rounding in the sums from passing over a value that just reaches the level.
    return values[totals.searchsorted(levels * totals[-1] * (1 - 1e-12))]


class _OfSketch(Order):
    """Works on a copy of the counts in double precision, which is twice the size of the sketch.

    A look holds every statistic at once. So unless it ``keeps_counts``, the copy is made anew for
    each of the few questions that need it.
    """

    def __init__(self, sketch: Sketch, panel: BlockPanel, keeps_counts: bool) -> None:
        whole = sketch.with_pending()
        self._bins, self._pivot, self._unit = whole.bins(), whole.pivot, whole.weight_unit
        counts, self._excess = whole.counts[panel.rows], whole.excess[panel.rows]
        self._totals: Floats = counts.sum(axis=0)
        self._sketch, self._panel, self._kept = sketch, panel, counts if keeps_counts else None

    def _counts(self) -> Floats:
        if self._kept is None:
            return self._sketch.with_pending().counts[self._panel.rows]
        return self._kept

    def _histograms(self, first: Ints, last: Ints) -> Floats:
        if (last - first == len(self._excess)).all():
            return np.broadcast_to(self._totals, (len(first), len(self._totals)))
        # range_sums would go bin by bin, which takes four times as long as going row by row.
        edges = distinct(np.sort(np.concatenate([first, last])))
        counts, totals = self._counts(), np.zeros((len(edges), len(self._bins.low)))
        for row, (start, end) in enumerate(pairwise(edges.tolist())):
            np.add(totals[row], np.add.reduce(counts[start:end]), out=totals[row + 1])
        return totals[edges.searchsorted(last)] - totals[edges.searchsorted(first)]

    def _values_at(self, counts: Floats, sizes: Any, levels: Any) -> Floats:
        if self._panel.weighted:
            # Weights have no whole ranks, and the value of rank r lies at the weight r - 1/2.
            ranks = (levels * counts.sum(axis=1)).clip(1e-9) + 0.5
        else:
            ranks = quantile_rank(sizes, levels)
        values = self._bins.values_at(counts, ranks)
        return np.where(abs(values) < INFINITE, values, values * np.inf)

    def quantiles(
        self, first: Ints, last: Ints, level: float, with_excess: bool = False
    ) -> tuple[Floats, Floats]:
        found, excess = np.empty(len(first)), np.zeros(len(first))
        edges = self._panel.timeline.edges
        for start in range(0, len(first), _STRETCHES_AT_ONCE):
            part = slice(start, start + _STRETCHES_AT_ONCE)
            counts = self._histograms(first[part], last[part])
            found[part] = self._values_at(counts, edges[last[part]] - edges[first[part]], level)
            if with_excess:
                moved = (counts * self._bins.excess_change(self._pivot, found[part])).sum(axis=1)
                excess[part] = range_sums(self._excess, first[part], last[part]) + moved
        return found, np.maximum(0, excess)

    def at(self, levels: Floats) -> Floats:
        counts = np.broadcast_to(self._totals, (len(levels), len(self._totals)))
        return self._values_at(counts, self._panel.timeline.n, levels)

    def _shares(self, value: float, inclusive: bool) -> Any:
        return self._bins.share_below(np.array([value]).clip(-INFINITE, INFINITE), inclusive)[0]

    def all_below(self, value: float, inclusive: bool) -> float:
        return float(self._totals @ self._shares(value, inclusive)) * self._unit

    def below(self, value: float, inclusive: bool) -> Floats:
        shares = self._shares(value, inclusive)
        # The shares are 1 up to the bin that holds the value, and 0 beyond it.
        whole = min(int((shares == 1).sum()), len(shares) - 1)
        counts = self._counts()
        below: Floats = counts[:, :whole].sum(axis=1) + counts[:, whole] * shares[whole]
        return below * self._unit

    def excess(self, value: float, scale: float) -> tuple[Floats, float]:
        change = self._bins.excess_change(self._pivot, np.array([value]))[0]
        excess = (self._excess + np.einsum("ij,j->i", self._counts(), change)) / scale
        used = self._totals > 0
        sizes = self._totals[used]
        means = np.maximum(0, self._bins.low / 2 + self._bins.high / 2 - value)[used] / scale
        # The top bins are too wide for their middles to be their means; the exact sum gives that.
        # If the result is below them, the next bin's middle was far off too.
        lows = (self._bins.low[used] - value) / scale
        most = max(0.1 * sizes[means > 0].sum(), sizes[-1])
        first = int((sizes[::-1].cumsum() > most).sum())
        rest = (excess.sum() - running_total(sizes * means)[:-1]) / sizes[::-1].cumsum()[::-1]
        while first and rest[first] < lows[first]:
            first -= 1
        means[first:] = rest[first]
        return excess, float(sizes @ means**2)
