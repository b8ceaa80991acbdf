"""Reads records that are no rows of a table: JSON Lines, matches, and names above numbers."""

from collections.abc import Iterator, Sequence
from typing import Any

from streamci.readers.base.blocks import Block, Cells, from_rows, objects
from streamci.readers.base.names import name_key
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.conversion import Converter
from streamci.readers.text.cells import is_comment, is_filler, json_record
from streamci.readers.text.layout import Format, JsonLines, Matches, Stacked
from streamci.readers.text.stacks import Stacks


class RecordParser:
    def __init__(self, found: Format, converter: Converter, tally: Tally) -> None:
        self._format, self._converter, self._tally = found, converter, tally
        self._stacks = Stacks(found.keys) if isinstance(found, Stacked) else None

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        found: list[tuple[int, Any]] = []
        for number, line in enumerate(lines, first):
            if self._stacks:
                self._stacks.take(number, line)
            elif isinstance(self._format, Matches):
                matches = self._format.pattern.finditer(line)
                found += [(number, m.groups("") or (m[0],)) for m in matches if m[0]]
            elif (record := json_record(line)) is not None:
                found.append((number, record))
            elif line.strip() not in ("[", "]") and not is_filler(line) and not is_comment(line):
                self._tally.add("skipped", number, line)
        if self._stacks:
            found, skipped = self._stacks.drain()
            for number, line in (item for item in skipped if not is_comment(item[1])):
                self._tally.add("skipped", number, line)
        if found and isinstance(self._format, JsonLines):
            yield self._converter.convert(_block(self._format.keys, *zip(*found, strict=True)))
        elif found:
            yield self._converter.convert(from_rows(*zip(*found, strict=True)))

    def finish(self) -> Iterator[Rows]:
        if self._stacks:
            self._stacks.finish()
            yield from self.parse([], 0)
        yield from self._converter.read(())


def _block(keys: list[str], places: Sequence[int], records: Sequence[dict[str, Any]]) -> Block:
    # A key may come in another spelling than the first lines had.
    spellings = {name_key(key): key for key in set().union(*records).difference(keys)}

    def cells(columns: Sequence[int], rows: Any) -> Cells:
        wanted = [(keys[at], spellings and spellings.get(name_key(keys[at]))) for at in columns]
        flat = [
            record[key] if key in record else _get(record, key) if other else None
            for record in objects(records, 1)[rows, 0]
            for key, other in wanted
        ]
        return objects(flat, len(columns))

    return Block(places, cells)


def _get(record: dict[str, Any], key: str) -> Any:
    return next((item for name, item in record.items() if name_key(name) == name_key(key)), None)
