"""Adds to a stream's notes the ``streamci set`` command that applies their remedy.

A note names its options as flags, whatever kind it comes from, and the spec knows which of them
can change. Only the words for people are touched here, never a code.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import repeat

from streamci.errors import InputError
from streamci.notes import Note, codes_of
from streamci.results.report import Report
from streamci.spec import Spec

_OPTION = re.compile(r"(?<![\w'\"-])(--[a-z][a-z-]*)(?: (?!--)([^\s,;)]+))?")
_NAMED_SOURCES = 20


class Remedies:
    """Serves one stream for as long as its spec stays the same."""

    def __init__(self, name: str, spec: Spec) -> None:
        self.spec, self._command = spec, f"streamci set {shlex.quote(name)}"
        self._names = {spec.flag(option): option for option in type(spec).model_fields}
        self._tried: dict[tuple[str, str], str | None] = {}

    def added_to(self, report: Report) -> Report:
        @cache
        def worded(text: str, code: str, is_urgent: bool) -> Note:
            return Note(text + self._ending(text, is_urgent), code)

        def word(notes: Sequence[str], is_urgent: bool) -> tuple[str, ...]:
            return tuple(map(worded, notes, codes_of(notes), repeat(is_urgent)))

        intervals = (
            replace(item, notes=word(item.notes, item.status != "ok")) if item.notes else item
            for item in report.intervals
        )
        return replace(report, intervals=tuple(intervals), notes=word(report.notes, False))

    def _ending(self, text: str, is_urgent: bool) -> str:
        found = {flag: self._try(flag, value) for flag, value in reversed(_OPTION.findall(text))}
        ways = [f"`{self._command} {way}`" for way in reversed(found.values()) if way]
        if sources := getattr(text, "sources", ())[:_NAMED_SOURCES]:
            drops = " ".join(f"--drop-source {shlex.quote(source)}" for source in sources)
            ways.insert(0, f"`{self._command} {drops}` takes it out")
        if fixed := [flag for flag in reversed(found) if found[flag] == "" and is_urgent]:
            ways.append(f"{' or '.join(fixed)} would need a new stream")
        return f". On this stream: {'; '.join(ways)}" if ways else ""

    def _try(self, flag: str, value: str) -> str | None:
        """Return the words that make this change, "" if it is refused, or None if it is none."""
        if (flag, value) not in self._tried:
            self._tried[flag, value] = self._judge(flag, value.rstrip("."))
        return self._tried[flag, value]

    def _judge(self, flag: str, value: str) -> str | None:
        spec, name = self.spec, self._names.get(flag.replace("--no-", "--"))
        if name is None:
            return None
        if not spec.hints(name)["changeable"]:
            return ""
        is_switch = isinstance(getattr(spec, name), bool)
        if not (value or is_switch):
            return f"{flag} {spec.metavar(name)}"
        options = {name: not flag.startswith("--no-") if is_switch else value}
        try:
            if spec.changed(options, has_data=False) == spec:
                return None
        except InputError:
            return None
        try:
            spec.changed(options)
        except InputError:
            return ""
        return flag if is_switch else f"{flag} {shlex.quote(value)}"
