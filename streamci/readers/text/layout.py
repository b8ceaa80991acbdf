"""What is known of a text from its first lines, and whether a row is one of its own."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from streamci.readers.base.numbers import Numbers, is_missing_text, looks_numeric, plain_floats
from streamci.readers.columns.selection import Selection

DIGITS = re.compile(r"\d+")
_WIDE = 32
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Blocks:
    """The form of a row that heads a block of rows, and says how many there are."""

    width: int
    place: int
    """The position of that count."""
    index: int | None
    """If a block's rows are numbered in their first cell, the first number."""

    def count(self, cells: list[str]) -> int | None:
        fits = len(cells) == self.width and cells[self.place].isdecimal()
        return int(cells[self.place][:18]) if fits else None


@dataclass(frozen=True)
class Pairs:
    """The form of the records of a ``NAME = value`` log."""

    keys: tuple[str, ...]
    lead: str
    """The name with which a record begins."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    """One for each column, and empty where there is no header."""
    numeric: list[bool]
    start: int
    """The index of the first line after the header and whatever stands above it."""
    rows: list[list[str]]
    """The first rows."""
    named: bool = False
    """Whether the header was recognised by the names that were asked for."""
    strays: tuple[int, ...] = ()
    """Lines above the table that look like its rows."""
    widths: frozenset[int] = frozenset()
    """The lengths of the first rows, if not all have the header's."""
    blocks: Blocks | None = None
    pairs: Pairs | None = None

    @property
    def width(self) -> int:
        return len(self.names)

    def forms(self) -> list[set[str]]:
        """Return the ways in which the cells of the first columns are written."""
        return [{form(row[at]) for row in self.rows[:100]} for at in range(min(8, self.width))]


@dataclass(frozen=True)
class RowFilter:
    """Knows the rows of the right width that are still not data."""

    keywords: Mapping[int, str]
    """By column, the words that mark the data in lines such as ``wait: 3.2``."""
    summaries: frozenset[str]
    """First cells such as ``Total``."""
    numbered: bool
    """Below a column of times or ids, a row with words there is a footer."""
    has_blanks: bool
    """Whether that column is empty in some of the first rows."""
    one_word: bool
    """``1 234`` is two numbers, unless the first rows or the name show it to be one."""
    no_shares: bool
    """Among plain numbers, a lone ``50%`` tells of progress."""

    def passes(self, row: list[str]) -> bool:
        first = row[0]
        if first in self.summaries or (self.numbered and cell_type(first) == "text"):
            return False
        if self.no_shares and "%" in first:
            return False
        return all(row[at] == word for at, word in self.keywords.items())

    def passes_all(self, flat: list[str], width: int) -> bool:
        """A quick test of rows given as one list of cells, which may fail rows that would pass."""
        if any(at >= width or set(flat[at::width]) != {x} for at, x in self.keywords.items()):
            return False
        if self.numbered:
            firsts = [*filter(None, map(str.lstrip, flat[::width]))] if self.has_blanks else None
            firsts = firsts or list(map(str.lstrip, flat[::width]))
            return min(firsts) >= "+" and max(firsts) < ":"
        return not self.summaries or self.summaries.isdisjoint(map(str.strip, flat[::width]))


@dataclass(frozen=True, kw_only=True)
class Format:
    """All that a parser needs to know."""

    selection: Selection
    numbers: Numbers | None = None
    """Their reader, if the first rows have taught it anything."""
    start: int = 0
    """The index of the first line to parse."""
    warmup: int = 0
    """How many of the first rows the file itself declares to be warm-up."""


@dataclass(frozen=True, kw_only=True)
class Table(Format):
    layout: Layout
    filter: RowFilter
    shortest: int
    """The fewest cells that a row may have."""
    rising: bool
    """Whether the first column never falls."""
    step: float
    """Its usual rise if it is a counter or a clock, and else 0."""
    is_even: bool


@dataclass(frozen=True, kw_only=True)
class JsonLines(Format):
    keys: list[str]


@dataclass(frozen=True, kw_only=True)
class Stacked(Format):
    """Each line of numbers has its names above it. A record begins with the first key."""

    keys: list[str]


@dataclass(frozen=True, kw_only=True)
class Matches(Format):
    """Every match is a row, whose columns are the pattern's groups, or else the whole match."""

    pattern: re.Pattern[str]


def cell_type(cell: str) -> str:
    try:
        return "missing" if math.isnan(float(cell)) else "number"
    except ValueError:
        return _word_type(cell)


@lru_cache(maxsize=4096)
def _word_type(cell: str) -> str:
    return "missing" if is_missing_text(cell) else "number" if looks_numeric(cell) else "text"


def cell_types(cells: Sequence[str]) -> list[str]:
    numbers = plain_floats(cells) if len(cells) > _WIDE else None
    if numbers is None or np.isnan(numbers).any():
        return list(map(cell_type, cells))
    return ["number"] * len(cells)


def form(cell: str) -> str:
    """Return how a cell is written, whatever its digits.

    >>> form("-12"), form("1.5e3"), form("12/1")
    ('whole', 'real', '9/9')
    """
    if cell_type(cell) == "number":
        return "whole" if cell.lstrip("+-").isdecimal() else "real"
    return DIGITS.sub("9", cell)


def resized(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def numeric_columns(rows: Iterable[list[str]], width: int) -> list[bool]:
    typed = [types for cells in rows if "number" in (types := cell_types(cells))]
    columns = zip(*typed, strict=True) if typed else [()] * width
    return [column.count("number") >= max(1, column.count("text")) for column in columns]


def may_be_numeric(items: Sequence[Any]) -> bool:
    """Whether the items under one key of some JSON records may be numbers."""
    return all(item is None for item in items) or any(
        isinstance(item, int | float) or (isinstance(item, str) and looks_numeric(item))
        for item in items
    )


def fit(cells: list[str], width: int) -> list[str] | None:
    """Return the row with ``width`` cells, if it has that many apart from empty ones at its end."""
    if len(cells) > width and not any(cells[width:]):
        return cells[:width]
    return cells if len(cells) == width else None


def is_data(cells: Sequence[str], numeric: Sequence[bool]) -> bool:
    """Whether no numeric column holds text, and one holds a number."""
    types = set(compress(cell_types(cells), numeric))
    return "text" not in types and ("number" in types or not any(numeric))
