"""What is kept of earlier values: some of them, most densely near the quantiles, with their ranks.

As in Greenwald and Khanna's summary, each rank is known to lie between two counts. An interval
takes the safer one at each end, so what is forgotten can widen it and never shift it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from streamci.numerics.arrays import Floats

VALUE, LEAST, MOST = range(3)
"""The rows of a summary's table. A column holds from its value up to the next one's: the least and
the most values that can be at or below such a limit. Any further rows are sums over those."""


@dataclass(frozen=True)
class RankSummary:
    """Blocks of values, in memory that grows only as the logarithm of their count.

    >>> summary = RankSummary().merged(np.arange(1.0, 100_001), [0.5], 128)
    >>> summary.table.shape[1] < 2000, [float(end) for end in summary.between(50_000)]
    (True, [50000.0, 50000.0])
    """

    rows: ClassVar[int] = 3
    table: Floats = field(default_factory=lambda: empty_table(3))

    @classmethod
    def of(cls, table: Floats) -> Self:
        """Rebuild a summary from its ``table``."""
        if table.dtype != np.float64 or table.ndim != 2 or len(table) != cls.rows:
            raise ValueError("its summary has the wrong shape")
        rising = (table[: MOST + 1, 1:] >= table[: MOST + 1, :-1]).all()
        if not (rising and table[VALUE, 0] == -np.inf and np.isfinite(table[LEAST:]).all()):
            raise ValueError("its summary is out of order")
        return cls(table)

    def __len__(self) -> int:
        return int(self.table[LEAST, -1])

    def at(self, limit: float) -> Floats:
        """Return the column that holds at ``limit``."""
        return self.table[:, self.table[VALUE].searchsorted(limit, "right") - 1]

    def between(self, ranks: Any) -> tuple[Floats, Floats]:
        """Return the least and the most that the values of these ranks, counted from 1, can be."""
        values = np.append(self.table[VALUE], np.inf)
        low, high = (values[self.table[row].searchsorted(ranks)] for row in (MOST, LEAST))
        return low, high

    def merged(self, values: Floats, probabilities: Sequence[float], density: int) -> Self:
        """Return the summary with a block of sorted values added, but nothing to its sums.

        At d ranks from a quantile, one value in d/density is kept.
        """
        marks = self._worth_keeping(
            values, _cell_edges(len(self) + len(values), probabilities, density)
        )
        table = self.table.take(self.table[VALUE].searchsorted(marks, "right") - 1, axis=1)
        table[VALUE] = marks
        table[LEAST] += values.searchsorted(marks, "right")
        table[MOST] = np.append(self._most_below(marks[1:], values), len(self) + len(values))
        return type(self)(table)

    def _most_below(self, limits: Floats, values: Floats) -> Floats:
        """Return the most that can be below each limit, here and among the sorted ``values``."""
        earlier = np.append(0, self.table[MOST])[self.table[VALUE].searchsorted(limits)]
        most: Floats = earlier + values.searchsorted(limits)
        return most

    def _worth_keeping(self, values: Floats, edges: Floats) -> Floats:
        """Return the ends, and from each cell of ranks the value whose rank is known best.

        A value that many share counts as the best known, so it is never lost among its neighbours.
        """
        old = self.table[VALUE]
        ranks = self.table[LEAST].repeat(np.diff(values.searchsorted(old), append=len(values)))
        ranks += np.arange(1, len(values) + 1)
        marks = np.union1d(old, values[np.append(ranks[:-1].searchsorted(edges), -1)])
        least = self.table[LEAST][old.searchsorted(marks, "right") - 1]
        least += values.searchsorted(marks, "right")
        doubt, firsts = (
            self._most_below(marks, values) - least,
            np.unique(least.searchsorted(edges)),
        )
        best = np.minimum.reduceat(doubt, firsts).repeat(np.diff(firsts, append=len(doubt)))
        found = np.flatnonzero(doubt == best)
        return np.union1d(marks[found[found.searchsorted(firsts)]], [*marks[:2], marks[-1]])


def empty_table(rows: int) -> Floats:
    return np.vstack([[-np.inf], np.zeros((rows - 1, 1))])


def _cell_edges(n: float, probabilities: Sequence[float], density: int) -> Floats:
    far = density * np.exp(np.arange(density * np.log(max(n / density, 1))) / density)
    distances = np.concatenate([np.arange(density), far])
    edges = np.add.outer(n * np.array(probabilities), np.append(-distances, distances)).ravel()
    return np.append(0, np.sort(edges[edges <= n]))
