"""Logs that print a line of names above each line of numbers, several such to a record."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from streamci.readers.text.cells import is_comment, is_filler, summary_word
from streamci.readers.text.layout import cell_type, cell_types
from streamci.readers.text.pairs import Record, Records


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

    def __init__(self, names: Sequence[str], skip: Callable[[int, str], None]) -> None:
        self._names, self._lead, self._skip = set(names), names[0], skip
        self._records = Records(names, names[0])
        self._above: tuple[int, str] | None = None
        """The last line, which the next may show to be one of names."""
        self._title = ""
        """The line before that."""

    def take(self, place: int, line: str) -> list[Record]:
        """Return the records that a line completes."""
        if is_filler(line):
            return []
        records, cells = self._records, stacked(self._above[1], line) if self._above else {}
        cells = {name: cell for name, cell in cells.items() if name in self._names}
        is_again = records.open and not cells.keys().isdisjoint(records.open.cells)
        done = records.close() if is_again else []
        if cells and (records.open or (self._lead in cells and not summary_word(self._title))):
            self._above, self._title = None, ""
            return done + records.take(place, line, [*cells.items()])
        self._title, self._above = self._skip_above(), (place, line)
        return done + records.close() if summary_word(line) else done

    def finish(self) -> list[Record]:
        self._skip_above()
        return self._records.close()

    def _skip_above(self) -> str:
        if self._above and not is_comment(self._above[1]):
            self._skip(*self._above)
        return self._above[1] if self._above else ""
