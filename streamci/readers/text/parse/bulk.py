"""Parses many lines of plain numbers at once."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from streamci.readers.base.blocks import EVERY, Block, Cells, objects
from streamci.readers.text.cells import SPACES

_NEWLINE = ord("\n")
_STARTS_NUMBER = np.isin(np.arange(256), list(b"-0123456789"))


def number_lines(text: str, places: range, delimiter: str, width: int) -> Block | None:
    """Return lines that each start with a number and have ``width`` cells, and else None.

    >>> number_lines("1;a;2.5\\n3;b;4\\n", range(2), ";", 3).numbers([2], EVERY).tolist()
    [[2.5], [4.0]]
    """
    if '"' in text or not delimiter.isascii():
        return None
    lines = _Lines(text.encode(errors="replace"), len(places), delimiter, width)
    if delimiter != SPACES:
        return Block(places, lines.cells, lines.numbers) if lines.is_regular() else None
    # A line of a log may have the right number of words, and a number in the right place.
    numbers = lines.numbers(range(width), EVERY) if lines.is_regular() else None
    if numbers is None and not text.isspace():
        with suppress(ValueError):
            numbers = np.loadtxt(text.split("\n"), comments=None, ndmin=2)
    if numbers is None or numbers.shape != (len(places), width) or np.isnan(numbers).any():
        return None
    return Block(places, lambda columns, rows: numbers[rows][:, columns])


class _Lines:
    def __init__(self, data: bytes, count: int, delimiter: str, width: int) -> None:
        self._data, self._count, self._delimiter, self._width = data, count, delimiter, width
        self._codes = codes = np.frombuffer(data, np.uint8)
        if width > 1:
            self._ends = np.flatnonzero((codes == _NEWLINE) | (codes == ord(delimiter)))

    def is_regular(self) -> bool:
        if self._width == 1:
            return True
        line_ends = self._ends[self._width - 1 :: self._width]
        return bool(
            len(self._ends) == self._count * self._width
            and (self._codes[line_ends] == _NEWLINE).all()
            and _STARTS_NUMBER[self._codes[np.append(0, line_ends[:-1] + 1)]].all()
        )

    def cells(self, columns: Sequence[int], rows: Any) -> Cells:
        text = self._cut(columns, rows).decode().replace(self._delimiter, "\n")
        return objects(text.split("\n")[:-1], len(columns))

    def numbers(self, columns: Sequence[int], rows: Any) -> Cells | None:
        """Read the cells as one JSON array, which makes no string of each.

        From file to report, ``np.loadtxt`` takes 2 to 6 times as long on 1 to 8 columns.
        """
        data = self._cut(columns, EVERY).replace(self._delimiter.encode(), b",")
        try:
            cells = orjson.loads(b"[%b]" % data.replace(b"\n", b",")[:-1])
            numbers = np.frombuffer(struct.Struct(f"{len(cells)}d").pack(*cells))
            found: Cells = numbers.reshape(self._count, len(columns))[rows]
        except (ValueError, OverflowError, struct.error):
            return None
        return found

    def _cut(self, columns: Sequence[int], rows: Any) -> bytes:
        """Return the cells, each with the separator that follows it."""
        if self._width == 1 or (rows is EVERY and list(columns) == list(range(self._width))):
            return self._data
        lasts = self._ends.reshape(-1, self._width)[rows][:, columns].ravel()
        befores = np.append(-1, self._ends[:-1]).reshape(-1, self._width)[rows][:, columns].ravel()
        sizes = lasts - befores
        places = (lasts + 1 - sizes.cumsum()).repeat(sizes)
        places += np.arange(len(places))
        return bytes(self._codes.take(places))
