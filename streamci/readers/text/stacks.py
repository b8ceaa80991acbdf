"""Logs that print a line of names above each line of numbers, several such to a record."""

import re
from collections.abc import Sequence
from itertools import pairwise

from streamci.readers.text.cells import is_filler, summary_word
from streamci.readers.text.layout import cell_type, cell_types
from streamci.readers.text.pairs import Record


def is_numbers(line: str) -> bool:
    cells = line.split()
    return bool(cells) and "text" not in cell_types(cells)


def stacked(above: str, line: str) -> dict[str, str]:
    """Return a line's numbers by the names above them, if each ends where its name does.

    >>> stacked("  Kinetic En.  Pressure (bar)", "       1560.2          -120.5")
    {'Kinetic En.': '1560.2', 'Pressure (bar)': '-120.5'}
    """
    if len(above.rstrip()) != len(line.rstrip()) or not is_numbers(line):
        return {}
    ends = [cell.end() for cell in re.finditer(r"\S+", line)]
    names = [above[start:end].lstrip() for start, end in pairwise([0, *ends])]
    if all(name == name.rstrip() and cell_type(name) == "text" for name in names):
        return dict(zip(names, line.split(), strict=True))
    return {}


class Stacks:
    """A record begins with the first name, and ends when it is full or a name comes again.

    Numbers with no record to join, and those right below a summary's heading, are not data.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._lead = dict.fromkeys(names), names[0]
        self._open: Record | None = None
        self._above: tuple[int, str] | None = None
        """The last line, which the next may show to be one of names."""
        self._title = ""
        """The line before that."""
        self._done: list[tuple[int, list[str]]] = []
        self._skipped: list[tuple[int, str]] = []

    def drain(self) -> tuple[list[tuple[int, list[str]]], list[tuple[int, str]]]:
        """Return the rows and the other lines since the last call, each with its line number."""
        found, self._done, self._skipped = (self._done, self._skipped), [], []
        return found

    def take(self, place: int, line: str) -> None:
        if is_filler(line):
            return
        cells = stacked(self._above[1], line) if self._above else {}
        if self._joins(place, line, {k: cell for k, cell in cells.items() if k in self._names}):
            self._above, self._title = None, ""
            return
        self._skip_above()
        self._above = place, line
        if summary_word(line):
            self._close()

    def finish(self) -> None:
        self._skip_above()
        self._close()

    def _joins(self, place: int, line: str, cells: dict[str, str]) -> bool:
        if self._open and not cells.keys().isdisjoint(self._open.cells):
            self._close()
        if self._lead in cells and not summary_word(self._title):
            self._open = Record(place, line)
        if not (cells and self._open):
            return False
        self._open.cells |= cells
        if len(self._open.cells) == len(self._names):
            self._close()
        return True

    def _skip_above(self) -> None:
        if self._above:
            self._skipped.append(self._above)
            self._title, self._above = self._above[1], None

    def _close(self) -> None:
        self._done += [(self._open.place, self._open.row(self._names))] if self._open else []
        self._open = None
