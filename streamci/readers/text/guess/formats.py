"""Tells the format of a text from its first lines, or that it is too early to say."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from streamci.errors import InputError
from streamci.readers.base.names import name_key
from streamci.readers.columns.roles import STUDIED_ROWS, Header
from streamci.readers.columns.selection import Chooser
from streamci.readers.text.cells import SPACES, is_content, json_record, respelt, split
from streamci.readers.text.guess.detection import find_layout
from streamci.readers.text.guess.records import find_records, goes_on_as, prefers_records
from streamci.readers.text.guess.stacks import find_stacks
from streamci.readers.text.guess.tables import describe_table
from streamci.readers.text.guess.verdicts import verdict_layout
from streamci.readers.text.layout import Format, JsonLines, Layout, Matches, fit, may_be_numeric

Moment = Literal["early", "live", "last"]
"""More lines are at hand, more may come in time, or these are all."""

MAX_SAMPLE_LINES = 1 << 16
_CONVINCING_ROWS = 100
_LIVE_ROWS = 10
_FEW_ROWS = 3
_ROWS_TO_LOOK = 20
_CONVINCING_CELLS = 20_000


class Guesser:
    """``names`` serve a table with no header."""

    def __init__(self, asked: Chooser, names: Sequence[str]) -> None:
        self._asked, self._names = asked, list(names)

    def given(self) -> Matches | None:
        """Return the format if the options leave nothing to guess."""
        if self._asked.options.match is None:
            return None
        pattern = re.compile(self._asked.options.match)
        by_number = {number: name for name, number in pattern.groupindex.items()}
        names = [by_number.get(number + 1, "") for number in range(pattern.groups or 1)]
        try:
            selection = self._asked.select(Header(names, [True] * len(names)))
        except InputError as error:
            raise InputError(f"the groups of --match are the columns: {error}") from None
        return Matches(selection=selection, pattern=pattern)

    def guess(self, lines: list[str], moment: Moment) -> Format | None:
        """Before the ``last`` moment, doubt means waiting."""
        content = [line for line in lines if is_content(line)]
        try:
            found: Format | None
            if records := _json_sample(content):
                found = self._json_lines(lines, records, moment)
            elif not (found := find_stacks(lines, self._asked)):
                layout = self._layout(lines, content, moment)
                found = describe_table(layout, lines, self._asked) if layout else None
        except InputError:
            # Output that opens with a table of its settings may yet come to the wanted one.
            patient = MAX_SAMPLE_LINES // 16 if moment == "early" else 10 * _LIVE_ROWS
            if moment == "last" or len(content) >= patient:
                raise
            return None
        # It takes some rows to tell a counter from data.
        if found and found.selection.by_look and moment == "live":
            return found if len(found.selection.header.rows) >= _ROWS_TO_LOOK else None
        return found

    def _json_lines(
        self, lines: list[str], records: list[dict[str, Any]], moment: Moment
    ) -> JsonLines | None:
        asked = self._asked
        keys = list({name_key(key): key for record in records for key in record}.values())
        rows = [list(map(record.get, keys)) for record in respelt(records, keys)]
        numeric = [may_be_numeric(column) for column in zip(*rows, strict=True)]
        selection = asked.select(Header(keys, numeric, rows[:STUDIED_ROWS]))
        # The first record may be an announcement, with a seed as its only number.
        if selection.guessed and moment == "live" and len(records) < _FEW_ROWS:
            return None
        # An optional field may be absent from all of the first lines. Their positions leave room
        # for the column ``part``.
        late = [f.name for f in asked.fields if not f.required and f.name not in selection.columns]
        selection.columns |= {name: [at] for at, name in enumerate(late, len(keys) + 1)}
        return JsonLines(
            selection=selection,
            start=next(at for at, line in enumerate(lines) if json_record(line) is not None),
            keys=[*keys, "", *late],
        )

    def _best_layout(self, lines: list[str]) -> Layout | None:
        asked, refusal, layout = self._asked, None, None
        try:
            layout = find_layout(lines, asked)
        except InputError as error:
            refusal = error
        # A delimiter or a column's number speaks of a table.
        numbers = any(name.strip().isdecimal() for names in asked.chosen.values() for name in names)
        records = None if numbers or asked.options.delimiter else find_records(lines, asked)
        if records and prefers_records(records, layout, lines):
            with suppress(InputError):
                before = lines[: records.start]
                above = find_layout(before, asked)
                if above and goes_on_as(above, records):
                    return above
            return records
        if refusal:
            raise refusal
        return layout

    def _layout(self, lines: list[str], content: list[str], moment: Moment) -> Layout | None:
        layout = self._best_layout(lines)
        worded = None
        if self._asked.needs_numbers:
            worded = verdict_layout(lines, self._asked.wanted, self._best_layout)
        # A few numbers among the verdicts are such lines as "2 failed in 3.1 s".
        if worded and (layout is None or len(worded.rows) > 2 * len(layout.rows)):
            layout = worded
        if layout and layout.pairs:
            enough = {"last": 1, "live": _FEW_ROWS + 1, "early": _LIVE_ROWS}[moment]
            return layout if len(layout.rows) >= enough else None
        if layout is None:
            if moment == "last" and len(content) > 1:
                raise InputError(
                    "no column of numbers was found; check the file, or pick values out of its"
                    " lines with --match"
                )
            return None
        if not any(layout.names) and len(self._names) == layout.width:
            layout = replace(layout, names=self._names)
        if moment == "last" or layout.named:
            return layout
        if moment == "early":
            enough = min(_CONVINCING_ROWS, max(_FEW_ROWS, _CONVINCING_CELLS // layout.width))
            return layout if len(layout.rows) >= enough else None
        # A banner such as "seed 42" is not yet a table, and a number in it not yet a column.
        plain = all(layout.numeric) or (any(layout.names) and layout.delimiter != SPACES)
        last = fit(split(content[-1], layout.delimiter) or [], layout.width)
        words = {row[0] for row in layout.rows if not row[0][:1].isdigit()}
        enough = _FEW_ROWS if len(words) == 1 else _LIVE_ROWS
        if len(words) > len(layout.rows) // 2:
            enough = _CONVINCING_ROWS
        plain &= layout.rows[-1:] == [last]
        return layout if plain or len(layout.rows) >= enough else None


def _json_sample(content: list[str]) -> list[dict[str, Any]]:
    bracketed = [line for line in content if line.lstrip()[:1] in "{["]
    records = [record for line in bracketed if (record := json_record(line))]
    if records and (2 * len(records) >= len(content) or content[-1].lstrip()[:1] == "{"):
        return records
    return []
