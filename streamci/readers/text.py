"""Reads text as it arrives: holds back the first lines until their format is clear."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamci.core.columns import slice_columns
from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.cells import SPACES, is_comment, is_filler, split
from streamci.readers.decoding import LineDecoder
from streamci.readers.detection import find_layout
from streamci.readers.layout import Layout, fit
from streamci.readers.options import ReadOptions, Rows
from streamci.readers.records import JsonParser, MatchParser, json_record
from streamci.readers.selection import parse_choices, wanted_names
from streamci.readers.stan import warmup_rows
from streamci.readers.table import TableParser
from streamci.readers.tally import Tally

PATIENCE_SECONDS = 0.3
"""How often a live input's first lines are examined."""

_FIRST_SAMPLE = 256
_MAX_SAMPLE_LINES = 1 << 16
_MAX_SAMPLE_CHARACTERS = 16 << 20
_CONVINCING_ROWS = 100
_LIVE_ROWS = 10
_FEW_ROWS = 3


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
        self._fields, self._options, self._tally = fields, options, tally
        chosen = parse_choices(fields, options.columns)
        self._wanted = wanted_names(fields, chosen)
        self._needs_numbers = any(f.type != "label" and f.required for f in fields)
        self._decoder = LineDecoder(options.encoding, self._wanted)
        self._parser: TableParser | JsonParser | MatchParser | None = None
        if options.match is not None:
            self._parser = MatchParser(fields, options, tally)
        self._held: list[str] = []
        self._held_size = self._warmup = 0
        self._next_sample = sample or _FIRST_SAMPLE
        self._examined: tuple[float, int] | None = None

    @property
    def waiting(self) -> int:
        """The number of lines held back because their format is not yet plain."""
        return len(self._held)

    def feed(self, data: bytes) -> Iterator[Rows]:
        """Yield the rows of the lines that ``data`` completes."""
        before = self._decoder.lines
        text = self._decoder.feed(data)
        table = self._parser if isinstance(self._parser, TableParser) else None
        if table and (rows := table.all_numbers(text, self._decoder.lines - before)):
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
        if self._parser:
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
            last = bulky or self.sample or count >= _MAX_SAMPLE_LINES
            self._next_sample *= 4
            yield from self._decide(count, "last" if last else "early")
            if last and self._parser is None:
                raise InputError(f"the first {count} lines hold no data; pick it out with --match")

    def _decide(self, count: int, moment: str) -> Iterator[Rows]:
        """Find the format from ``count`` lines. Before the ``last`` moment, doubt means waiting."""
        lines = self._held[:count]
        content = [line for line in lines if not is_filler(line) and not is_comment(line)]
        start, strays = 0, tuple[int, ...]()
        try:
            if records := self._json_sample(content):
                parser = JsonParser(records, self._fields, self._options, self._tally)
                # The first record may be an announcement, with a seed as its only number.
                if parser.guessed and moment == "live" and len(records) < _FEW_ROWS:
                    return
                self._parser = parser
                start = next(at for at, line in enumerate(lines) if json_record(line) is not None)
            elif layout := self._layout(lines, content, moment):
                self._parser = TableParser(layout, self._fields, self._options, self._tally)
                start, strays, self.names = layout.start, layout.strays, layout.names
        except InputError:
            # Output that opens with a table of its settings may yet come to the wanted one.
            patient = _MAX_SAMPLE_LINES // 16 if moment == "early" else 10 * _LIVE_ROWS
            if moment == "last" or len(content) >= patient:
                raise
        if self._parser is None:
            return
        for at in strays:
            self._tally.add("skipped", at + 1, lines[at])
        held, self._held, self.sample = self._held, [], count
        if warmup := warmup_rows(lines[:start]):
            self._warmup = warmup
            self._tally.remark(f"the first {warmup:,} rows are Stan's warm-up, and were left out")
        yield from self._past_warmup(self._parser.parse(held[start:], start + 1))

    def _past_warmup(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        for size, columns in batches:
            dropped = min(size, self._warmup)
            self._warmup -= dropped
            self._tally.rows -= dropped
            if dropped < size:
                yield size - dropped, slice_columns(columns, dropped, size) if dropped else columns

    def _json_sample(self, content: list[str]) -> list[dict[str, object]]:
        bracketed = [line for line in content if line.lstrip()[:1] in "{["]
        records = [record for line in bracketed if (record := json_record(line))]
        if records and (2 * len(records) >= len(content) or content[-1].lstrip()[:1] == "{"):
            return records
        opening = "".join("".join(content[:3]).split())
        if opening.startswith(("[{", '{"')) and not records:
            raise InputError(
                "this is not JSON Lines, which has one whole object on each line; convert a JSON"
                " document with, for example, jq -c '.[]'"
            )
        return []

    def _layout(self, lines: list[str], content: list[str], moment: str) -> Layout | None:
        layout = find_layout(lines, self._wanted, self._needs_numbers, self._options)
        if layout is None:
            if moment == "last" and len(content) > 1:
                raise InputError(
                    "no column of numbers was found; check the file, or pick values out of its"
                    " lines with --match"
                )
            return None
        if not any(layout.names) and len(self.names) == layout.width:
            layout = replace(layout, names=self.names)
        if moment == "last" or layout.named:
            return layout
        if moment == "early":
            return layout if len(layout.rows) >= _CONVINCING_ROWS else None
        # A banner such as "seed 42" is not yet a table, and a number in it not yet a column.
        plain = all(layout.numeric) or (any(layout.names) and layout.delimiter != SPACES)
        ends_it = layout.rows[-1:] == [
            fit(split(content[-1], layout.delimiter) or [], layout.width)
        ]
        words = [row[0] for row in layout.rows if not any(map(str.isdigit, row[0][:1]))]
        enough = _LIVE_ROWS
        if len(set(words)) > len(layout.rows) // 2:
            enough = _CONVINCING_ROWS
        elif len(set(words)) == 1:
            enough = _FEW_ROWS
        return layout if (plain and ends_it) or len(layout.rows) >= enough else None
