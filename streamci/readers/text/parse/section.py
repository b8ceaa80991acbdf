"""The stretch of a table under one header, and which lines are its rows."""

import re
from dataclasses import replace

from streamci.readers.base.names import Names
from streamci.readers.base.numbers import looks_numeric, plain_floats
from streamci.readers.text import cells as line_cells
from streamci.readers.text.cells import SPACES, WHOLE_LINE, is_comment
from streamci.readers.text.layout import DIGITS, Table, cell_type, fit, form, is_data, resized


class Section:
    """``names`` are those of a later header, whose rows are put in the first one's order."""

    def __init__(self, table: Table, names: list[str] | None = None) -> None:
        layout, selection = table.layout, table.selection
        self._table, self._delimiter = table, layout.delimiter
        self.names, self.numeric = layout.names, layout.numeric
        self._forms = [own - {""} for own in layout.forms()] if names is None else []
        self._filter, self._shortest, self._used = table.filter, table.shortest, selection.used
        self.wanted = [layout.names[at] for at in sorted(selection.used) if layout.names[at]]
        self.last_used = max(selection.used | selection.watch.columns)
        self.last_line = ""
        self.order: list[int] | None = None
        """Where each column of the first header stands, which is past the end if it does not."""
        if names is not None:
            index = Names(names)
            places = [index.first(name) for name in layout.names]
            self.order = [len(names) if at is None else at for at in places]
            was_numeric = dict(zip(self.order, layout.numeric, strict=True))
            self.names = names
            self.numeric = [was_numeric.get(at, False) for at in range(len(names))]
            self._used, self._shortest = {self.order[at] for at in self._used}, len(names)
            if self.order[0] != 0:
                self._filter = replace(self._filter, numbered=False, keywords={})

    def learn(self, line: str) -> None:
        """Take notice of a row. The first below a later header shows whether rows are numbered."""
        if self.order and not self.last_line and self._delimiter == SPACES:
            self.numeric[0] |= looks_numeric(line.split()[0])
        self.last_line = line

    def suits(self, names: list[str]) -> bool:
        """Whether a header has the columns that are read, or of many variables at least one."""
        selection, index = self._table.selection, Names(names)
        own = self._table.layout.names
        found = {at for at in selection.used if own[at] and index.first(own[at]) is not None}
        optional = set(selection.columns["value"]) if selection.shape == "table" else set()
        return selection.used - optional <= found and bool(found & optional or not optional)

    def ordered(self, row: list[str]) -> list[str]:
        return [row[at] if at < len(row) else "" for at in self.order] if self.order else row

    def lacks_numbers(self, cells: list[str]) -> bool:
        """Whether a line is plainly no row."""
        row = fit(cells, len(self.names))
        return not (row and is_data(row, self.numeric) and "=" not in row)

    def apart(self, number: int, line: str, cells: list[str]) -> list[str]:
        """Return the cells with those split that ran together, or that a later column joined."""
        if (self._delimiter == WHOLE_LINE and not looks_numeric(cells[0])) or self._filter.one_word:
            parts = re.split(r"\s*[;,]\s*|\s+" if "." in line else r"\s*;\s*|\s+", cells[0])
            return parts if all(map(looks_numeric, parts)) else cells
        if self._delimiter == SPACES and len(cells) < len(self.names):
            parts = line_cells.split(line_cells.apart(line, number), SPACES) or cells
            return parts if len(parts) <= len(self.names) else cells
        return cells

    def whole_row(self, cells: list[str]) -> list[str] | None:
        """Return a row that has the header's length, or lacks only cells that may be empty."""
        width = len(self.names)
        if self._shortest <= len(cells) < width:
            cells = resized(cells, width)
        row = fit(cells, width)
        if row is None or not self._filter.passes(row):
            return None
        if self._delimiter == SPACES and not is_data(row, self.numeric):
            # One bad cell makes a bad row; more make a line of something else.
            bad = [at for at, c in enumerate(row) if self.numeric[at] and not looks_numeric(c)]
            if len(bad) > 1 or bad[0] not in self._used:
                return None
        return row

    def other_row(self, line: str, cells: list[str], is_new: bool) -> list[str] | None:
        """Return a row of another length, if the cells that it shares are like the others'."""
        width = len(self.names)
        row = resized(cells, width)
        if len(cells) == width or len(cells) < min(2, width) or not any(self.numeric):
            return None
        if not (is_data(row, self.numeric) and self._filter.passes(row)):
            return None
        for at, (cell, forms) in enumerate(zip(cells, self._forms, strict=False)):
            # Once a length is known, only a first word can still show a line to be a message.
            telling = at == 0 and self._delimiter == SPACES if not self.numeric[at] else is_new
            if telling and forms and form(cell) not in forms and cell_type(cell) != "missing":
                return None
        return None if self._has_hole(line, len(cells)) else row

    def _has_hole(self, line: str, count: int) -> bool:
        """Whether a short row of an aligned table has left a blank before its last cell."""
        if self._delimiter != SPACES or "  " not in line.strip():
            return False
        ends, end = [cell.end() for cell in re.finditer(r"\S+", self.last_line)], len(line.rstrip())
        return len(ends) > count and abs(end - ends[count]) < abs(end - ends[count - 1])

    def takes_firsts(self, cells: list[str]) -> bool:
        """Whether lines that begin with these cells are neither comments nor summaries."""
        if any(mark in "".join(cells) for mark in "#@%!/") and any(map(is_comment, cells)):
            return False
        return not cells or self._filter.passes_all(cells, 1)

    def takes_all(self, flat: list[str], width: int) -> bool:
        """A quick test of rows given as one list of cells, which may fail rows that would pass."""
        if not self._filter.passes_all(flat, width):
            return False
        if self._delimiter != SPACES:
            return self._delimiter != WHOLE_LINE or width == 1
        if width != len(self.names) and self._forms and not self.numeric[0]:
            forms = set(DIGITS.sub("9", "\n".join(flat[::width])).split("\n"))
            if not forms <= self._forms[0]:
                return False
        # A line of a log may have the right number of words, and a number in the right place.
        others = (flat[at::width] for at, number in enumerate(self.numeric[:width]) if number)
        return all(plain_floats(column) is not None for column in others)
