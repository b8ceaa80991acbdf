"""Finds a table's header and its first row, once the delimiter is given."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress, islice, pairwise

from streamci.readers.base.names import Names
from streamci.readers.base.numbers import is_missing_text, looks_numeric
from streamci.readers.columns.selection import Chooser
from streamci.readers.text import cells as line_cells
from streamci.readers.text.cells import SPACES, header_readings
from streamci.readers.text.guess.blocks import find_blocks
from streamci.readers.text.guess.ragged import under_loose_header, with_other_widths
from streamci.readers.text.layout import (
    Layout,
    Row,
    cell_type,
    cell_types,
    fit,
    is_data,
    numeric_columns,
)

_PROSE_LINES = 3
"""So many lines in a row that are not data set a stray number apart from the table."""
_ROWS_STUDIED = 100


class Preview:
    """The first lines, split by one delimiter."""

    def __init__(
        self, lines: list[str], content: list[int], delimiter: str, asked: Chooser
    ) -> None:
        self._lines, self._delimiter, self._asked = lines, delimiter, asked
        split = ((at, line_cells.split(lines[at], delimiter)) for at in content)
        self._rows: list[Row] = [(at, cells) for at, cells in split if cells]
        numbers = [row for row in self._rows if cell_type(row[1][0]) == "number"]
        self.blocks, heads = find_blocks(numbers, lines)
        self._rows = [row for row in self._rows if row[0] not in heads]
        self.first_head = min(heads, default=len(lines))

    def by_names(self, wanted: list[str]) -> Layout | None:
        """Find a line that holds the wanted names and has data below it."""
        first = wanted[0].split()[0].casefold() if wanted[0].strip() else ""
        found: Layout | None = None
        data_at = len(self._lines)
        for at, line in enumerate(self._lines):
            # Of several such lines above the same data, the last is the header.
            if at >= data_at:
                break
            if line.isascii() and first not in line.casefold():
                continue
            for names in header_readings(line, self._delimiter):
                if Names(names).has(wanted) and (below := self._below(at, names, wanted)):
                    found, data_at = below
                    break
        return found

    def _below(self, at: int, names: list[str], wanted: list[str]) -> tuple[Layout, int] | None:
        after = [row for row in self._rows if row[0] > at]
        while len(names) > 1 and not names[-1]:
            names = names[:-1]
        if after and self._has_row_names(at, names, after[0]):
            names = ["", *names]
        # Some writers leave out the empty cells at the end of a row.
        short = self._delimiter != SPACES
        padded = [(i, cells + [""] * (len(names) - len(cells)) * short) for i, cells in after]
        rows = [(i, row) for i, cells in padded if (row := fit(cells, len(names)))]
        numeric = numeric_columns((row for _, row in rows[:_ROWS_STUDIED]), len(names))
        if self._asked.needs_numbers and not any(numeric):
            return None
        data = (row for row in rows if is_data(row[1], numeric) and not _has(row[1], wanted))
        first = list(islice(data, _ROWS_STUDIED))
        if not first:
            return None
        between = [i for i, _ in after if i < first[0][0]]
        if len(set(between) - {i for i, _ in rows}) > (0 if self._delimiter == SPACES else 2):
            return None
        above = [(i, fit(cells, len(names))) for i, cells in self._rows if i < at]
        strays = tuple(i for i, row in above if row and any(numeric) and is_data(row, numeric))
        # With rows right above it, a line of words such as "bad value" is a message.
        if self._delimiter == SPACES and at - 1 in strays and not self._asked.options.columns:
            return None
        kept = [cells for _, cells in first]
        return Layout(self._delimiter, names, numeric, at + 1, kept, True, strays), first[0][0]

    def _has_row_names(self, at: int, names: list[str], first: Row) -> bool:
        """R writes a quoted name before each row, and none for that column."""
        quoted = self._lines[at].startswith('"') and self._lines[first[0]].startswith('"')
        return quoted and len(first[1]) == len(names) + 1 and bool(first[1][-1])

    def by_shape(self, header: bool | None) -> Layout | None:
        """Find the rows of the commonest shape, and the header above them."""
        shares = {at: cell_types(cells).count("number") / len(cells) for at, cells in self._rows}
        rows = [row for row in self._rows if shares[row[0]]]
        rows = rows or ([] if self._asked.needs_numbers else self._rows)
        if not rows:
            return None
        # Between spaces, a row of numbers outweighs a sentence or a setting that holds one.
        weights = defaultdict[int, float](float)
        for at, cells in rows:
            weights[len(cells)] += shares[at] if self._delimiter == SPACES else 1
        width = max(weights, key=weights.__getitem__)
        shaped = [(at, row) for at, cells in rows if (row := fit(cells, width))]
        above = [row for row in self._rows if row[0] < shaped[0][0] and len(row[1]) == width][-1:]
        while width > 1 and not any(cells[width - 1] for _, cells in above + shaped):
            width -= 1
        shaped = [(at, row) for at, cells in rows if (row := fit(cells, width))]
        numeric = numeric_columns((row for _, row in shaped), width)
        data = [row for row in shaped if is_data(row[1], numeric)]
        if not data:
            return None
        begin = self._first_run(data)
        strays, data = tuple(at for at, _ in data[:begin]), data[begin:]
        kept = [cells for _, cells in data]
        bare = Layout(self._delimiter, [""] * width, numeric, data[0][0], kept, strays=strays)
        # pandas names columns 0, 1, ... and leaves the index without a name.
        numbered = width > 1 and kept[0] == ["", *map(str, range(width - 1))]
        bare = with_other_widths(bare, self._rows)
        found = None if header is False else self._header_above(bare)
        # Below a full line of names, though, that is a row whose first cell is empty.
        if found and numbered:
            is_full = found.names[0] and not line_cells.is_comment(self._lines[found.start - 1])
            found = found if is_full else None
        if found is None and (header or (numbered and header is None)):
            return replace(bare, names=kept[0], start=bare.start + 1, rows=kept[1:])
        return found or replace(bare, start=self._with_bad_rows(bare))

    def _first_run(self, data: list[Row]) -> int:
        """Return where in ``data`` the table begins, past lone numbers in the prose above it."""
        prose = [at for at, cells in self._rows if not all(map(is_missing_text, cells))]
        rank = {at: number for number, at in enumerate(prose)}
        ranks = [rank.get(at, 0) for at, _ in data]
        width = len(data[0][1])
        headings = {
            at
            for at, cells in self._rows
            if cells[-1].endswith(":")
            or (len(cells) == width > 1 and all(cell_type(cell) == "text" for cell in cells))
        }
        gaps = [
            i + 1
            for i, (a, b) in enumerate(pairwise(ranks))
            if b - a > _PROSE_LINES or not headings.isdisjoint(prose[a + 1 : b])
        ]
        runs = list(pairwise([0, *gaps, len(data)]))
        enough = min(_PROSE_LINES, max(end - begin for begin, end in runs))
        return next(begin for begin, end in runs if end - begin >= enough)

    def _with_bad_rows(self, layout: Layout) -> int:
        """Return the start, moved up over rows whose values are missing or mistyped."""
        start = layout.start
        for at, cells in reversed([row for row in self._rows if row[0] < start]):
            row = fit(cells, layout.width)
            if row is None or at in layout.strays or self._is_header(row, layout):
                break
            start = at
        return start

    def _header_above(self, layout: Layout) -> Layout | None:
        if len(legends := line_cells.legend_names(self._lines[: layout.start])) == layout.width:
            return replace(layout, names=legends)
        start = self._with_bad_rows(layout)
        above = [at for at, _ in self._rows if at < start][::-1][:2]
        top = min(start, self.first_head)
        comments = range(top - 1, max(*above[:1], top - 4, -1), -1)
        found = None
        for at in above + [at for at in comments if line_cells.is_comment(self._lines[at])]:
            if found and (at not in above or layout.width == 1):
                break
            names = self._names(at, layout)
            # Of two full lines the upper one has the names, and the lower one the units.
            if names and (
                not found or sum(map(bool, names)) >= max(2, sum(map(bool, found.names)))
            ):
                found = replace(layout, names=names, start=at + 1)
            elif at in above:
                above = []
        return found or self._loose_header(layout)

    def _loose_header(self, layout: Layout) -> Layout | None:
        lines = range(layout.start - 1, max(-1, layout.start - 4), -1)
        at = next((at for at in lines if not line_cells.is_filler(self._lines[at])), None)
        if at is None or layout.width == 1:
            return None
        found = under_loose_header(layout, self._lines[at], self._lines[layout.start], self._rows)
        return replace(found, start=at + 1) if found else None

    def _names(self, at: int, layout: Layout) -> list[str] | None:
        for cells in header_readings(self._lines[at], self._delimiter):
            if self._delimiter == SPACES and line_cells.is_setting(cells):
                return None
            if self._has_row_names(at, cells, (layout.start, layout.rows[0])):
                cells = ["", *cells]
            if self._delimiter != SPACES and len(cells) > layout.width > 1:
                cells = cells[: layout.width]
            if (names := fit(cells, layout.width)) and self._is_header(names, layout):
                return names
        return None

    def _is_header(self, cells: list[str], layout: Layout) -> bool:
        """A lone word that keeps coming among the numbers, such as ``timeout``, is a bad value."""
        again = sum(row == cells for _, row in self._rows) if layout.width == 1 else 0
        return again <= max(2, len(self._rows) / 20) and _could_name(cells, layout)


def _has(cells: list[str], wanted: list[str]) -> bool:
    words = [cell for cell in cells if cell_type(cell) != "number"]
    return bool(words) and Names(words).has(wanted)


def _could_name(cells: list[str], layout: Layout) -> bool:
    """Whether words stand above the numeric columns, where a mistyped number starts like one."""
    # A long number that begins like the one below it is a value.
    for cell, below in zip(cells, layout.rows[0], strict=True):
        if len(cell) == len(below) > 8 and cell[:6] == below[:6] and looks_numeric(cell):
            return False
    above = list(compress(cells, layout.numeric))
    # "2 threads and 10 connections" is a sentence.
    opens_with_count = cells[0].isdecimal() and not layout.numeric[0]
    if layout.delimiter == SPACES and opens_with_count and any(map(str.isdecimal, cells[1:])):
        return False
    words = sum(cell_type(cell) == "text" and cell[0] not in "0123456789+-." for cell in above)
    return words > 0 and (cell_type(above[0]) == "text" or words >= sum(map(looks_numeric, above)))
