"""Quantiles and CVaR on any stretch of cells, from the values or from their sketch."""

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.estimators import Estimator, Trace
from streamci.kinds.series.store import View
from streamci.kinds.series.timeline import range_sums
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.quantiles import quantile_rank

_STRETCHES_AT_ONCE = 4096
_GAP_RATIO = 6


class ExactTail:
    """Order statistics of single values."""

    def __init__(self, values: Floats) -> None:
        self._values = values

    def order_statistics(
        self, first: Ints, last: Ints, ranks: Floats, with_excess: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the value q of each rank in its stretch and, if asked, the sum of (x - q)⁺."""
        found, excess = np.empty(len(first)), np.zeros(len(first))
        indices = (ranks.astype(np.int64) - 1).tolist()
        for j, (start, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
            stretch, index = self._values[start:end].copy(), indices[j]
            stretch.partition(index)
            found[j] = stretch[index]
            if with_excess:
                excess[j] = (stretch[index:] - stretch[index]).sum()
        return found, excess

    def counts_below(self, value: float, inclusive: bool) -> Floats:
        """Return how many values of each cell lie below ``value``."""
        return (self._values <= value if inclusive else self._values < value).astype(np.float64)

    def excess(self, value: float, scale: float) -> tuple[Floats, float]:
        """Return each cell's sum of (x - value)⁺/scale, and the total of the squares."""
        excess = np.maximum(0, self._values - value) / scale
        return excess, float(np.einsum("i,i", excess, excess))


class SketchedTail:
    """The same from the histograms of blocks."""

    def __init__(self, view: View, level: float) -> None:
        sketch = view.store.sketches[level]
        self._bins, self._counts, self._excess = sketch.view(view.rows)
        self._pivot = sketch.pivot

    @cached_property
    def _totals(self) -> Floats:
        edges = np.append(np.arange(0, len(self._counts), 64), len(self._counts))
        totals: Floats = range_sums(self._counts, edges[:-1], edges[1:]).sum(axis=0)
        return totals

    def order_statistics(
        self, first: Ints, last: Ints, ranks: Floats, with_excess: bool = False
    ) -> tuple[Floats, Floats]:
        found, excess = np.empty(len(first)), np.zeros(len(first))
        for start in range(0, len(first), _STRETCHES_AT_ONCE):
            part = slice(start, start + _STRETCHES_AT_ONCE)
            if (last - first == len(self._counts)).all():
                counts = np.broadcast_to(self._totals, (len(first[part]), len(self._totals)))
            else:
                counts = range_sums(self._counts, first[part], last[part])
            found[part] = self._bins.values_at(counts, ranks[part])
            if with_excess:
                moved = (counts * self._bins.excess_change(self._pivot, found[part])).sum(axis=1)
                excess[part] = range_sums(self._excess, first[part], last[part]) + moved
        return found, np.maximum(0, excess)

    def counts_below(self, value: float, inclusive: bool) -> Floats:
        shares = self._bins.share_below(np.array([value]), inclusive)[0]
        # The shares are 1 up to the bin that holds the value, and 0 beyond it.
        whole = min(int((shares == 1).sum()), len(shares) - 1)
        counts: Floats = (
            self._counts[:, :whole].sum(axis=1) + self._counts[:, whole] * shares[whole]
        )
        return counts

    def excess(self, value: float, scale: float) -> tuple[Floats, float]:
        change = self._bins.excess_change(self._pivot, np.array([value]))[0]
        excess = (self._excess + np.einsum("ij,j->i", self._counts, change)) / scale
        used = self._totals > 0
        sizes = self._totals[used]
        means = np.maximum(0, self._bins.low / 2 + self._bins.high / 2 - value)[used] / scale
        # The top bins are too wide for their middles to be their means; the exact sum gives that.
        top = sizes[::-1].cumsum()[::-1] <= max(0.1 * sizes[means > 0].sum(), sizes[-1])
        means[top] = (excess.sum() - sizes[~top] @ means[~top]) / sizes[top].sum()
        return excess, float(sizes @ means**2)


class Quantile(Estimator):
    """The ceil(np)-th smallest value."""

    def __init__(self, view: View, level: float) -> None:
        super().__init__(view)
        self._level = level
        self.tail = SketchedTail(view, level) if view.values is None else ExactTail(view.values)
        self.tail_count = self.timeline.n * min(level, 1 - level)

    def on(self, first: Ints, last: Ints) -> Floats:
        ranks = quantile_rank(self._sizes(first, last), self._level)
        return self.tail.order_statistics(first, last, ranks)[0]

    def trace(self) -> Trace:
        below, n = self._through, self.timeline.n
        if below.sum() > n - 0.5:
            below = self.tail.counts_below(self.overall, inclusive=False)
        share = below.sum() / n
        return Trace(self.timeline, self.timeline.counts - below, share * (1 - share))

    def neighbours(self, margin: float) -> tuple[float, ...]:
        n = self.timeline.n
        before = self.tail.counts_below(self.overall, inclusive=False).sum()
        ranks = np.rint([before, self._through.sum() + 1])
        ranks = ranks[(abs(ranks - n * self._level) <= n * margin) & (ranks >= 1) & (ranks <= n)]
        ends = np.rint(n * (self._level + np.array([-margin, margin]))).clip(1, n)
        ranks = np.concatenate([ranks, np.nan_to_num(ends, nan=1)])
        first = np.zeros(len(ranks), np.int64)
        *adjacent, low, high = self.tail.order_statistics(
            first, first + self.timeline.cells, ranks
        )[0]
        # Arms of very different length mean a gap between two modes, a few ranks away.
        below, above = self.overall - low, high - self.overall
        if 0 < _GAP_RATIO * min(below, above) < max(below, above):
            adjacent.append(low if below > above else high)
        return tuple(dict.fromkeys(adjacent))

    @cached_property
    def _through(self) -> Floats:
        return self.tail.counts_below(self.overall, inclusive=True)


class ConditionalValueAtRisk(Estimator):
    """Q(p) + mean((x - Q(p))⁺)/(1 - p): the mean of the largest share 1 - p of the values."""

    def __init__(self, view: View, level: float) -> None:
        super().__init__(view)
        self._level = level
        self._quantile = Quantile(view, level)
        self.tail = self._quantile.tail
        self.tail_count = self.timeline.n * (1 - level)

    def on(self, first: Ints, last: Ints) -> Floats:
        sizes = self._sizes(first, last)
        ranks = quantile_rank(sizes, self._level)
        quantiles, excess = self.tail.order_statistics(first, last, ranks, with_excess=True)
        return quantiles + excess / (sizes * (1 - self._level))

    def trace(self) -> Trace:
        excess, squares = self.tail.excess(self._quantile.overall, self.view.units.scale)
        n = self.timeline.n
        return Trace(self.timeline, excess, squares / n - (excess.sum() / n) ** 2)
