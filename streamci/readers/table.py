"""Reads the rows of a table whose layout is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamci.fields import Field
from streamci.readers import cells as line_cells
from streamci.readers.bulk import number_columns, plain_floats
from streamci.readers.cells import SPACES
from streamci.readers.choices import guesses, table_columns
from streamci.readers.conversion import Cells, Converter
from streamci.readers.layout import Layout, fit, is_data
from streamci.readers.numbers import (
    Numbers,
    is_missing_text,
    looks_numeric,
    parse_number,
)
from streamci.readers.options import ReadOptions, Rows
from streamci.readers.sections import RowFilter, first_column_steps
from streamci.readers.selection import find_column, has_names, names_of
from streamci.readers.tally import Tally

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

    def __init__(
        self, layout: Layout, fields: Sequence[Field], options: ReadOptions, tally: Tally
    ) -> None:
        self._delimiter = layout.delimiter
        self._names, self._numeric = layout.names, layout.numeric
        self._tally = tally
        self._selected = table_columns(layout, fields, options)
        labels = {field.name for field in fields if field.type == "label"}
        self._labels = [name for name in self._selected if name in labels]
        label_columns = {self._selected[name][0] for name in self._labels}
        used = {at for ats in self._selected.values() for at in ats}
        self._filter = RowFilter(layout, used, label_columns, bool(options.columns))
        tally.names = names_of(self._selected, layout.names)
        self._wanted = [name for names in tally.names.values() for name in names if name]
        self._firsts = {row[0] for row in layout.rows}
        self._rising = min(first_column_steps(layout), default=-1) >= 0
        # Cells may be left off the end of a row only where some of the first rows lack them.
        lengths = (max((at + 1 for at, c in enumerate(row) if c), default=0) for row in layout.rows)
        shortest = sorted(lengths)[len(layout.rows) // 10 :][:2]
        self._shortest = shortest[-1] if shortest and self._delimiter != SPACES else layout.width
        numbers = Numbers(options.decimal, doubt_points=self._delimiter == ";")
        for columns in (used - label_columns, [at for at, is_ in enumerate(layout.numeric) if is_]):
            numbers.learn(row[at] for row in layout.rows for at in columns)
        self._converter = Converter(fields, numbers, tally)
        for remark in guesses(layout, fields, options, self._selected, numbers.decimal):
            tally.remark(remark)

        self._kept: list[tuple[int, Cells]] = []
        self._record: list[tuple[int, str]] = []
        """The lines of a row whose quote is still open."""
        self._words: _Words | None = None
        self._foreign = False
        """Whether the current rows belong to another table, without the wanted columns."""
        self._last_first = ""
        self._gap = self._double_spaced = False

    def all_numbers(self, text: str, count: int) -> Rows | None:
        """Return the rows of ``count`` lines of plain numbers, the quickest way, or else None."""
        busy = self._record or self._words or self._foreign
        if busy or self._labels or not count or not self._converter.numbers.takes_points(text):
            return None
        used = {at for ats in self._selected.values() for at in ats}
        if self._delimiter == SPACES:
            used = set(range(len(self._names)))
        found = number_columns(text, count, self._delimiter, len(self._names), used)
        if found is None:
            return None
        last_line = text[text.rfind("\n", 0, -1) + 1 : -1]
        self._last_first = last_line.partition(self._delimiter)[0]
        self._gap = self._double_spaced = False
        cells = {name: [found[at] for at in ats] for name, ats in self._selected.items()}
        return self._converter.quick(cells, count)

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        """Yield the rows of ``lines``, the first of which has the number ``first``."""
        if rows := self._bulk(lines):
            yield rows
            return
        for start in range(0, len(lines), _PIECE_LINES):
            piece = lines[start : start + _PIECE_LINES]
            if len(lines) > _PIECE_LINES and (rows := self._bulk(piece)):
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

    def _bulk(self, lines: list[str]) -> Rows | None:
        width = len(self._names)
        if self._record or self._words or self._foreign or not lines:
            return None
        flat = line_cells.split_all(lines, self._delimiter, width)
        if flat is None or not self._filter.passes_all(flat, width):
            return None
        cells = {name: [flat[at::width] for at in ats] for name, ats in self._selected.items()}
        for name in self._labels:
            if self._names[self._selected[name][0]] in cells[name][0]:
                return None
        if self._delimiter == SPACES:
            # A line of a log may have the right number of words, and a number in the right place.
            others = (flat[at::width] for at, number in enumerate(self._numeric) if number)
            if any(plain_floats(column) is None for column in others):
                return None
        if rows := self._converter.quick(cells, len(lines)):
            self._last_first, self._gap, self._double_spaced = flat[-width], False, False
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
        self._kept.append(
            (number, {f: [row[at] for at in ats] for f, ats in self._selected.items()})
        )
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
            if len(bad) > 1 or not any(bad[0] in ats for ats in self._selected.values()):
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
        elif self._wanted and has_names(self._wanted, words.cells):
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
            return same_start and bool(self._wanted) and has_names(self._wanted, names)
        if self._delimiter != SPACES:
            return same_start or words.after_gap
        # Between words, any message may have the table's width. Time that goes on unmasks it.
        now, before = parse_number(below[0], "."), parse_number(self._last_first, ".")
        goes_on = self._rising and now is not None and before is not None and now > before
        akin = same_start and len(set(names) & set(self._names)) > 1
        return akin or (words.after_gap and (same_start or not goes_on))

    def _switch(self, names: list[str]) -> None:
        self._foreign = False
        if names != self._names:
            was_numeric = dict(zip(self._names, self._numeric, strict=True))
            self._selected = {
                field: [find_column(self._names[at], names) or 0 for at in ats]
                for field, ats in self._selected.items()
            }
            if names[0] != self._names[0]:
                self._filter.forget_first_column()
            self._names, self._numeric = names, [was_numeric.get(name, False) for name in names]
            self._shortest = len(names)

    def _converted(self) -> Iterator[Rows]:
        kept, self._kept = self._kept, []
        if kept:
            cells = {
                name: [[row[name][part] for _, row in kept] for part in range(len(ats))]
                for name, ats in self._selected.items()
            }
            yield self._converter.convert(cells, [number for number, _ in kept])
