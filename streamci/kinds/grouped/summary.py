"""What is kept of earlier values: some of them, most densely near the quantiles, with their ranks.

As in Greenwald and Khanna's summary, each rank is known to lie between two counts. An interval
takes the safer one at each end, so what is forgotten can widen it and never shift it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from streamci.kinds.grouped.formulas import variance_steps
from streamci.kinds.grouped.runs import Groups
from streamci.numerics.arrays import Floats

VALUE, LEAST, MOST, PRODUCTS, SINGLES = range(5)
"""The rows of a summary's table. A column holds from its value up to the next one's: the least and
the most that can be at or below such a limit, Σ L(m - L)/(m - 1), and the groups of one below."""

# At d ranks from a quantile, one value in d/density is kept. The quantiles share the second figure.
_DENSITY, _TOTAL_DENSITY = 1024, 4096


def _empty() -> Floats:
    return np.array([[-np.inf], [0], [0], [0], [0]])


@dataclass(frozen=True)
class Summary:
    """Blocks of values. A group counts anew in each block, which leaves V unbiased.

    >>> values = np.random.default_rng(1).permutation(100_000).astype(float)
    >>> summary = Summary().after(values, np.zeros(100_000, np.int32), [0.5])
    >>> summary.table.shape[1] < 12_000, summary.at(49_999.0)[[LEAST, MOST]].tolist()
    (True, [50000.0, 50000.0])
    """

    table: Floats = field(default_factory=_empty)

    @classmethod
    def of(cls, table: Floats) -> Self:
        """Rebuild a summary from its ``table``."""
        if table.dtype != np.float64 or table.ndim != 2 or len(table) != 5:
            raise ValueError("its summary has the wrong shape")
        rising = (table[:PRODUCTS, 1:] >= table[:PRODUCTS, :-1]).all()
        if not (rising and table[VALUE, 0] == -np.inf and np.isfinite(table[LEAST:]).all()):
            raise ValueError("its summary is out of order")
        return cls(table)

    def __len__(self) -> int:
        return int(self.table[LEAST, -1])

    def at(self, limit: float) -> Floats:
        """Return the column that holds at ``limit``."""
        return self.table[:, self.table[VALUE].searchsorted(limit, "right") - 1]

    def count_variance(self, limit: float, probability: float) -> float:
        """Return these values' part of n·V."""
        products, below = self.at(limit)[[PRODUCTS, SINGLES]]
        singles = (
            below * (1 - probability) ** 2 + (self.table[SINGLES, -1] - below) * probability**2
        )
        # A sum of many steps that should cancel leaves rounding error.
        return float(singles + (products if products > 0.01 else 0))

    def after(self, values: Floats, groups: Groups, probabilities: Sequence[float]) -> Self:
        """Return the summary with a block added."""
        order = np.argsort(values)
        values, steps = values[order], variance_steps(groups[order])
        singles = np.isnan(steps)
        steps[singles] = 0
        marks = self._worth_keeping(values, probabilities)
        new = values.searchsorted(marks, "right")
        table = self.table.take(self.table[VALUE].searchsorted(marks, "right") - 1, axis=1)
        table[VALUE] = marks
        table[LEAST] += new
        table[MOST] = np.append(self._most_below(marks[1:], values), len(self) + len(values))
        table[PRODUCTS] += np.where(new, steps.cumsum()[new - 1], 0)
        table[SINGLES] += np.flatnonzero(singles).searchsorted(new)
        return type(self)(table)

    def _most_below(self, limits: Floats, values: Floats) -> Floats:
        """Return the most that can be below each limit, here and among the sorted ``values``."""
        earlier = np.append(0, self.table[MOST])[self.table[VALUE].searchsorted(limits)]
        most: Floats = earlier + values.searchsorted(limits)
        return most

    def _worth_keeping(self, values: Floats, probabilities: Sequence[float]) -> Floats:
        """Return the ends, and from each cell of ranks the value whose rank is known best.

        A value that many share counts as the best known, so it is never lost among its neighbours.
        """
        old, edges = self.table[VALUE], _cell_edges(len(self) + len(values), probabilities)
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


def _cell_edges(n: float, probabilities: Sequence[float]) -> Floats:
    density = min(_DENSITY, _TOTAL_DENSITY // len(probabilities))
    far = density * np.exp(np.arange(density * np.log(max(n / density, 1))) / density)
    distances = np.concatenate([np.arange(density), far])
    edges = np.add.outer(n * np.array(probabilities), np.append(-distances, distances)).ravel()
    return np.append(0, np.sort(edges[edges <= n]))
