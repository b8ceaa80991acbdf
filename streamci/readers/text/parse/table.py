"""Reads the rows of a table whose layout is known."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from streamci.readers.base.blocks import Block, from_flat, from_rows
from streamci.readers.base.numbers import is_missing_text, looks_numeric, loose_float
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.conversion import Converter
from streamci.readers.text import cells as line_cells
from streamci.readers.text.cells import SPACES
from streamci.readers.text.layout import Table, fit, is_data
from streamci.readers.text.pairs import Record, Records
from streamci.readers.text.parse.bulk import Lines
from streamci.readers.text.parse.gate import RECORD, Gate, Row
from streamci.readers.text.parse.section import Section

_PIECE_LINES, _PIECE_CELLS = 256, 8192
_MAX_QUOTED_LINES = 200
_SENTENCE = re.compile(r"\s*[A-Z][a-z]+(\s[a-z]{2,})+\W*")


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
        layout = table.layout
        self._table, self._converter, self._tally = table, converter, tally
        self._delimiter, self._firsts = layout.delimiter, {row[0] for row in layout.rows}
        self._section, self._gate = Section(table), Gate(table, tally)
        self._keys = layout.pairs.keys if layout.pairs else layout.names
        self._records = Records(self._keys, layout.pairs.lead if layout.pairs else None)
        self._quoted: list[tuple[int, str]] = []
        """The lines of a row whose quote is still open."""
        self._words: _Words | None = None
        self._foreign = bool(layout.pairs)
        """Whether the current rows belong to another table, without the wanted columns."""
        self._foreign_width = 0
        """The width of another table whose rows could not pass for whole ones of this."""
        self._comment_words = 0
        """The length of the comment above this line, which may be another table's header."""
        self._gap = self._double_spaced = self._after_text = False
        self._width = layout.width
        """The number of cells in the last row."""
        self._block_rows = self._block_size = 0

    def at_once(self, text: str, places: range) -> Rows | None:
        """Return the rows of regular lines, the quickest way, or else None."""
        converter, section = self._converter, self._section
        if not (places and self._is_idle) or section.order or self._width <= section.last_used:
            return None
        if converter.needs_text and (self._delimiter == SPACES or not converter.needs_numbers):
            return None
        if not converter.numbers.takes_points(text):
            return None
        lines = Lines(text, places, self._delimiter, self._width)
        if not ((block := lines.block()) and section.takes_firsts(lines.first_words())):
            return None
        last_line = text[text.rfind("\n", 0, -1) + 1 : -1].lstrip(" ")
        return self._quick(block, last_line.partition(self._delimiter)[0])

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        """Yield the rows of ``lines``, the first of which has the number ``first``."""
        if rows := self._bulk(lines, first):
            yield rows
            return
        size = max(1, min(_PIECE_LINES, _PIECE_CELLS // self._width))
        for start in range(0, len(lines), size):
            piece = lines[start : start + size]
            places = range(first + start, first + start + len(piece))
            if len(lines) > size and (
                rows := self.at_once("\n".join([*piece, ""]), places)
                or self._bulk(piece, places.start)
            ):
                yield rows
            else:
                for number, line in zip(places, piece, strict=True):
                    self._take(number, line)
                yield from self._converted()

    def finish(self) -> Iterator[Rows]:
        while self._quoted:
            self._abandon_quote()
        self._settle_words(None)
        self._offer_records(self._records.close())
        self._gate.finish()
        yield from self._converted()
        yield from self._converter.read(())

    @property
    def _is_idle(self) -> bool:
        busy = self._quoted or self._words or self._foreign or self._records.open
        return self._gate.is_idle and not (busy or self._table.layout.blocks)

    def _bulk(self, lines: list[str], first: int) -> Rows | None:
        if not (lines and self._is_idle):
            return None
        width, section = self._width, self._section
        flat = line_cells.split_all(lines, self._delimiter, width)
        if flat is None or not section.takes_all(flat, width):
            return None
        if self._converter.needs_text and section.wanted and section.wanted[0] in flat:
            return None
        block = from_flat(range(first, first + len(lines)), flat, section.order)
        return self._quick(block, flat[-width])

    def _quick(self, block: Block, last_first: str) -> Rows | None:
        if rows := self._converter.quick(block):
            self._gate.last, self._gap, self._double_spaced = last_first, False, False
            self._after_text = False
        return rows

    def _take(self, number: int, line: str) -> None:
        if not self._quoted and line_cells.is_filler(line):
            self._gap = True
            self._gate.interrupt(number, line)
        elif not self._quoted and line_cells.is_comment(line):
            self._comment(number, line)
        elif self._table.layout.pairs and self._is_record(number, line):
            pass
        elif cells := self._join_quoted(number, line):
            number, line = self._quoted[0][0], " ".join(text for _, text in self._quoted)
            self._quoted = []
            self._settle_words(cells)
            if self._repeats_header(number, line):
                return
            if self._may_be_header(cells):
                self._words = _Words(number, line, cells, self._gap and not self._double_spaced)
            else:
                self._keep(number, line, cells)

    def _join_quoted(self, number: int, line: str) -> list[str] | None:
        """Return the cells of the row that this line completes, if it does."""
        quoted, section = self._quoted, self._section
        quoted.append((number, line))
        cells = line_cells.split(" ".join(text for _, text in quoted), self._delimiter)
        if cells is None:
            # A line that is a row by itself shows the open quote to be a stray one.
            alone = line_cells.split(line, self._delimiter) if len(quoted) > 1 else None
            row = alone and fit(alone, len(section.names))
            stray = bool(row and any(section.numeric) and is_data(row, section.numeric))
            if stray or self._delimiter == SPACES or len(quoted) > _MAX_QUOTED_LINES:
                self._abandon_quote()
        elif not cells or (len(quoted) > 1 and section.whole_row(cells) is None):
            self._abandon_quote()
            return None
        return cells

    def _abandon_quote(self) -> None:
        """Give up on a quote that does not close: its line is lost, but not those after it."""
        (number, line), *rest = self._quoted
        self._quoted = []
        self._skip(number, line)
        for number, line in rest:
            self._take(number, line)

    def _skip(self, number: int, line: str) -> None:
        self._offer_records(self._records.close())
        self._tally.add("skipped", number, line)
        self._gate.interrupt(number, line)
        self._gap = self._after_text = True

    def _keep(self, number: int, line: str, cells: list[str]) -> None:
        section = self._section
        if self._heads_block(cells):
            self._tally.add("skipped", number, line)
            return
        if (
            ("=" in line or ":" in line)
            and section.lacks_numbers(cells)
            and self._is_record(number, line)
        ):
            return
        cells = section.apart(number, line, cells)
        row = section.whole_row(cells)
        is_new = row is None and len(cells) not in self._gate.shapes
        row = row or section.other_row(line, cells, is_new)
        if is_new and len(cells) == self._comment_words and self._falls_back(cells):
            self._foreign_width = len(cells)
        self._comment_words = 0
        heading = (
            line.lstrip()[:1].isalpha() and any(section.numeric) and line_cells.summary_word(line)
        )
        if row is None or heading or self._foreign or len(cells) == self._foreign_width:
            self._skip(number, line)
        else:
            # Among single numbers words are a bad value, and may be a heading as well.
            set_off = (self._gap and not self._double_spaced) or line.rstrip().endswith(":")
            self._offer(Row(number, line, section.ordered(row), len(cells)), is_new)
            if set_off and section.lacks_numbers(cells):
                self._gate.note_words(number, line)

    def _falls_back(self, cells: list[str]) -> bool:
        return self._table.rising and not loose_float(cells[0]) > loose_float(self._gate.last)

    def _offer(self, row: Row, is_new: bool) -> None:
        section, gate = self._section, self._gate
        self._offer_records(self._records.close())
        # A stray decimal comma also makes a longer row.
        gate.offer(row, is_new, row.shape > len(section.names) > 1 and self._delimiter != ",")
        if gate.passed and gate.passed[-1] is row:
            section.learn(row.line)
            self._gap, self._double_spaced, self._after_text = False, self._gap, False
            if row.shape == len(section.names) or row.shape in gate.shapes:
                self._width = row.shape

    def _heads_block(self, cells: list[str]) -> bool:
        blocks = self._table.layout.blocks
        if not blocks or not looks_numeric(cells[0]):
            return False
        # A block that was cut short shows in the numbers of its rows.
        astray = blocks.index is not None and cells[0] != str(blocks.index + self._block_rows)
        count = blocks.count(cells) if astray or self._block_rows >= self._block_size else None
        if count is None:
            self._block_rows += 1
        else:
            self._block_rows, self._block_size = 0, count
        return count is not None

    def _is_record(self, number: int, line: str) -> bool:
        if pairs := self._records.pairs(line):
            self._settle_words(None)
            self._offer_records(self._records.take(number, line, pairs))
            return True
        if spanned := self._records.spans(line):
            self._tally.add("skipped", number, line)
        return spanned

    def _offer_records(self, records: list[Record]) -> None:
        for record in records:
            cells = record.row(self._keys)
            if any(
                cells[at] for at in self._table.selection.columns.get("value", range(len(cells)))
            ):
                is_new = not self._table.layout.pairs and RECORD not in self._gate.shapes
                self._gate.offer(Row(record.place, record.line, cells, RECORD), is_new)
            else:
                self._tally.add("skipped", record.place, record.line)

    def _comment(self, number: int, line: str) -> None:
        if self._repeats_header(number, line):
            return
        if line_cells.summary_word(line):
            self._offer_records(self._records.close())
        self._gate.interrupt(number, line)
        self._comment_words = len(line_cells.split(line.lstrip("#/%!@ "), self._delimiter) or ())
        # With text in the first column, "#general,12" may be a row: never drop it in silence.
        cells, numeric = line_cells.split(line, self._delimiter), self._section.numeric
        if cells and not numeric[0] and cells[0] not in ("#", "//"):
            row = fit(cells, len(numeric))
            if row and any(numeric) and is_data(row, numeric):
                self._tally.add("skipped", number, line)

    def _repeats_header(self, number: int, line: str) -> bool:
        """Follow the same names in any order, as in files that were joined, or with more."""
        section = self._section
        if not section.wanted or section.wanted[0] not in line:
            return False
        for names in line_cells.header_readings(line, self._delimiter):
            row = fit(names, len(section.names))
            if row and sorted(row) == sorted(section.names):
                if len(row) == 1 and not line_cells.is_comment(line):
                    # A lone word may as well stand for a value that could not be had.
                    self._tally.add("skipped", number, line)
                return self._switch(number, row)
            if (
                line_cells.is_comment(line)
                and names[:1] == section.names[:1]
                and section.suits(names)
            ):
                return self._switch(number, names)
        return False

    def _may_be_header(self, cells: list[str]) -> bool:
        words = (cell for cell in cells if not is_missing_text(cell))
        if cells[0] in self._firsts or not any(self._section.numeric):
            return False
        return not any(map(looks_numeric, cells)) and len(list(words)) > 1

    def _settle_words(self, below: list[str] | None) -> None:
        words, self._words = self._words, None
        if words is None:
            return
        # Names with spaces in them may be told apart by the wider gaps between them.
        readings = line_cells.header_readings(words.line, self._delimiter)
        names = next((n for n in [words.cells, *readings] if len(n) == len(below or ())), [])
        suits = self._section.suits(names)
        if below is None or not self._heads_table(replace(words, cells=names), below, suits):
            self._keep(words.number, words.line, words.cells)
        elif suits:
            self._switch(words.number, names)
        else:
            self._skip(words.number, words.line)
            if len(below) == len(self._section.names):
                self._foreign = True
            else:
                self._foreign_width = len(below)

    def _heads_table(self, words: _Words, below: list[str], suits: bool) -> bool:
        names, own = words.cells, self._section.names
        if len(below) != len(names) or not any(map(looks_numeric, below)):
            return False
        same_start = bool(names[0]) and names[0] == own[0]
        if suits and (self._table.layout.pairs or (same_start and len(names) != len(own))):
            return True
        if self._delimiter != SPACES and len(names) == len(own):
            return same_start or words.after_gap
        # Between words, any message may have the table's width. Time that goes on unmasks it.
        goes_on = self._table.rising and not self._falls_back(below)
        if len(names) != self._width:
            message = goes_on or _SENTENCE.fullmatch(words.line)
            return same_start or (not message and (self._table.rising or words.after_gap))
        akin = same_start and len(set(names) & set(own)) > 1
        return akin or (words.after_gap and (same_start or not goes_on))

    def _switch(self, number: int, names: list[str]) -> bool:
        self._converter.headers += [number] * self._after_text
        self._offer_records(self._records.close())
        self._gate.restart()
        if names != self._section.names or self._table.layout.pairs:
            self._section, self._width = Section(self._table, names), len(names)
            self._gate.shapes &= {RECORD}
        self._foreign, self._foreign_width = False, 0
        return True

    def _converted(self) -> Iterator[Rows]:
        rows, self._gate.passed = self._gate.passed, []
        if rows:
            block = from_rows([row.place for row in rows], [row.cells for row in rows])
            yield self._converter.convert(block)
