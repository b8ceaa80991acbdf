"""The notes of a report. Each is a named case, whose words stand in a TOML file in this folder.

A case is written ``code = ["what was found", "what to do about it"]``. ``{name}`` is filled in by
the caller of ``note``, and a ``{_name}`` is a clause that is often empty. ``make docs`` lists the
cases in the manual, with the examples and explanations in ``tests/support/note_*.toml``.

People read a note's text, and programs read its code. So a code never changes, and nothing should
ever search the text, which may be reworded in any release.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, repeat
from pathlib import Path
from typing import Self

OTHER = "other"
"""The code of a note that has none, such as one that another package's kind gives as plain text."""

_FILES = (
    *("general", "scenarios", "units", "series", "grouped", "sequential", "arms", "two-sample"),
    *("markov", "files", "streams", "changes", "integrations"),
)
"""In the order of the manual."""

_BACKGROUND = {
    *("claim-bounds", "joint-level", "scenarios-joint", "intervals-joint", "intervals-separate"),
    *("provisional", "after-the-stop", "stages-fixed", "effective-size", "warmup-not-needed"),
    *("versus-iid", "versus-fixed-sizes", "gap-widened", "ties-widened", "stop-widened"),
    *("actions-tied-allowed",),
}
"""The notes that only explain the method, and call for no action."""

_SAID_ONCE = {"outliers-unseen"}
"""A caution that every scenario of an ordinary sweep has, each with slightly different figures."""


class Note(str):
    """The text of a note, which also carries the ``code`` of its case."""

    code: str
    at: Mapping[str, str]
    """For a doubt about the input, the labels of the only scenarios that it concerns."""
    sources: Sequence[str] = ()
    """The sources that are at fault, which a stream could drop."""

    def __new__(cls, text: str, code: str = OTHER, at: Mapping[str, str] | None = None) -> Self:
        self = super().__new__(cls, text)
        self.code, self.at = code, at or {}
        return self

    def about(self, subject: str) -> "Note":
        """Return the same note with a subject in front, such as the name of a file."""
        return Note(f"{subject}: {self}", self.code, self.at).blaming(*self.sources)

    def blaming(self, *sources: str) -> Self:
        self.sources = sources
        return self


def note(code: str, /, **facts: object) -> Note:
    """Return the note of one case, with the facts filled into its text.

    >>> found = note("too-few", count=20, what="observations")
    >>> found, found.code
    ('at least 20 observations are needed', 'too-few')
    """
    cause, *remedy = next(cases[code] for cases in catalogue().values() if code in cases)
    return Note(("; " if ": " in cause else ": ").join([cause, *remedy]).format_map(facts), code)


@cache
def catalogue() -> dict[str, dict[str, list[str]]]:
    """Return every case under its heading in the manual: its cause, and its remedy if any."""
    # Imported here, because a command that only shows a report makes no note.
    import tomllib

    paths = (Path(__file__).with_name(f"{name}.toml") for name in _FILES)
    return tomllib.loads("\n".join(path.read_text("utf-8") for path in paths))


def codes_of(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(getattr(text, "code", OTHER) for text in notes)


def is_background(code: str) -> bool:
    """Whether the note of this code is printed only under ``--verbose``."""
    return code in _BACKGROUND


def foreground(notes: Sequence[str]) -> list[str]:
    """Return the notes that are printed without ``--verbose``."""
    codes = codes_of(notes)
    return [
        text
        for at, (text, code) in enumerate(zip(notes, codes, strict=True))
        if not is_background(code) and not (code in _SAID_ONCE and code in codes[:at])
    ]


def with_codes(texts: Iterable[str], codes: Sequence[str] = ()) -> tuple[Note, ...]:
    """Put stored texts and their codes together again. What an early release stored has none."""
    return tuple(map(Note, texts, chain(codes, repeat(OTHER))))
