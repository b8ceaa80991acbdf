"""The faults of a stream's input, which make its intervals unreliable."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from streamci.notes import Note, codes_of, with_codes
from streamci.results.interval import Interval

_UNBOUNDED = ("infinite-rejected",)
"""One such row could move a mean by any amount, so even one is too many."""
_NAMED_SOURCES = 100
"""Rejected rows are counted apart for so many sources, and together for the others."""


def are_handful(rejected: int, n: int) -> bool:
    """Whether leaving out so many rows beside ``n`` others is harmless.

    Even if each lay two standard deviations out, on one side, they would move a mean by no more
    than a tenth of its standard error.

    >>> are_handful(1, 900), are_handful(5, 10_000), are_handful(51, 1_000_000)
    (False, True, False)
    """
    return rejected <= min(n / 1000, math.sqrt(n) / 20)


def doubted(intervals: Sequence[Interval], doubts: Sequence[str]) -> tuple[Interval, ...]:
    """Return the intervals as unreliable for these reasons, if there are any."""
    if not doubts:
        return tuple(intervals)
    return tuple(
        replace(item, status="unreliable", notes=(*doubts, *item.notes))
        if item.status != "insufficient"
        else item
        for item in intervals
    )


class Faults:
    """A fault is either ``given`` outright, or lies in rows that were rejected."""

    def __init__(self) -> None:
        self.given: list[str] = []
        self._rejected: dict[str, Counter[str]] = {}
        """For each cause, the number of rows by their source."""

    def add(self, doubt: str) -> None:
        if not any(doubt == other and _blamed(doubt) == _blamed(other) for other in self.given):
            self.given.append(doubt)

    def add_rejected(self, cause: str, sources: Iterable[str]) -> None:
        """Count rows that were rejected for this cause, given the source of each."""
        for source, count in Counter(sources).items():
            counts = self._rejected.setdefault(cause, Counter())
            counts[source if source in counts or len(counts) < _NAMED_SOURCES else ""] += count

    def forget(self, source: str) -> bool:
        """Forget the faults of one source, and return whether it had any rejected rows."""
        self.given = [doubt for doubt in self.given if _blamed(doubt) != [source]]
        found = [counts.pop(source, 0) for counts in self._rejected.values()]
        self._rejected = {cause: counts for cause, counts in self._rejected.items() if counts}
        return any(found)

    def doubts(self, n: int) -> list[str]:
        """Return the notes that make a result on ``n`` rows unreliable."""
        causes = (cause for cause in self._rejected if self._matters(cause, n))
        return list(dict.fromkeys([*self.given, *causes]))

    def remarks(self, n: int) -> list[Note]:
        """Return the notes on rejected rows that are too few to matter."""
        return [
            Note(cause, codes_of([cause])[0]).about(f"too few rows to matter ({counts.total():,})")
            for cause, counts in self._rejected.items()
            if not self._matters(cause, n)
        ]

    def _matters(self, cause: str, n: int) -> bool:
        is_unbounded = codes_of([cause])[0] in _UNBOUNDED
        return is_unbounded or not are_handful(self._rejected[cause].total(), n)

    def state(self) -> dict[str, Any]:
        causes = zip(self._rejected.items(), codes_of(self._rejected), strict=True)
        return {
            "doubts": list(map(str, self.given)),
            "doubt_codes": list(codes_of(self.given)),
            "doubt_sources": list(map(_blamed, self.given)),
            "doubted_rows": [[str(text), code, dict(rows)] for (text, rows), code in causes],
        }

    def load(self, meta: Mapping[str, Any]) -> None:
        doubts = with_codes(meta.get("doubts", ()), meta.get("doubt_codes", ()))
        self.given = list(doubts)
        for doubt, sources in zip(doubts, meta.get("doubt_sources", ()), strict=False):
            doubt.blaming(*sources)
        stored = meta.get("doubted_rows", ())
        self._rejected = {Note(text, code): Counter(rows) for text, code, rows in stored}


def _blamed(doubt: str) -> list[str]:
    return list(getattr(doubt, "sources", ()))
