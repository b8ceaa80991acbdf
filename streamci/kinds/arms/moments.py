"""The count, mean, variance and skewness of many samples at once, in memory that does not grow."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamci.caching import cached_property
from streamci.numerics.arrays import Floats, Ints

_ROWS = 6


@dataclass(frozen=True)
class Sorted:
    """Values in the order of their cells, and within a cell in the order of arrival."""

    values: Floats
    cells: Ints
    """The cells that have values."""
    starts: Ints
    counts: Ints

    @classmethod
    def of(cls, cells: NDArray[Any], values: Floats, size: int) -> Self:
        # numpy sorts one or two bytes by radix, in linear time.
        small = cells.astype(np.min_scalar_type(size), copy=False)
        order = small.argsort(kind="stable")
        edges = np.append(
            small.searchsorted(np.arange(size, dtype=small.dtype), sorter=order), len(order)
        )
        used = np.flatnonzero(counts := np.diff(edges))
        return cls(values.take(order), used, edges[used], counts[used])


@dataclass(frozen=True)
class Moments:
    """A column for each cell. Sums are about the mean, and merged by Pébay's formulas.

    >>> rows = Sorted.of(np.array([0, 1, 0, 0]), np.array([1.0, 7.0, 1.0, 4.0]), 2)
    >>> found = Moments.empty().widened(2).after(rows)
    >>> found.mean.tolist(), float(found.variance[0]), found.changes.tolist()
    ([2.0, 7.0], 3.0, [1.0, 0.0])
    """

    table: Floats
    """Rows of counts, means, sums of squares, sums of cubes, changes and latest values."""

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros((_ROWS, 0)))

    @classmethod
    def of(cls, table: Floats, size: int) -> Self:
        """Take over a stored ``table``."""
        return cls(table.reshape(_ROWS, size))

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, cells: Any) -> Self:
        return type(self)(self.table[:, cells])

    @property
    def count(self) -> Floats:
        return self._row(0)

    @property
    def mean(self) -> Floats:
        return self._row(1)

    @cached_property
    def variance(self) -> Floats:
        return self._row(2) / np.maximum(self.count - 1, 1)

    @property
    def third(self) -> Floats:
        """The third moment about the mean."""
        return self._row(3) / np.maximum(self.count, 1)

    @property
    def changes(self) -> Floats:
        """How many values differ from the one before: about twice the count of a rare event."""
        return self._row(4)

    def widened(self, size: int) -> Self:
        return type(self)(np.pad(self.table, [(0, 0), (0, size - len(self))]))

    @np.errstate(all="ignore")
    def after(self, rows: Sorted) -> Self:
        """Return the moments with these values added."""
        if not len(rows.values):
            return self
        old_n, old_mean, old_squares, old_cubes, old_changes, latest = self.table[:, rows.cells]
        new_n, first = rows.counts, rows.values[rows.starts]
        # Measured from the first value, constant data has a variance of exactly 0.
        deviations = rows.values - first.repeat(new_n)
        rest = np.add.reduceat(deviations, rows.starts) / new_n
        deviations -= rest.repeat(new_n)
        powers = deviations * deviations
        squares = np.add.reduceat(powers, rows.starts)
        cubes = np.add.reduceat(np.multiply(powers, deviations, out=powers), rows.starts)
        differs = np.append(False, rows.values[1:] != rows.values[:-1])
        differs[rows.starts] = (first != latest) & (old_n > 0)

        n, gap = old_n + new_n, first - old_mean + rest
        between = gap * gap * old_n * new_n / n
        cubes += gap * (between * (old_n - new_n) + 3 * (old_n * squares - new_n * old_squares)) / n
        table = self.table.copy()
        table[:, rows.cells] = (
            n,
            old_mean + gap * (new_n / n),
            old_squares + squares + between,
            old_cubes + cubes,
            old_changes + np.add.reduceat(differs, rows.starts, dtype=np.int32),
            rows.values[rows.starts + new_n - 1],
        )
        return type(self)(table)

    def _row(self, at: int) -> Floats:
        row: Floats = self.table[at]
        return row
