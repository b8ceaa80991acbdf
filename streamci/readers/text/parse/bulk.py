"""Parses many lines of plain numbers at once."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from streamci.caching import cached_property
from streamci.readers.base.blocks import EVERY, Block, Cells, objects
from streamci.readers.text.cells import SPACES, WHOLE_LINE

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
        self._codes = np.frombuffer(data, np.uint8)

    def is_regular(self) -> bool:
        if self._width == 1:
            return self._delimiter == WHOLE_LINE or self._delimiter.encode() not in self._data
        line_ends = self._ends[:: self._width]
        return bool(
            len(self._ends) == self._count * self._width + 1
            and (self._codes[line_ends[1:]] == _NEWLINE).all()
            and _STARTS_NUMBER[self._codes[line_ends[:-1] + 1]].all()
        )

    def cells(self, columns: Sequence[int], rows: Any) -> Cells:
        text = self._cut(columns, rows).decode().replace(self._delimiter, "\n")
        return objects(text.split("\n")[:-1], len(columns))

    def numbers(self, columns: Sequence[int], rows: Any) -> Cells | None:
        """Read the cells as one JSON array, which makes no string of each.

        From file to report, ``np.loadtxt`` takes 2 to 6 times as long on 1 to 8 columns.
        """
        # Cutting out most of the cells takes longer than parsing them all.
        if rows is EVERY and self._width < 2 * len(columns) < 2 * self._width:
            whole = self._parse(self._data, self._count, self._width)
            if whole is not None:
                return whole[:, columns]
        count = self._count if rows is EVERY else len(np.arange(self._count)[rows])
        return self._parse(self._cut(columns, rows), count, len(columns))

    def _parse(self, data: bytes, count: int, width: int) -> Cells | None:
        for separator in {self._delimiter.encode(), b"\n"} - {b","}:
            data = data.replace(separator, b",")
        try:
            cells = orjson.loads(b"".join((b"[", memoryview(data)[:-1], b"]")))
            numbers = np.frombuffer(struct.Struct(f"{len(cells)}d").pack(*cells))
            return numbers.reshape(count, width)
        except (ValueError, OverflowError, struct.error):
            return None

    @cached_property
    def _ends(self) -> Cells:
        """The position of the separator after each cell, with -1 before the first."""
        codes = self._codes
        return np.append(-1, np.flatnonzero((codes == _NEWLINE) | (codes == ord(self._delimiter))))

    def _cut(self, columns: Sequence[int], rows: Any) -> bytes:
        """Return the cells, each with the separator that follows it."""
        if rows is EVERY and list(columns) == list(range(self._width)):
            return self._data
        lasts = self._ends[1:].reshape(-1, self._width)[rows][:, columns].ravel()
        befores = self._ends[:-1].reshape(-1, self._width)[rows][:, columns].ravel()
        sizes = lasts - befores
        places = (lasts + 1 - sizes.cumsum()).repeat(sizes)
        places += np.arange(len(places))
        return bytes(self._codes.take(places))
