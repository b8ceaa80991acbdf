"""Holds back the rows that may not be data, until the lines after them tell."""

import re
from dataclasses import dataclass

from streamci.notes import note
from streamci.readers.base.numbers import is_missing_text, loose_float
from streamci.readers.base.tally import Tally
from streamci.readers.text.cells import is_rule, summary_word
from streamci.readers.text.layout import DIGITS, Table

RECORD = -1
"""The shape of a row that was written as ``NAME = value``. Another's is its count of cells."""

_NEW_SHAPE_ROWS = 3
_SUMMARY_ROWS = 3
_LONG_RUN = 20
_KEPT_WORDINGS = 100
_HEADING = re.compile(r"(?!\W*(?i:warn|err|info|note|debug))(?=.*[^\W\d_]{3}).{,200}")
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
    a block's header would have. Below a heading that is not known, only the end of the input shows
    a few rows to be a summary.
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
        self._gap = self._followed = self._goes_on = False
        self._quiet_since = table.start
        """The last line with words that stood among the rows."""
        self._aside: list[Row] | None = None
        """The rows since new words ended a long run of them, which may be a closing summary."""
        self._wordings: set[str] = set()
        self._is_set_off = False
        """Whether those words look like a heading, and not like a message."""
        self._is_numbered = table.filter.numbered and not table.filter.has_blanks
        """Whether every row so far has a number in its first cell, which a last total may lack."""

    @property
    def is_idle(self) -> bool:
        in_doubt = self._held or self._heading or self._aside is not None
        return not (in_doubt or (self._gap and self._table.step))

    def interrupt(self, place: int, line: str) -> None:
        """Take notice of a line that is no row."""
        if word := summary_word(line):
            self.drop()
            self._heading = word
        else:
            self.note_words(place, line)
        self._gap = True

    def note_words(self, place: int, line: str) -> None:
        """Take notice of what may be the heading of a summary, in any wording or language."""
        if not (_HEADING.fullmatch(line) or is_rule(line)):
            return
        wording = DIGITS.sub("", line)
        is_new = wording not in self._wordings and bool(self.last)
        if is_new and self._aside is None and place - self._quiet_since > _LONG_RUN:
            self._aside, self._is_set_off = [], self._gap or line.rstrip().endswith(":")
        if len(self._wordings) < _KEPT_WORDINGS:
            self._wordings.add(wording)
        self._quiet_since = place

    def restart(self) -> None:
        """Take notice of a header, below which any row is data unless it is a summary's own."""
        heads_summary = self._heading and not self._held
        self.drop()
        self._take_aside()
        self._heading, self._gap = "summary" if heads_summary else "", False

    def finish(self) -> None:
        if self._goes_on and not (self._held or self._is_set_off):
            self._take_aside()
        self._held, self._aside = [*(self._aside or ()), *self._held], None
        self.drop()

    def offer(self, row: Row, is_new: bool = False, may_stand_alone: bool = False) -> None:
        """``is_new`` tells of a shape not seen before."""
        if self._is_numbered and self._aside is None and is_missing_text(row.cells[0]):
            self._aside, self._is_set_off, self._quiet_since = [], True, row.place - 1
        ahead = loose_float(row.cells[0]) - loose_float(self.last) if self.last else 0.0
        step = self._table.step
        follows = step > 0 and (abs(ahead - step) < step / 10 if self._table.is_even else ahead > 0)
        rises = ahead > 0 if self._table.is_even else ahead >= 0
        falls_back = self._gap and step > 0 and bool(self.last) and not rises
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
            self._release(is_new, sure, follows and self._table.is_even)

    def drop(self) -> None:
        for row in self._held:
            self._tally.add("skipped", row.place, row.line)
        self._held = []

    def _release(self, is_new: bool, sure: bool, goes_on: bool) -> None:
        held, self._held = self._held, []
        if not (sure or self._followed) and self._heading in _ONE_ROW_SUMMARIES:
            self._tally.add("skipped", held[0].place, held.pop(0).line)
        if is_new and len(held) > 1:
            self.shapes.add(held[0].shape)
        if is_new and held[0].shape != RECORD:
            self._tally.remark(note("rows-ragged"))
        self.last, self._heading, self._gap = held[-1].cells[0], "", False
        if self._aside is None:
            self.passed += held
            return
        self._aside += held
        in_a_row = sum(row.place > self._quiet_since for row in self._aside)
        # The first may begin with the number of steps, which looks like the next step.
        self._goes_on, twice = goes_on, goes_on and len(self._aside) > 1
        is_back = is_missing_text(self._aside[0].cells[0]) and not is_missing_text(self.last)
        if (
            twice
            or (is_back and self._is_numbered)
            or in_a_row > _SUMMARY_ROWS
            or len(self._aside) > _LONG_RUN // 2
        ):
            self._take_aside()

    def _take_aside(self) -> None:
        self._is_numbered &= not any(is_missing_text(row.cells[0]) for row in self._aside or ())
        self.passed += self._aside or ()
        self._aside = None
