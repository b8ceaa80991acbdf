"""Reads the records of a log that prints names above numbers."""

from collections.abc import Iterator

from streamci.readers.base.blocks import from_rows
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.conversion import Converter
from streamci.readers.text.cells import is_comment
from streamci.readers.text.layout import Stacked
from streamci.readers.text.stacks import Stacks


class StackParser:
    def __init__(self, found: Stacked, converter: Converter, tally: Tally) -> None:
        self._keys, self._converter, self._tally = found.keys, converter, tally
        self._stacks = Stacks(found.keys)

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        for number, line in enumerate(lines, first):
            self._stacks.take(number, line)
        return self._converted()

    def finish(self) -> Iterator[Rows]:
        self._stacks.finish()
        yield from self._converted()
        self._converter.finish()

    def _converted(self) -> Iterator[Rows]:
        stacks = self._stacks
        records, skipped, stacks.done, stacks.skipped = stacks.done, stacks.skipped, [], []
        for number, line in skipped:
            if not is_comment(line):
                self._tally.add("skipped", number, line)
        if records:
            rows = [record.row(self._keys) for record in records]
            yield self._converter.convert(from_rows([record.place for record in records], rows))
