"""Holds back the rows that may not be data, until the lines after them tell."""

from dataclasses import dataclass

from streamci.readers.base.numbers import loose_float
from streamci.readers.base.tally import Tally
from streamci.readers.text.cells import summary_word
from streamci.readers.text.layout import RAGGED, Table

RECORD = -1
"""The shape of a row that was written as ``NAME = value``. Another's is its count of cells."""

_NEW_SHAPE_ROWS = 3
_SUMMARY_ROWS = 3
_ONE_ROW_SUMMARIES = ("average", "mean", "fluctuation", "std", "standarddeviation")


@dataclass(frozen=True)
class Row:
    place: int
    line: str
    cells: list[str]
    """In the order of the first header."""
    shape: int


class Gate:
    """Two kinds of row are in doubt: those of a new shape, and those that may sum the data up.

    Either is data if the table's counter goes on in it, or if more like it follow than a summary or
    a block's header would have.
    """

    def __init__(self, table: Table, tally: Tally) -> None:
        self._table, self._tally = table, tally
        self.shapes = set(table.layout.widths)
        """The shapes that the table's rows have had, other than the header's."""
        self.passed: list[Row] = []
        self.last = ""
        """The first cell of the last row."""
        self._held: list[Row] = []
        self._heading = ""
        self._gap = self._followed = False

    @property
    def is_idle(self) -> bool:
        return not (self._held or self._heading or (self._gap and self._table.step))

    def interrupt(self, line: str) -> None:
        """Take notice of a line that is no row."""
        self._gap = True
        if word := summary_word(line):
            self.drop()
            self._heading = word

    def restart(self) -> None:
        """Take notice of a header, below which any row is data."""
        self.drop()
        self._heading, self._gap = "", False

    def offer(self, row: Row, is_new: bool = False, may_stand_alone: bool = False) -> None:
        """``is_new`` tells of a shape not seen before."""
        ahead = loose_float(row.cells[0]) - loose_float(self.last) if self.last else 0.0
        step = self._table.step
        follows = step > 0 and (abs(ahead - step) < step / 10 if self._table.is_even else ahead > 0)
        falls_back = self._gap and step > 0 and bool(self.last) and not ahead >= 0
        if is_new:
            sure = follows if step else may_stand_alone and not self._heading
        else:
            sure = follows or not (self._heading or falls_back)
        if self._heading and not self._held:
            # A summary often begins with the number of steps, which looks like the next step.
            self._followed, sure = follows, False
        if sure or (self._held and self._held[-1].shape != row.shape):
            self.drop()
        if is_new and falls_back and self._heading and row.shape != RECORD:
            self._tally.add("skipped", row.place, row.line)
            return
        self._held.append(row)
        if sure or len(self._held) >= (_NEW_SHAPE_ROWS if is_new else _SUMMARY_ROWS + 1):
            self._release(is_new, sure)

    def drop(self) -> None:
        for row in self._held:
            self._tally.add("skipped", row.place, row.line)
        self._held = []

    def _release(self, is_new: bool, sure: bool) -> None:
        held, self._held = self._held, []
        if not (sure or self._followed) and self._heading in _ONE_ROW_SUMMARIES:
            self._tally.add("skipped", held[0].place, held.pop(0).line)
        if is_new and len(held) > 1:
            self.shapes.add(held[0].shape)
        if is_new and held[0].shape != RECORD:
            self._tally.remark(RAGGED)
        self.passed += held
        self.last, self._heading, self._gap = held[-1].cells[0], "", False
