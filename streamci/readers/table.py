"""Reads the rows of a table whose layout is known."""

import csv
from collections.abc import Iterator, Sequence
from operator import methodcaller

from streamci.fields import Field
from streamci.readers import cells as line_cells
from streamci.readers.cells import SPACES, WHOLE_LINE
from streamci.readers.conversion import Cells, Converter
from streamci.readers.layout import Layout, fit, is_data
from streamci.readers.numbers import Numbers, looks_numeric, plain_floats
from streamci.readers.options import ReadOptions, Rows
from streamci.readers.selection import find_column, has_names, parse_choices, select
from streamci.readers.tally import Tally

_PIECE_LINES = 256
_MAX_RECORD_LINES = 200
_TOTALS = ("total", "totals", "grand total", "subtotal")
_SUMMARIES = (*_TOTALS, "sum", "mean", "average", "avg", "median", "min", "max", "count", "std")


class TableParser:
    """Regular blocks are split in bulk; a block with anything odd is read line by line."""

    def __init__(
        self, layout: Layout, fields: Sequence[Field], options: ReadOptions, tally: Tally
    ) -> None:
        self._delimiter = layout.delimiter
        self._names, self._numeric = layout.names, layout.numeric
        self._tally = tally
        chosen = parse_choices(fields, options.columns)
        self._selected = select(fields, chosen, layout.names, layout.numeric)
        tally.names = {
            name: [layout.names[at] for at in ats] for name, ats in self._selected.items()
        }
        labels = {field.name for field in fields if field.type == "label"}
        self._labels = [name for name in self._selected if name in labels]
        self._wanted = [name for names in tally.names.values() for name in names if name]
        self._foreign = False
        """Whether the current rows belong to another table, without the wanted columns."""
        self._record: list[tuple[int, str]] = []
        # Cells may be left off the end of a row only where some of the first rows lack them.
        lengths = (max((at + 1 for at, c in enumerate(row) if c), default=0) for row in layout.rows)
        shortest = sorted(lengths)[len(layout.rows) // 10 :][:2]
        self._shortest = shortest[-1] if shortest and self._delimiter != SPACES else layout.width
        self._summaries = self._summary_words(layout)
        numbers = Numbers(options.decimal, doubt_points=self._delimiter == ";")
        own = [at for name, ats in self._selected.items() if name not in labels for at in ats]
        for columns in (own, [at for at, number in enumerate(layout.numeric) if number]):
            numbers.learn(row[at] for row in layout.rows for at in columns)
        inferred = numbers.decimal == "," and not options.decimal and not layout.named
        if inferred and self._delimiter == WHOLE_LINE:
            tally.remark("read as one column with decimal commas; else give --delimiter ,")
        self._converter = Converter(fields, numbers, tally)

    def _summary_words(self, layout: Layout) -> set[str]:
        """Return the first cells that mark a row as a spreadsheet's total."""
        is_label = any(self._selected[name] == [0] for name in self._labels)
        common = [row[0].casefold().rstrip(":") for row in layout.rows]
        words = [w for w in (_TOTALS if is_label else _SUMMARIES) if common.count(w) < 2]
        forms = {form for w in words for form in (w, w.upper(), w.title(), w.capitalize())}
        return forms | {form + ":" for form in forms} if layout.width > 1 else set()

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        """Yield the rows of ``lines``, the first of which has the number ``first``."""
        if rows := self._bulk(lines):
            yield rows
            return
        kept: list[tuple[int, Cells]] = []
        for start in range(0, len(lines), _PIECE_LINES):
            piece = lines[start : start + _PIECE_LINES]
            if len(lines) > _PIECE_LINES and (rows := self._bulk(piece)):
                yield from self._converted(kept)
                yield rows
            else:
                for number, line in enumerate(piece, first + start):
                    self._take(number, line, kept)
        yield from self._converted(kept)

    def finish(self) -> Iterator[Rows]:
        kept: list[tuple[int, Cells]] = []
        while self._record:
            self._abandon_record(kept)
        yield from self._converted(kept)

    def _bulk(self, lines: list[str]) -> Rows | None:
        width, delimiter = len(self._names), self._delimiter
        if self._record or self._foreign or not lines:
            return None
        flat = lines if delimiter == WHOLE_LINE else self._flatten(lines)
        if flat is None:
            return None
        if self._summaries and not self._summaries.isdisjoint(flat[::width]):
            return None
        cells = {name: [flat[at::width] for at in ats] for name, ats in self._selected.items()}
        for name in self._labels:
            if self._names[self._selected[name][0]] in cells[name][0]:
                return None
        if delimiter == SPACES:
            # A line of a log may have the right number of words, and a number in the right place.
            others = (flat[at::width] for at, number in enumerate(self._numeric) if number)
            if any(plain_floats(column) is None for column in others):
                return None
        return self._converter.quick(cells, len(lines))

    def _flatten(self, lines: list[str]) -> list[str] | None:
        """Return all cells in one list, if no line is a comment and each has the table's width."""
        width, delimiter = len(self._names), self._delimiter
        text = delimiter.join(lines)
        if any(mark in text for mark in "#@%!/") and any(map(line_cells.is_comment, lines)):
            return None
        if '"' not in text and delimiter != SPACES:
            counts = set(map(methodcaller("count", delimiter), lines))
            return text.split(delimiter) if counts == {width - 1} else None
        if '"' not in text:
            return text.split() if set(map(len, map(str.split, lines))) == {width} else None
        rows = list(csv.reader([*lines, ""], delimiter=delimiter, skipinitialspace=True))[:-1]
        if len(rows) != len(lines) or set(map(len, rows)) != {width}:
            return None
        return [cell for row in rows for cell in row]

    def _take(self, number: int, line: str, kept: list[tuple[int, Cells]]) -> None:
        if not self._record and line_cells.is_filler(line):
            return
        if not self._record and line_cells.is_comment(line):
            self._comment(number, line)
            return
        self._record.append((number, line))
        number, line = self._record[0][0], " ".join(text for _, text in self._record)
        cells = line_cells.split(line, self._delimiter)
        if cells is None:
            if self._delimiter == SPACES or len(self._record) > _MAX_RECORD_LINES:
                self._abandon_record(kept)
            return
        row = self._row(cells)
        if row is None and len(self._record) > 1:
            self._abandon_record(kept)
            return
        self._record = []
        if not any(map(looks_numeric, cells)) and self._is_header(line):
            return
        if row is None or self._foreign:
            self._tally.add("skipped", number, line)
        else:
            kept.append((number, {f: [row[at] for at in ats] for f, ats in self._selected.items()}))

    def _abandon_record(self, kept: list[tuple[int, Cells]]) -> None:
        """Give up on a quote that does not close: its line is lost, but not those after it."""
        (number, line), *rest = self._record
        self._record = []
        self._tally.add("skipped", number, line)
        for number, line in rest:
            self._take(number, line, kept)

    def _row(self, cells: list[str]) -> list[str] | None:
        width = len(self._names)
        if self._shortest <= len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        row = fit(cells, width)
        if row is None or row[0] in self._summaries:
            return None
        if self._delimiter == SPACES and not is_data(row, self._numeric):
            # One bad cell makes a bad row; more make a line of something else.
            pairs = zip(row, self._numeric, strict=True)
            bad = [
                at for at, (cell, number) in enumerate(pairs) if number and not looks_numeric(cell)
            ]
            if len(bad) > 1 or not any(bad[0] in ats for ats in self._selected.values()):
                return None
        return row

    def _comment(self, number: int, line: str) -> None:
        # With text in the first column, "#general,12" may be a row: never drop it in silence.
        cells = line_cells.split(line, self._delimiter)
        if self._is_header(line) or self._numeric[0] or not cells or cells[0] in ("#", "//"):
            return
        row = fit(cells, len(self._names))
        if row and any(self._numeric) and is_data(row, self._numeric):
            self._tally.add("skipped", number, line)

    def _is_header(self, line: str) -> bool:
        """Follow a header that comes again, as in joined files or a log of several runs."""
        if not self._wanted:
            return False
        readings = line_cells.header_readings(line, self._delimiter)
        for names in readings:
            if names[: len(self._names)] == self._names and not any(names[len(self._names) :]):
                self._foreign = False
                return True
        if line_cells.is_comment(line):
            return False
        for names in readings:
            shared = sum(name in self._names for name in names if name)
            if has_names(self._wanted, names) and (2 * shared >= len(names) or self._starts(names)):
                self._switch(names)
                return True
        self._foreign |= len(readings[0]) > 1 and self._starts(readings[0]) if readings else False
        return False

    def _starts(self, names: list[str]) -> bool:
        return bool(names[0]) and names[0] == self._names[0]

    def _switch(self, names: list[str]) -> None:
        was_numeric = dict(zip(self._names, self._numeric, strict=True))
        self._selected = {
            field: [find_column(self._names[at], names) or 0 for at in ats]
            for field, ats in self._selected.items()
        }
        self._names, self._numeric = names, [was_numeric.get(name, False) for name in names]
        self._shortest, self._foreign = len(names), False

    def _converted(self, kept: list[tuple[int, Cells]]) -> Iterator[Rows]:
        if kept:
            cells = {
                name: [[row[name][part] for _, row in kept] for part in range(len(ats))]
                for name, ats in self._selected.items()
            }
            places = [number for number, _ in kept]
            kept.clear()
            yield self._converter.convert(cells, places)
