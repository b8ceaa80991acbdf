"""Rows of cells, as every format hands them on."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.labels import label_text
from streamci.numerics.arrays import Floats, Ints
from streamci.readers.base.numbers import loose_floats

Cells = NDArray[Any]
"""Rows by columns: numbers, or objects such as text."""
Take = Callable[[Sequence[int], Any], Cells]
"""Gives the cells of some columns, in the rows of a slice or of an array of positions."""
EVERY = slice(None)


@dataclass(frozen=True)
class Block:
    places: Sequence[int]
    """The line or row number of each row."""
    cells: Take
    numbers: Callable[[Sequence[int], Any], Cells | None] = lambda columns, rows: None
    """A quicker way to cells that are all plain numbers, if the format has one."""

    def quickest(self, columns: Sequence[int], rows: Any) -> Cells:
        found = self.numbers(columns, rows)
        return self.cells(columns, rows) if found is None else found

    def floats(self, column: int, rows: Any) -> Floats:
        """Return a column that is only looked at, with NaN for whatever is no number."""
        cells = self.quickest([column], rows).ravel()
        return loose_floats(cells.tolist()) if cells.dtype == object else cells.astype(np.float64)

    def labels(self, column: int, rows: Any) -> list[str]:
        found = self.cells([column], rows).ravel()
        cells = found.tolist()
        if found.dtype.kind in "iu":
            return list(map(str, cells))
        with suppress(TypeError):
            return list(map(str.strip, cells))
        return [cell.strip() if type(cell) is str else label_text(cell) for cell in cells]

    def only(self, kept: Ints) -> "Block":
        def within(take: Any) -> Any:
            return lambda columns, rows: take(columns, kept[rows])

        places = [self.places[row] for row in kept.tolist()]
        return Block(places, within(self.cells), within(self.numbers))

    def mapped(
        self, changed: Collection[int], change: Callable[..., Any], width: int = 1
    ) -> "Block":
        """``change`` makes a column's new cell from ``width`` cells, the first of them its own."""

        def cells(columns: Sequence[int], rows: Any) -> Cells:
            found = self.cells(columns, rows).astype(object)
            for place, at in enumerate(columns):
                if at in changed:
                    old = (self.cells([at + k], rows).ravel().tolist() for k in range(width))
                    found[:, place] = objects(list(map(change, *old)), 1)[:, 0]
            return found

        return Block(self.places, cells)

    def with_column(self, at: int, added: Cells) -> "Block":
        def wider(take: Any) -> Any:
            return lambda ats, rows: added[rows, None] if ats == [at] else take(ats, rows)

        return Block(self.places, wider(self.cells), wider(self.numbers))


def objects(flat: Sequence[Any], width: int) -> Cells:
    return np.fromiter(flat, object, len(flat)).reshape(-1, width)


def from_flat(places: Sequence[int], flat: list[Any], order: Sequence[int] | None = None) -> Block:
    """``order`` has the position in a row of each column. One past a row's end is empty."""
    width = len(flat) // len(places)

    def cells(columns: Sequence[int], rows: Any) -> Any:
        ats = [order[at] for at in columns] if order else columns
        if len(ats) == 1 and ats[0] < width:
            column = flat[ats[0] :: width]
            return objects(column[rows] if type(rows) is slice else [column[r] for r in rows], 1)
        table = objects(flat, width)[rows]
        if max(ats) >= width:
            table = np.column_stack([table, np.full(len(table), "", object)])
        return table[:, np.minimum(ats, width)]

    return Block(places, cells)


def from_rows(places: Sequence[int], rows: Iterable[Sequence[Any]]) -> Block:
    return from_flat(places, list(chain.from_iterable(rows)))
