"""Reads records that are no rows of a table: JSON Lines, matches, and names above numbers."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from streamci.readers.base.blocks import Block, Cells, from_rows, objects
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.conversion import Converter
from streamci.readers.text.cells import is_content, json_record, respelt
from streamci.readers.text.layout import Format, JsonLines, Matches, Stacked
from streamci.readers.text.stacks import Stacks


class RecordParser:
    def __init__(self, found: Format, converter: Converter, tally: Tally) -> None:
        self._format, self._converter, self._skip = found, converter, partial(tally.add, "skipped")
        self._keys = found.keys if isinstance(found, Stacked | JsonLines) else []
        self._stacks = Stacks(self._keys, self._skip) if isinstance(found, Stacked) else None

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        found: list[tuple[int, Any]] = []
        for number, line in enumerate(lines, first):
            if self._stacks:
                found += [(x.place, x.row(self._keys)) for x in self._stacks.take(number, line)]
            elif isinstance(self._format, Matches):
                matches = self._format.pattern.finditer(line)
                found += [(number, m.groups("") or (m[0],)) for m in matches if m[0]]
            elif (record := json_record(line)) is not None:
                found.append((number, record))
            elif line.strip() not in ("[", "]") and is_content(line):
                self._skip(number, line)
        if found:
            block = self._block if isinstance(self._format, JsonLines) else from_rows
            yield self._converter.convert(block(*zip(*found, strict=True)))

    def finish(self) -> Iterator[Rows]:
        last = self._stacks.finish() if self._stacks else []
        return self._converter.read(from_rows([x.place], [x.row(self._keys)]) for x in last)

    def _block(self, places: Sequence[int], records: Sequence[dict[str, Any]]) -> Block:
        held = objects(respelt(records, self._keys), 1)

        def cells(columns: Sequence[int], rows: Any) -> Cells:
            keys = [self._keys[at] for at in columns]
            return objects([record.get(key) for record in held[rows, 0] for key in keys], len(keys))

        return Block(places, cells)
