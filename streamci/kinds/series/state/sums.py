"""The sums of one set of terms, by block, term and variable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.limits import MAX_SOURCES
from streamci.kinds.series.state.layout import with_rows
from streamci.kinds.series.state.rows import DenseRows, as_slice
from streamci.kinds.series.state.terms import Terms, Units
from streamci.kinds.series.state.timeline import Selection
from streamci.numerics.arrays import Floats, Ints, Mask


class Sums:
    """Keeps ``terms`` for the variables ``columns``, or with None for all."""

    def __init__(self, terms: Terms, columns: Ints | None) -> None:
        self.terms, self._columns = terms, columns
        width = 0 if columns is None else len(columns)
        self.table = np.zeros((0, terms.width, width))
        self._history = np.full((0, terms.lags, width), np.nan)

    def make_room(self, rows: int, variables: int, sources: int) -> None:
        width = variables if self._columns is None else len(self._columns)
        self.table = with_rows(with_columns(self.table, width), rows)
        if not self.terms.lags:
            return
        self._history = with_columns(self._history, width, np.nan)
        if (missing := min(sources, MAX_SOURCES) - len(self._history)) > 0:
            more = np.full((missing, *self._history.shape[1:]), np.nan)
            self._history = np.concatenate([self._history, more])

    def add(self, dense: DenseRows, units: Units, firsts: Ints, rows: Ints) -> None:
        """Add the stretches of rows that start at ``firsts`` to their blocks, ``rows``."""
        if self._columns is not None:
            dense = dense.only(np.intersect1d(dense.columns, self._columns))
            if not len(dense.columns):
                return
        places = self._places(dense.columns)
        standard = units[dense.columns].standardise(dense.values)
        if not self.terms.lags:
            sums = self.terms.sums(dense, standard, self._history, firsts)
        else:
            index = np.ix_(dense.grouped.sources, np.arange(self.terms.lags), places)
            sums = self.terms.sums(dense, standard, history := self._history[index], firsts)
            self._history[index] = history
        if len(places) < self.table.shape[2]:
            self.table[np.ix_(rows, np.arange(self.terms.width), places)] += sums
        elif len(dense.grouped.sources) == 1 and dense.rows is None:
            # All but the first of one source's stretches are new rows, in order.
            self.table[rows[0]] += sums[0]
            self.table[rows[-1] - len(rows) + 2 : rows[-1] + 1] = sums[1:]
        else:
            self.table[rows] += sums

    def empty(self, cells: Mask) -> None:
        """Set to zero the sums of these cells, which are given by block and variable."""
        if self._columns is not None:
            cells = with_columns(cells, int(self._columns[-1]) + 1)[:, self._columns]
        self.table[: len(cells)].transpose(0, 2, 1)[cells] = 0

    def read(self, rows: Selection, columns: Ints) -> Floats:
        """Return the sums by term, variable and row."""
        table = self.table
        if len(columns) < table.shape[2]:
            table = table[:, :, as_slice(self._places(columns))]
        return np.ascontiguousarray(table[rows].transpose(1, 2, 0))

    def arrays(self, rows: int) -> dict[str, NDArray[Any]]:
        history = {f"{self.terms.key}-history": self._history} if self.terms.lags else {}
        return {self.terms.key: self.table[:rows], **history}

    def load(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.table = arrays[self.terms.key]
        self._history = arrays.get(f"{self.terms.key}-history", self._history)

    def _places(self, columns: Ints) -> Ints:
        return columns if self._columns is None else self._columns.searchsorted(columns)


def with_columns(table: NDArray[Any], count: int, fill: float = 0) -> NDArray[Any]:
    """Return ``table``, or a copy whose last axis is lengthened to ``count``."""
    if table.shape[-1] >= count:
        return table
    grown = np.full((*table.shape[:-1], count), fill, table.dtype)
    grown[..., : table.shape[-1]] = table
    return grown
