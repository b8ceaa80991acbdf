"""Reads text as it arrives: holds back the first lines until their format is clear."""

import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from streamci.errors import InputError
from streamci.fields import Field
from streamci.notes import note
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.tally import Tally
from streamci.readers.columns.selection import Chooser
from streamci.readers.conversion import Converter
from streamci.readers.text.cells import SPACES, is_comment, is_content
from streamci.readers.text.decoding import LineDecoder
from streamci.readers.text.document import DocumentParser, is_json, starts_document
from streamci.readers.text.ending import COMPARED_LINES, is_cut
from streamci.readers.text.guess.formats import MAX_SAMPLE_LINES, Guesser, Moment
from streamci.readers.text.layout import Format, JsonLines, Table
from streamci.readers.text.parse.records import RecordParser
from streamci.readers.text.parse.table import TableParser

PATIENCE_SECONDS = 0.3
"""How often a live input's first lines are examined."""

_FIRST_SAMPLE = 256
_RECENT = 1 << 14
_ROOM = 1024
"""Characters for each line of a sample."""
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
        self._tally = tally
        self._asked = Chooser(fields, options, tally)
        self._guesser = Guesser(self._asked, names)
        self._decoder = LineDecoder(options.encoding, self._asked.wanted)
        self._parser: TableParser | RecordParser | DocumentParser | None = None
        self._recent = ""
        """The end of the text so far."""
        self._delimiter = ""
        self._held: list[str] = []
        self._held_size = 0
        self._next_sample = sample or _FIRST_SAMPLE
        self._examined: tuple[float, int] | None = None
        if found := self._guesser.given():
            self._parser = self._parser_of(found)

    @property
    def waiting(self) -> int:
        """The number of lines held back because their format is not yet plain."""
        return len(self._held)

    def feed(self, data: bytes, final: bool = False) -> Iterator[Rows]:
        """Yield the rows of the lines that ``data`` completes."""
        before = self._decoder.lines
        text = self._decoder.feed(data, final)
        self._recent = (self._recent + text[-_RECENT:])[-_RECENT:]
        yield from self._read(text, range(before + 1, self._decoder.lines + 1))

    def hurry(self) -> Iterator[Rows]:
        """For a live input: yield the lines held back, if their format is already plain."""
        if self._parser or self.sample or not self._held:
            return
        # Lines that come close behind the first may show it to be a banner.
        when, count = self._examined = self._examined or (time.monotonic(), 0)
        if count < len(self._held) and time.monotonic() - when >= PATIENCE_SECONDS:
            self._examined = (time.monotonic(), len(self._held))
            yield from self._decide(self._held, "live")

    def finish(self, complete: bool = True) -> Iterator[Rows]:
        """Yield the last rows. Unless the input is ``complete``, an unended line is half a line."""
        yield from self.feed(b"", final=complete)
        rest, number = self._decoder.rest(), self._decoder.lines + 1
        last = [rest] if rest.strip() else []
        if self._parser is None:
            yield from self._decide(self._held + last * complete, "last")
        is_document = isinstance(self._parser, DocumentParser)
        if last and not is_document and (not complete or self._is_cut(rest)):
            self._tally.add("cut", number, rest)
        elif self._parser:
            yield from self._take(last, number)
        if self._parser:
            yield from _filled(self._parser.finish())
        labels = {field.name for field in self._asked.fields if field.type == "label"}
        if self._decoder.guessed and labels & self._tally.names.keys():
            self._tally.remark(note("not-utf-8"))

    def _read(self, text: str, places: range) -> Iterator[Rows]:
        if isinstance(self._parser, TableParser) and (rows := self._parser.at_once(text, places)):
            return _filled([rows])
        return self._take(text.split("\n")[:-1], places.start)

    def _take(self, lines: list[str], first: int) -> Iterator[Rows]:
        if self._parser:
            yield from _filled(self._parser.parse(lines, first))
            return
        self._held += lines
        self._held_size += sum(map(len, lines))
        while self._parser is None:
            bulky = self._held_size > _MAX_SAMPLE_CHARACTERS
            count = self._sample_size() or (len(self._held) if bulky else 0)
            if not count:
                return
            last = bulky or self.sample or count >= MAX_SAMPLE_LINES
            self._next_sample *= 4
            yield from self._decide(self._held[:count], "last" if last else "early")
            if last and self._parser is None:
                raise InputError(f"the first {count} lines hold no data; pick it out with --match")

    def _sample_size(self) -> int:
        """Return the number of lines to examine next, or 0 until they have come."""
        wanted = self._next_sample
        if not self.sample and self._held_size > wanted * _ROOM:
            # Of very long lines, a few are enough.
            sizes = enumerate(accumulate(map(len, self._held)), 1)
            wanted = min(wanted, next(count for count, size in sizes if size > wanted * _ROOM))
        return wanted if wanted <= len(self._held) else 0

    def _is_cut(self, line: str) -> bool:
        before = self._recent.split("\n")[len(self._recent) == _RECENT : -1]
        before = [text for text in before if any(map(str.isdigit, text)) and not is_comment(text)]
        if not (self._delimiter and is_content(line)):
            return False
        return is_cut(line, before[-COMPARED_LINES:], self._delimiter)

    def _decide(self, sample: list[str], moment: Moment) -> Iterator[Rows]:
        content = list(filter(is_json, sample))
        if starts_document(content, self._asked):
            # A second line may yet show the first to be a record of JSON Lines.
            if moment != "last" and len(content) < 3:
                return
            self._parser, start = DocumentParser(self._asked), 0
        elif found := self._guesser.guess(sample, moment):
            self._parser, start = self._parser_of(found), found.start
        else:
            return
        held, self._held, self.sample = self._held, [], len(sample)
        yield from self._read("\n".join([*held[start:], ""]), range(start + 1, len(held) + 1))

    def _parser_of(self, found: Format) -> TableParser | RecordParser:
        converter = Converter(self._asked, found.selection, found.numbers, found.warmup)
        if not isinstance(found, Table):
            self._delimiter = "" if isinstance(found, JsonLines) else SPACES
            return RecordParser(found, converter, self._tally)
        self.names, self._delimiter = found.layout.names, found.layout.delimiter
        for at in found.layout.strays:
            self._tally.add("skipped", at + 1, self._held[at])
        return TableParser(found, converter, self._tally)


def _filled(batches: Iterable[Rows]) -> Iterator[Rows]:
    return (rows for rows in batches if rows[0])
