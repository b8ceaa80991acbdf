"""Reads text as it arrives: holds back the first lines until their format is clear."""

import time
from collections.abc import Iterator, Sequence

from streamci.core.columns import slice_columns
from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.conversion import Converter
from streamci.readers.base.numbers import Numbers
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.tally import Tally
from streamci.readers.text.decoding import LineDecoder
from streamci.readers.text.guess.formats import MAX_SAMPLE_LINES, Guesser, Moment
from streamci.readers.text.layout import Format, Table
from streamci.readers.text.parse.records import RecordParser
from streamci.readers.text.parse.table import TableParser

PATIENCE_SECONDS = 0.3
"""How often a live input's first lines are examined."""

_FIRST_SAMPLE = 256
_MAX_SAMPLE_CHARACTERS = 16 << 20


class TextReader:
    """Turns the bytes of one file or pipe into rows.

    ``sample`` is the number of lines from which the format was found. Passing it to a new reader
    makes that one read the same bytes in the same way. ``names`` serve a table with no header.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        options: ReadOptions,
        tally: Tally,
        sample: int = 0,
        names: Sequence[str] = (),
    ) -> None:
        self.sample = sample
        self.names = list(names)
        self._fields, self._tally = fields, tally
        self._guesser = Guesser(fields, options, names)
        self._decoder = LineDecoder(options.encoding, self._guesser.wanted)
        self._parser: TableParser | RecordParser | None = None
        self._held: list[str] = []
        self._held_size = self._warmup = 0
        self._next_sample = sample or _FIRST_SAMPLE
        self._examined: tuple[float, int] | None = None
        if found := self._guesser.given():
            self._parser = self._parser_of(found)

    @property
    def waiting(self) -> int:
        """The number of lines held back because their format is not yet plain."""
        return len(self._held)

    def feed(self, data: bytes) -> Iterator[Rows]:
        """Yield the rows of the lines that ``data`` completes."""
        before = self._decoder.lines
        text = self._decoder.feed(data)
        table = self._parser if isinstance(self._parser, TableParser) else None
        if table and (rows := table.all_numbers(text, range(before + 1, self._decoder.lines + 1))):
            yield from self._past_warmup(iter([rows]))
        else:
            yield from self._take(text.split("\n")[:-1], before + 1)

    def hurry(self) -> Iterator[Rows]:
        """For a live input: yield the lines held back, if their format is already plain."""
        if self._parser or self.sample or not self._held:
            return
        # Lines that come close behind the first may show it to be a banner.
        when, count = self._examined = self._examined or (time.monotonic(), 0)
        if count < len(self._held) and time.monotonic() - when >= PATIENCE_SECONDS:
            self._examined = (time.monotonic(), len(self._held))
            yield from self._decide(len(self._held), "live")

    def finish(self, complete: bool = True) -> Iterator[Rows]:
        """Yield the last rows. Unless the input is ``complete``, an unended line is half a line."""
        lines = self._decoder.feed(b"", final=complete).split("\n")[:-1]
        first = self._decoder.lines - len(lines) + 1
        if (rest := self._decoder.rest()).strip():
            if complete:
                lines.append(rest)
            else:
                self._tally.add("skipped", self._decoder.lines + 1, rest)
        yield from self._take(lines, first)
        if self._parser is None:
            yield from self._decide(len(self._held), "last")
        if isinstance(self._parser, TableParser):
            yield from self._past_warmup(self._parser.finish())
        labels = {field.name for field in self._fields if field.type == "label"}
        if self._decoder.guessed and labels & self._tally.names.keys():
            self._tally.remark("not UTF-8, so labels were read as Windows-1252; see --encoding")

    def _take(self, lines: list[str], first: int) -> Iterator[Rows]:
        if self._parser:
            yield from self._past_warmup(self._parser.parse(lines, first))
            return
        self._held += lines
        self._held_size += sum(map(len, lines))
        while self._parser is None:
            bulky = self._held_size > _MAX_SAMPLE_CHARACTERS
            if len(self._held) < self._next_sample and not bulky:
                return
            count = min(self._next_sample, len(self._held))
            last = bulky or self.sample or count >= MAX_SAMPLE_LINES
            self._next_sample *= 4
            yield from self._decide(count, "last" if last else "early")
            if last and self._parser is None:
                raise InputError(f"the first {count} lines hold no data; pick it out with --match")

    def _decide(self, count: int, moment: Moment) -> Iterator[Rows]:
        if found := self._guesser.guess(self._held[:count], moment):
            self._parser = self._parser_of(found)
            held, self._held, self.sample = self._held, [], count
            yield from self._past_warmup(self._parser.parse(held[found.start :], found.start + 1))

    def _parser_of(self, found: Format) -> TableParser | RecordParser:
        doubt_points = isinstance(found, Table) and found.layout.delimiter == ";"
        numbers = Numbers(found.decimal, doubt_points)
        converter = Converter(found.selection, self._fields, numbers, self._tally)
        self._warmup = found.warmup
        for remark in found.remarks:
            self._tally.remark(remark)
        if not isinstance(found, Table):
            return RecordParser(found, converter, self._tally)
        self.names = found.layout.names
        for at in found.layout.strays:
            self._tally.add("skipped", at + 1, self._held[at])
        return TableParser(found, converter, self._tally)

    def _past_warmup(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        for size, columns in batches:
            dropped = min(size, self._warmup)
            self._warmup -= dropped
            self._tally.rows -= dropped
            if dropped < size:
                yield size - dropped, slice_columns(columns, dropped, size) if dropped else columns
