"""Keeps count of everything in an input that did not become an observation."""

import copy
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

from streamci.core.divergences import Divergences
from streamci.errors import InputError
from streamci.notes import Note, note
from streamci.results.formatting import listing

Problem = Literal[
    "missing", "unreadable", "skipped", "cut", "gap", "spoilt", "replayed", "stepless"
]
Steps = dict[str, tuple[float, float]]
"""For ``--step``, by the labels of each series: the step it has reached, and its last leap."""

_SHOWN = 5
_WORDS: dict[Problem, tuple[str, str]] = {
    "missing": ("value-missing", "a value is missing"),
    "unreadable": ("value-unreadable", "{} is not a finite number"),
    "skipped": ("lines-skipped", "{} is not part of the data"),
    "cut": ("last-line-cut", "{} looks half written"),
    "gap": ("cell-missing", "a cell is missing"),
    "spoilt": ("cell-unreadable", "{} is not a number"),
    "replayed": ("steps-replayed", ""),
    "stepless": ("step-missing", "the step is missing"),
}
"""The code of each problem's note, and the error, if any, that ``--strict`` makes of it."""


@dataclass
class _Count:
    example: str
    total: int = 0
    places: list[int] = field(default_factory=list)

    def __format__(self, words: str) -> str:
        """Give the total, and of ``words`` in the form "singular|plural" those that suit it."""
        return f"{self.total:,} {words.split('|')[self.total > 1]}"


@dataclass
class Checked:
    """What the checks remember of one scenario's rows, or without ``--each`` of all the rows."""

    stretches: dict[int, tuple[str, int]] = field(default_factory=dict)
    """The input and the line where some stretches of values were seen, by their hash."""
    checks: dict[str, Any] = field(default_factory=dict)
    """The state of each check that looks at all the inputs together."""


@dataclass
class Shared:
    """What the inputs of one command have in common."""

    variables: tuple[str, ...] | None = None
    """The columns of ``value`` in the first input, which the others must have too. They are empty
    if that input left no choice."""
    checked: dict[tuple[str, ...], Checked] = field(default_factory=dict)
    verdicts: list[bool] | None = None
    """Which columns of ``value`` began with pass and fail."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each field or variable in the first input whose cells had one."""
    divergences: Divergences = field(default_factory=Divergences)
    has_diverged: bool = False
    """Whether Stan's divergent transitions were so many that they raised a doubt."""

    def forget(self, names: Collection[str]) -> None:
        """Allow some inputs to be read again without seeming to repeat themselves."""
        for own in self.checked.values() if names else ():
            own.stretches = {key: at for key, at in own.stretches.items() if at[0] not in names}
            own.checks = {}


@dataclass(eq=False, repr=False)
class Tally:
    """The account of one input. With ``strict``, the first problem is an error."""

    name: str
    strict: bool = False
    shared: Shared = field(default_factory=Shared)
    origin: str | None = None
    """The label of the rows, where inputs are the samples or arms to compare."""
    unit_label: str | None = None
    """With ``--unit``, the unit of all these rows if no column gives it."""
    is_whole_arm: bool = False
    """Whether ``origin`` has no other input, so that this one cannot be a single unit of it."""

    def __post_init__(self) -> None:
        self.first_row = 1
        """The number of the first record, where records with the same number make a pair."""
        self.old_lines = 0
        """So many lines are an earlier run's, and serve only for their header."""
        self.steps = Steps()
        """Inputs that go on from each other are given the same one."""
        self.walkers = 0
        """If the rows are the walkers of an array in turn, how many those are."""
        self.is_nested = False
        """Whether the rows come from an array of arrays, each of which is a run of its own."""
        self.variants: dict[str, list[str]] = {}
        """The columns that were not read and have a few labels, as the arms of a test would."""
        self.filtered = 0
        self._filtered_labels: dict[str, None] = {}
        self._findings: dict[str, tuple[Note, bool]] = {}
        self.unit = "line"
        self.rows = 0
        """Rows passed on, among them those that are bound to be rejected."""
        self.names: dict[str, list[str]] = {}
        """The names of the columns that each field was read from."""
        self.columns: list[Note] = []
        """The note that names those columns, unless a remark does."""
        self.at: dict[str, str] = {}
        """The labels of the scenario that all these rows belong to, if they do."""
        self._scenarios: list[Tally] = []
        self._told = 0
        self._counts: dict[Problem, _Count] = {}
        self._remarks: list[Note] = []

    @property
    def checked(self) -> Checked:
        return self.shared.checked.setdefault(tuple(self.at.values()), Checked())

    def of_scenario(self, at: dict[str, str]) -> "Tally":
        """Return an account for what the checks find in one scenario's rows of this input."""
        own = copy.copy(self)
        own.at, own._findings, own._scenarios, own._remarks = at, {}, [], []
        self._scenarios.append(own)
        return own

    def add(self, problem: Problem, place: int, text: str) -> None:
        shown = repr(text if len(text) <= 60 else text[:57] + "...")
        if self.strict and (what := _WORDS[problem][1].format(shown)):
            raise InputError(f"{self.unit} {place}: {what}; mend it, or leave out --strict")
        count = self._counts.setdefault(problem, _Count(shown if text else ""))
        count.total += 1
        if len(count.places) < _SHOWN:
            count.places.append(place)

    def remark(self, text: Note) -> None:
        """Tell of a choice that the reader made."""
        if text not in self._remarks:
            self._remarks.append(text)

    def find(self, topic: str, text: Note, is_doubt: bool = False) -> None:
        """Set what is known on a topic. A doubt makes the report unreliable."""
        self._findings[topic] = text, is_doubt

    def filter(self, count: int, labels: list[str]) -> None:
        """Count rows that ``--where`` left out, whose cells were among ``labels``."""
        self.filtered += count
        self._filtered_labels = self._filtered_labels or dict.fromkeys(labels)

    def doubts(self) -> dict[str, Note]:
        """Return the doubts by their topic, which the labels of their scenario follow."""
        return {
            " ".join([topic, *own.at.values()]): Note(text, text.code, own.at)
            for own in (self, *self._scenarios)
            for topic, (text, is_doubt) in own._findings.items()
            if is_doubt
        }

    def count(self, problem: Problem) -> int:
        return self._counts[problem].total if problem in self._counts else 0

    @property
    def usable(self) -> int:
        return self.rows - self.count("missing") - self.count("unreadable")

    def news(self) -> list[Note]:
        """Return the notes if a problem is new or has grown tenfold, for telling during a run."""
        stage = sum(len(own._remarks) + len(own._findings) for own in (self, *self._scenarios))
        stage += sum(len(str(count.total)) for count in self._counts.values())
        told, self._told = self._told, stage
        doubts = (text.about(self.name) for text in self.doubts().values())
        return [*self.notes(), *doubts] if stage > told else []

    def notes(self) -> list[Note]:
        return [text.about(self.name) for text in self.texts()]

    def texts(self) -> list[Note]:
        """Return the notes without the input's name."""
        notes = []
        for problem, count in sorted(self._counts.items()):
            places = ", ".join(map(str, sorted(count.places))) + ", ..." * (count.total > _SHOWN)
            example = f"; the first is {count.example}" if count.example else ""
            unit, (code, _) = self.unit + "s" * (count.total > 1), _WORDS[problem]
            notes.append(note(code, count=count, places=f"{unit} {places}{example}"))
        if self.filtered and self.rows:
            total = self.filtered + self.rows
            notes.append(note("rows-filtered", count=self.filtered, total=total))
        elif self.filtered:
            seen = listing(list(self._filtered_labels))
            notes.insert(0, note("no-row-passes", labels=seen))
        # What many scenarios have to say alike is said for the first.
        alike = {text.code: text for own in self._scenarios[::-1] for text in own._told_of()}
        return [*notes, *self._told_of(), *alike.values()]

    def _told_of(self) -> list[Note]:
        return [text for text, is_doubt in self._findings.values() if not is_doubt] + self._remarks
