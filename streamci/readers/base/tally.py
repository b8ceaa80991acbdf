"""Keeps count of everything in an input that did not become an observation."""

from dataclasses import dataclass, field
from typing import Literal

from streamci.errors import InputError

Problem = Literal["missing", "unreadable", "skipped"]

_SHOWN = 5
_WORDS: dict[Problem, tuple[str, str]] = {
    "missing": ("row with a missing value was rejected", "rows with a missing value were rejected"),
    "unreadable": (
        "value that is not a finite number was rejected",
        "values that are not finite numbers were rejected",
    ),
    "skipped": ("line outside the data was skipped", "lines outside the data were skipped"),
}


@dataclass
class _Count:
    example: str
    total: int = 0
    places: list[int] = field(default_factory=list)


class Tally:
    """The account of one input. With ``strict``, the first problem is an error."""

    def __init__(self, name: str, strict: bool = False) -> None:
        self.name = name
        self.unit = "line"
        self.rows = 0
        """Rows passed on, among them those that are bound to be rejected."""
        self.names: dict[str, list[str]] = {}
        """The names of the columns that each field was read from."""
        self._strict = strict
        self._told = 0
        self._counts: dict[Problem, _Count] = {}
        self._remarks: list[str] = []

    def add(self, problem: Problem, place: int, text: str) -> None:
        shown = repr(text if len(text) <= 60 else text[:57] + "...")
        if self._strict:
            what = {
                "missing": "a value is missing",
                "unreadable": f"{shown} is not a finite number",
                "skipped": f"{shown} is not part of the data",
            }[problem]
            raise InputError(f"{self.unit} {place}: {what}; mend it, or leave out --strict")
        count = self._counts.setdefault(problem, _Count(shown if text else ""))
        count.total += 1
        if len(count.places) < _SHOWN:
            count.places.append(place)

    def remark(self, text: str) -> None:
        """Tell of a choice that the reader made."""
        if text not in self._remarks:
            self._remarks.append(text)

    def count(self, problem: Problem) -> int:
        return self._counts[problem].total if problem in self._counts else 0

    @property
    def usable(self) -> int:
        return self.rows - self.count("missing") - self.count("unreadable")

    def news(self) -> list[str]:
        """Return the notes if a problem is new or has grown tenfold, for telling during a run."""
        stage = len(self._remarks) + sum(len(str(count.total)) for count in self._counts.values())
        told, self._told = self._told, stage
        return self.notes() if stage > told else []

    def notes(self) -> list[str]:
        notes = []
        for problem, count in sorted(self._counts.items()):
            places = ", ".join(map(str, count.places)) + (", ..." if count.total > _SHOWN else "")
            example = f"; the first is {count.example}" if count.example else ""
            unit = self.unit + "s" * (count.total > 1)
            words = _WORDS[problem][count.total > 1]
            notes.append(f"{count.total:,} {words} ({unit} {places}{example})")
        return [f"{self.name}: {note}" for note in notes + self._remarks]
