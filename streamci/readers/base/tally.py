"""Keeps count of everything in an input that did not become an observation."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Literal

from streamci.errors import InputError
from streamci.results.formatting import listing

Problem = Literal["missing", "unreadable", "skipped", "cut", "gap", "spoilt"]

_SHOWN = 5
_WORDS: dict[Problem, tuple[str, str]] = {
    "missing": ("row with a missing value was rejected", "rows with a missing value were rejected"),
    "unreadable": (
        "value that is not a finite number was rejected",
        "values that are not finite numbers were rejected",
    ),
    "skipped": ("line outside the data was skipped", "lines outside the data were skipped"),
    "cut": ("half-written last line was skipped", "half-written last lines were skipped"),
    "gap": ("row lacks a cell, and its others count", "rows lack a cell, and their others count"),
    "spoilt": (
        "row has a cell that is no number, and its others count",
        "rows have a cell that is no number, and their others count",
    ),
}


@dataclass
class _Count:
    example: str
    total: int = 0
    places: list[int] = field(default_factory=list)


@dataclass
class Shared:
    """What the inputs of one command have in common."""

    variables: tuple[str, ...] | None = None
    """The columns of ``value`` in the first input, which the others must have too. They are empty
    if that input left no choice."""
    stretches: dict[int, tuple[str, int]] = field(default_factory=dict)
    """The input and the line where some stretches of values were seen, by their hash."""
    verdicts: list[bool] | None = None
    """Which columns of ``value`` began with pass and fail."""
    draws: int = 0
    divergent: int = 0
    """How many of Stan's ``draws`` came from a divergent transition."""

    def forget(self, names: Collection[str]) -> None:
        """Allow some inputs to be read again without seeming to repeat themselves."""
        self.stretches = {key: seen for key, seen in self.stretches.items() if seen[0] not in names}


class Tally:
    """The account of one input. With ``strict``, the first problem is an error."""

    def __init__(
        self,
        name: str,
        strict: bool = False,
        shared: Shared | None = None,
        origin: str | None = None,
    ) -> None:
        self.name, self.shared = name, shared or Shared()
        self.origin = origin
        """The label of the rows, where inputs are the samples or arms to compare."""
        self.first_row = 1
        """The number of the first record, where records with the same number make a pair."""
        self.old_lines = 0
        """So many lines are an earlier run's, and serve only for their header."""
        self.walkers = False
        """Whether the rows' sources are the walkers of an array."""
        self.filtered = 0
        self._filtered_labels: dict[str, None] = {}
        self._findings: dict[str, tuple[str, bool]] = {}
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
                "cut": f"{shown} looks half written",
                "gap": "a cell is missing",
                "spoilt": f"{shown} is not a number",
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

    def find(self, topic: str, text: str, is_doubt: bool = False) -> None:
        """Set what is known on a topic. A doubt makes the report unreliable."""
        self._findings[topic] = text, is_doubt

    def filter(self, count: int, labels: list[str]) -> None:
        """Count rows that ``--where`` left out, whose cells were among ``labels``."""
        self.filtered += count
        self._filtered_labels = self._filtered_labels or dict.fromkeys(labels)

    def doubts(self) -> dict[str, str]:
        return {topic: text for topic, (text, is_doubt) in self._findings.items() if is_doubt}

    def count(self, problem: Problem) -> int:
        return self._counts[problem].total if problem in self._counts else 0

    @property
    def usable(self) -> int:
        return self.rows - self.count("missing") - self.count("unreadable")

    def news(self) -> list[str]:
        """Return the notes if a problem is new or has grown tenfold, for telling during a run."""
        stage = len(self._remarks) + len(self._findings)
        stage += sum(len(str(count.total)) for count in self._counts.values())
        told, self._told = self._told, stage
        return [*self.notes(), *named(self.name, self.doubts().values())] if stage > told else []

    def notes(self) -> list[str]:
        return named(self.name, self.texts())

    def texts(self) -> list[str]:
        """Return the notes without the input's name."""
        notes = []
        for problem, count in sorted(self._counts.items()):
            places = ", ".join(map(str, sorted(count.places))) + (
                ", ..." if count.total > _SHOWN else ""
            )
            example = f"; the first is {count.example}" if count.example else ""
            unit = self.unit + "s" * (count.total > 1)
            words = _WORDS[problem][count.total > 1]
            notes.append(f"{count.total:,} {words} ({unit} {places}{example})")
        if self.filtered and self.rows:
            total = self.filtered + self.rows
            notes.append(f"--where left out {self.filtered:,} of {total:,} rows")
        elif self.filtered:
            seen = listing(list(self._filtered_labels))
            notes.insert(0, f"no row passes --where; the first rows have {seen}")
        findings = [text for text, is_doubt in self._findings.values() if not is_doubt]
        return notes + findings + self._remarks


def named(name: str, texts: Iterable[str]) -> list[str]:
    return [f"{name}: {text}" for text in texts]
