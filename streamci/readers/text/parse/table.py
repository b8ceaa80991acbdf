"""Reads the rows of a table whose layout is known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from streamci.readers.base.blocks import Block, from_flat, from_rows
from streamci.readers.base.conversion import Converter
from streamci.readers.base.names import Names
from streamci.readers.base.numbers import is_missing_text, looks_numeric, parse_number, plain_floats
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.text import cells as line_cells
from streamci.readers.text.cells import SPACES
from streamci.readers.text.layout import Table, fit, is_data
from streamci.readers.text.parse.bulk import number_lines

_PIECE_LINES = 256
_MAX_RECORD_LINES = 200


@dataclass(frozen=True)
class _Words:
    """A line without numbers. The row after it shows whether it heads another table."""

    number: int
    line: str
    cells: list[str]
    after_gap: bool


class TableParser:
    """Regular blocks are split in bulk; a block with anything odd is read line by line."""

    def __init__(self, table: Table, converter: Converter, tally: Tally) -> None:
        self._table, self._converter, self._tally = table, converter, tally
        self._delimiter, self._filter = table.layout.delimiter, table.filter
        self._wanted = [name for names in table.selection.names.values() for name in names if name]
        self._firsts = {row[0] for row in table.layout.rows}
        self._names, self._numeric = table.layout.names, table.layout.numeric
        self._shortest, self._used = table.shortest, table.selection.used
        self._order: list[int] | None = None
        """Under a later header, where each column of the first one stands."""
        self._kept: list[tuple[int, list[str]]] = []
        self._record: list[tuple[int, str]] = []
        """The lines of a row whose quote is still open."""
        self._words: _Words | None = None
        self._foreign = False
        """Whether the current rows belong to another table, without the wanted columns."""
        self._last_first = ""
        self._gap = self._double_spaced = False

    def all_numbers(self, text: str, places: range) -> Rows | None:
        """Return the rows of lines of plain numbers, the quickest way, or else None."""
        busy = self._record or self._words or self._foreign or self._order
        if busy or self._converter.has_labels or not places:
            return None
        if not self._converter.numbers.takes_points(text):
            return None
        block = number_lines(text, places, self._delimiter, len(self._names))
        last_line = text[text.rfind("\n", 0, -1) + 1 : -1]
        return self._quick(block, last_line.partition(self._delimiter)[0]) if block else None

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        """Yield the rows of ``lines``, the first of which has the number ``first``."""
        if rows := self._bulk(lines, first):
            yield rows
            return
        for start in range(0, len(lines), _PIECE_LINES):
            piece = lines[start : start + _PIECE_LINES]
            if len(lines) > _PIECE_LINES and (rows := self._bulk(piece, first + start)):
                yield from self._converted()
                yield rows
            else:
                for number, line in enumerate(piece, first + start):
                    self._take(number, line)
        yield from self._converted()

    def finish(self) -> Iterator[Rows]:
        while self._record:
            self._abandon_record()
        self._settle_words(None)
        yield from self._converted()

    def _bulk(self, lines: list[str], first: int) -> Rows | None:
        width = len(self._names)
        if self._record or self._words or self._foreign or not lines:
            return None
        flat = line_cells.split_all(lines, self._delimiter, width)
        if flat is None or not self._filter.passes_all(flat, width):
            return None
        if self._converter.has_labels and self._wanted and self._wanted[0] in flat:
            return None
        if self._delimiter == SPACES:
            # A line of a log may have the right number of words, and a number in the right place.
            others = (flat[at::width] for at, number in enumerate(self._numeric) if number)
            if any(plain_floats(column) is None for column in others):
                return None
        places = range(first, first + len(lines))
        return self._quick(from_flat(places, flat), flat[-width])

    def _quick(self, block: Block, last_first: str) -> Rows | None:
        if order := self._order:
            take = block.cells
            block = Block(block.places, lambda ats, rows: take([order[a] for a in ats], rows))
        if rows := self._converter.quick(block):
            self._last_first, self._gap, self._double_spaced = last_first, False, False
        return rows

    def _take(self, number: int, line: str) -> None:
        if not self._record and line_cells.is_filler(line):
            self._gap = True
        elif not self._record and line_cells.is_comment(line):
            self._comment(number, line)
        elif cells := self._join_record(number, line):
            number, line = self._record[0][0], " ".join(text for _, text in self._record)
            self._record = []
            self._settle_words(cells)
            if self._repeats_header(line):
                return
            if self._may_be_header(cells):
                self._words = _Words(number, line, cells, self._gap and not self._double_spaced)
            else:
                self._keep(number, line, cells)

    def _join_record(self, number: int, line: str) -> list[str] | None:
        """Return the cells of the row that this line completes, if it does."""
        record = self._record
        record.append((number, line))
        cells = line_cells.split(" ".join(text for _, text in record), self._delimiter)
        if cells is None:
            # A line that is a row by itself shows the open quote to be a stray one.
            alone = line_cells.split(line, self._delimiter) if len(record) > 1 else None
            row = alone and fit(alone, len(self._names))
            stray = bool(row and any(self._numeric) and is_data(row, self._numeric))
            if stray or self._delimiter == SPACES or len(record) > _MAX_RECORD_LINES:
                self._abandon_record()
        elif not cells or (len(record) > 1 and self._row(cells) is None):
            self._abandon_record()
            return None
        return cells

    def _abandon_record(self) -> None:
        """Give up on a quote that does not close: its line is lost, but not those after it."""
        (number, line), *rest = self._record
        self._record = []
        self._tally.add("skipped", number, line)
        for number, line in rest:
            self._take(number, line)

    def _keep(self, number: int, line: str, cells: list[str]) -> None:
        if self._foreign or (row := self._row(cells)) is None:
            self._tally.add("skipped", number, line)
            self._gap = True
            return
        self._kept.append((number, [row[at] for at in self._order] if self._order else row))
        self._last_first, self._gap, self._double_spaced = row[0], False, self._gap

    def _row(self, cells: list[str]) -> list[str] | None:
        width = len(self._names)
        if self._shortest <= len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        row = fit(cells, width)
        if row is None or not self._filter.passes(row):
            return None
        if self._delimiter == SPACES and not is_data(row, self._numeric):
            # One bad cell makes a bad row; more make a line of something else.
            bad = [
                at for at, cell in enumerate(row) if self._numeric[at] and not looks_numeric(cell)
            ]
            if len(bad) > 1 or bad[0] not in self._used:
                return None
        return row

    def _comment(self, number: int, line: str) -> None:
        # With text in the first column, "#general,12" may be a row: never drop it in silence.
        cells = line_cells.split(line, self._delimiter)
        if self._repeats_header(line) or self._numeric[0] or not cells or cells[0] in ("#", "//"):
            return
        row = fit(cells, len(self._names))
        if row and any(self._numeric) and is_data(row, self._numeric):
            self._tally.add("skipped", number, line)

    def _repeats_header(self, line: str) -> bool:
        """Follow the same names in any order, as in files that were joined."""
        if not self._wanted or self._wanted[0] not in line:
            return False
        for names in line_cells.header_readings(line, self._delimiter):
            if (row := fit(names, len(self._names))) and sorted(row) == sorted(self._names):
                self._switch(row)
                return True
        return False

    def _may_be_header(self, cells: list[str]) -> bool:
        words = [cell for cell in cells if not is_missing_text(cell)]
        if len(words) < 2 or cells[0] in self._firsts or not any(self._numeric):
            return False
        return not any(map(looks_numeric, words))

    def _settle_words(self, below: list[str] | None) -> None:
        words, self._words = self._words, None
        if words is None:
            return
        if below is None or not self._heads_table(words, below):
            self._keep(words.number, words.line, words.cells)
        elif self._wanted and Names(words.cells).has(self._wanted):
            self._switch(words.cells)
        else:
            self._foreign = True
            self._tally.add("skipped", words.number, words.line)

    def _heads_table(self, words: _Words, below: list[str]) -> bool:
        names = words.cells
        if len(below) != len(names) or not any(map(looks_numeric, below)):
            return False
        same_start = bool(names[0]) and names[0] == self._names[0]
        if len(names) != len(self._names):
            # Rows of that width could never pass for ours, so only a wanted table matters.
            return same_start and bool(self._wanted) and Names(names).has(self._wanted)
        if self._delimiter != SPACES:
            return same_start or words.after_gap
        # Between words, any message may have the table's width. Time that goes on unmasks it.
        now, before = parse_number(below[0], "."), parse_number(self._last_first, ".")
        goes_on = self._table.rising and now is not None and before is not None and now > before
        akin = same_start and len(set(names) & set(self._names)) > 1
        return akin or (words.after_gap and (same_start or not goes_on))

    def _switch(self, names: list[str]) -> None:
        self._foreign = False
        if names != self._names:
            was_numeric = dict(zip(self._names, self._numeric, strict=True))
            index, used = Names(names), self._table.selection.used
            self._order = [
                (index.find(name) or 0) if at in used else 0
                for at, name in enumerate(self._table.layout.names)
            ]
            self._used = {self._order[at] for at in used}
            if names[0] != self._names[0]:
                self._filter = replace(self._filter, numbered=False)
            self._names, self._numeric = names, [was_numeric.get(name, False) for name in names]
            self._shortest = len(names)

    def _converted(self) -> Iterator[Rows]:
        kept, self._kept = self._kept, []
        if kept:
            yield self._converter.convert(from_rows(*zip(*kept, strict=True)))
