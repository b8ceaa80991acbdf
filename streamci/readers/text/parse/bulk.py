"""Parses many regular lines at once."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from streamci.caching import cached_property
from streamci.readers.base.blocks import EVERY, Block, Cells, objects
from streamci.readers.text.cells import SPACES, WHOLE_LINE

_NEWLINE, _COMMA = b"\n,"
_STARTS_NUMBER = np.isin(np.arange(256), list(b"-0123456789"))


class Lines:
    """Lines whose cells are found by position, so that only the wanted ones become objects.

    >>> Lines("1;a;2.5\\n3;b;4\\n", range(2), ";", 3).block().floats(2, EVERY).tolist()
    [2.5, 4.0]
    """

    def __init__(self, text: str, places: range, delimiter: str, width: int) -> None:
        self._text, self._places, self._delimiter, self._width = text, places, delimiter, width
        # With this first line end, every cell has a separator on either side.
        self._codes = np.frombuffer(f"\n{text}".encode(errors="replace"), np.uint8)

    def block(self) -> Block | None:
        """Return the lines if each has ``width`` cells, and none is quoted."""
        if '"' in self._text or not self._delimiter.isascii():
            return None
        if self._delimiter != SPACES:
            return Block(self._places, self._cells, self._numbers) if self._is_regular() else None
        # A line of a log may have the right number of words, and a number in the right place.
        numbers = self._numbers(range(self._width), EVERY) if self._is_regular() else None
        if numbers is None and not self._text.isspace():
            with suppress(ValueError):
                numbers = np.loadtxt(self._text.split("\n"), comments=None, ndmin=2)
        shape = (len(self._places), self._width)
        if numbers is None or numbers.shape != shape or np.isnan(numbers).any():
            return None
        return Block(self._places, lambda columns, rows: numbers[rows].take(columns, axis=1))

    def first_words(self) -> list[str]:
        """Return the distinct first cells of a block, or none if it has only numbers there."""
        if self._width == 1 or self._delimiter == SPACES:
            return []
        if _STARTS_NUMBER.take(self._codes.take(self._ends[: -1 : self._width] + 1)).all():
            return []
        return list(set(self._texts([0], EVERY)))

    def _is_regular(self) -> bool:
        if self._width == 1:
            return self._delimiter == WHOLE_LINE or self._delimiter not in self._text
        return len(self._ends) == len(self._places) * self._width + 1 and bool(
            (self._codes.take(self._ends[:: self._width]) == _NEWLINE).all()
        )

    def _cells(self, columns: Sequence[int], rows: Any) -> Cells:
        return objects(self._texts(columns, rows), len(columns))

    def _texts(self, columns: Sequence[int], rows: Any) -> list[str]:
        return self._joined(self._cut(columns, rows), _NEWLINE).tobytes().decode().split("\n")[1:-1]

    def _numbers(self, columns: Sequence[int], rows: Any) -> Cells | None:
        """Read the cells as one JSON array, which makes no string of each.

        From file to report, ``np.loadtxt`` takes 2 to 6 times as long on 1 to 8 columns.
        """
        # Cutting out most of the cells takes longer than parsing them all.
        if rows is EVERY and self._width < 2 * len(columns):
            whole = self._parse(self._codes, len(self._places), self._width)
            if whole is None and len(columns) == self._width:
                return None
            if whole is not None:
                return whole if [*columns] == [*range(self._width)] else whole.take(columns, axis=1)
        count = len(self._places[rows] if type(rows) is slice else rows)
        return self._parse(self._cut(columns, rows), count, len(columns))

    def _parse(self, codes: Cells, count: int, width: int) -> Cells | None:
        document = self._joined(codes, _COMMA)
        document[0], document[-1] = b"[]"
        try:
            cells = orjson.loads(document.data)
            numbers = np.frombuffer(struct.Struct(f"{len(cells)}d").pack(*cells))
            return numbers.reshape(count, width)
        except (ValueError, OverflowError, struct.error):
            return None

    def _joined(self, codes: Cells, joint: int) -> Cells:
        """Return a copy with ``joint`` for every separator."""
        joined = codes.copy()
        for separator in {_NEWLINE, ord(self._delimiter)} - {joint}:
            # A wrapping sum is several times quicker than bytes.replace, or than a mask.
            joined += (codes == separator).view(np.uint8) * np.uint8((joint - separator) % 256)
        return joined

    @cached_property
    def _ends(self) -> Cells:
        return np.flatnonzero((self._codes == _NEWLINE) | (self._codes == ord(self._delimiter)))

    def _cut(self, columns: Sequence[int], rows: Any) -> Cells:
        """Return the cells, with a separator before, between and after them."""
        # Neighbours are cut out in one piece.
        together = [*columns] == [*range(columns[0], columns[-1] + 1)]
        first, last = (columns[0], columns[-1]) if together else (columns, columns)
        befores = self._ends[:-1].reshape(-1, self._width)[rows][:, first].ravel()
        lasts = self._ends[1:].reshape(-1, self._width)[rows][:, last].ravel()
        sizes = lasts - befores
        sizes[:1] += 1
        places = (lasts + 1 - sizes.cumsum()).repeat(sizes)
        places += np.arange(len(places))
        cut: Cells = self._codes.take(places)
        return cut
