"""Logs of ``NAME = value`` and ``name: value``, gathered into records."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from streamci.readers.base.units import UNIT

LINE = "line"
"""The name of the column that holds the words with which a record begins."""

_WORD = r"(?:[^\W\d]|%|\d-\d)[^\s=:,;|\"]*+"
_PAIR = re.compile(
    rf"(?<![^\s,;|\[({{])(?P<name>(?:{_WORD} ){{0,3}}{_WORD})\s*+(?:=|:(?!//|:))\s*+"
    rf"(?:(?P<number>[-+]?[\d.]++(?:,\d+)*+(?:[eEdD][-+]?\d+)?%?)"
    rf"(?:[^\S\t]?(?=[^\W\d]++(?!\s*+[=:])|°)(?P<unit>{UNIT}))?"
    r"(?![^\s,;|)\]}])(?![^\S ]*=)"
    r"|(?P<text>\"[^\"]*\"|[^\s,;|=]++)(?!\s*=)(?<!:))"
)
_CLOSING = re.compile(r"\W*(final|averages?|avg|mean|totals?|best|summary|overall)\b", re.I)
_LETTERS = re.compile(r"[^\W\d]+")


def pairs_of(line: str) -> Iterator[re.Match[str]]:
    """Yield the pairs of a line.

    >>> [pair["name"] for pair in pairs_of("12:00:01 TEMP(K) = 300.5  1-4 NB =-2, took: 3 ms a=b")]
    ['TEMP(K)', '1-4 NB', 'took', 'a']
    """
    return _PAIR.finditer(line) if "=" in line or ":" in line else iter(())


@dataclass
class Record:
    place: int
    line: str
    cells: dict[str, str] = field(default_factory=dict)

    def row(self, keys: Iterable[str]) -> list[str]:
        return [self.cells.get(key, "") for key in keys]


class Records:
    """A record ends when it is full, or when a name of it, or the ``lead``, comes again."""

    def __init__(self, names: Collection[str], lead: str | None = None) -> None:
        self._names, self._lead = set(names), lead
        self._size = len(self._names - {LINE})
        self.open: Record | None = None

    def pairs(self, line: str) -> list[tuple[str, str]]:
        """Return the line's part in a record. One such as ``Average: a=1`` has none."""
        pairs = [pair for pair in pairs_of(line) if pair["name"] in self._names]
        is_closing = pairs and _CLOSING.match(line, 0, pairs[0].start())
        return [] if is_closing else [(pair["name"], _cell(pair)) for pair in pairs]

    def spans(self, line: str) -> bool:
        """Whether the open record goes on past a line that has none of its names."""
        first = next(pairs_of(line), None) if self.open else None
        return bool(first and first["number"] and not line[: first.start()].strip())

    def take(self, place: int, line: str, pairs: Sequence[tuple[str, str]]) -> list[Record]:
        """Return the records that a line's pairs complete."""
        names, done = {name for name, _ in pairs}, []
        if self.open and (self._lead in names or not names.isdisjoint(self.open.cells)):
            done += self.close()
        for name, cell in pairs:
            if self.open and name in self.open.cells:
                done += self.close()
            self.open = self.open or Record(place, line)
            self.open.cells[name] = cell
        return done + self.close() if self.open and len(self.open.cells) >= self._size else done

    def close(self) -> list[Record]:
        record, self.open = self.open, None
        if record and LINE in self._names:
            opening = re.split("=|: ", record.line, maxsplit=1)[0]
            record.cells.setdefault(LINE, " ".join(_LETTERS.findall(opening)))
        return [record] if record else []


def _cell(pair: re.Match[str]) -> str:
    return pair["text"].strip('"') if pair["text"] else pair["number"] + (pair["unit"] or "")
