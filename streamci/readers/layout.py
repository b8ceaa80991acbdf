"""What is known of a table from its first lines, and whether a row is one of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from streamci.readers.numbers import is_missing_text, looks_numeric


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
    commented: bool = False
    """Whether that header is a comment."""
    strays: tuple[int, ...] = ()
    """Lines above the table that look like its rows."""

    @property
    def width(self) -> int:
        return len(self.names)


@lru_cache(maxsize=4096)
def cell_type(cell: str) -> str:
    return "missing" if is_missing_text(cell) else "number" if looks_numeric(cell) else "text"


def fit(cells: list[str], width: int) -> list[str] | None:
    """Return the row with ``width`` cells, if it has that many apart from empty ones at its end."""
    if len(cells) > width and not any(cells[width:]):
        return cells[:width]
    return cells if len(cells) == width else None


def is_data(cells: Sequence[str], numeric: Sequence[bool]) -> bool:
    """Whether no numeric column holds text, and one holds a number."""
    types = {cell_type(cell) for cell, number in zip(cells, numeric, strict=True) if number}
    return "text" not in types and ("number" in types or not any(numeric))
