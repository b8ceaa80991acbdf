"""Rows of cells, as every format hands them on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    numbers: Callable[[Sequence[int], Any], Cells | None] | None = None
    """A quicker way to cells that are all plain numbers, if the format has one."""


def objects(flat: Sequence[Any], width: int) -> Cells:
    return np.fromiter(flat, object, len(flat)).reshape(-1, width)


def from_flat(places: Sequence[int], flat: list[Any]) -> Block:
    width = len(flat) // len(places)

    def cells(columns: Sequence[int], rows: Any) -> Any:
        if len(columns) == 1:
            return objects(flat[columns[0] :: width], 1)[rows]
        return objects(flat, width)[rows][:, columns]

    return Block(places, cells)


def from_rows(places: Sequence[int], rows: Sequence[Sequence[Any]]) -> Block:
    return from_flat(places, list(chain.from_iterable(rows)))
