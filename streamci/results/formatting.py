"""Numbers and labels as people should see them. Every view uses these, so that all agree."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, Protocol

from streamci.results.interval import Decision, Interval

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)\s*[-+=@']")
_MORE_DIGITS = 5
MISSING = "-"


class Shown(Protocol):
    """What is shown of a ``Report``, which itself prints through these functions."""

    @property
    def stream(self) -> str | None: ...
    @property
    def title(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def rejected(self) -> int: ...
    @property
    def stale(self) -> bool: ...
    @property
    def intervals(self) -> Sequence[Interval]: ...
    @property
    def decision(self) -> Decision | None: ...
    @property
    def notes(self) -> Sequence[str]: ...
    @property
    def doubt(self) -> str | None: ...
    @property
    def details(self) -> Mapping[str, Any]: ...


def printable(text: str) -> str:
    r"""Return ``text`` with control codes spelt out, so that a label cannot drive a terminal.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def spreadsheet_text(text: str) -> str:
    """Return a label as a cell of a CSV file, on one line, that no spreadsheet runs as a formula.

    >>> [spreadsheet_text(text) for text in ("=1+1", "@home", "-0.5", "a-b")]
    ["'=1+1", "'@home", '-0.5', 'a-b']
    """
    return "'" * bool(_FORMULA.match(text)) + printable(text)


def listing(names: Iterable[str], shown: int = 12) -> str:
    """Return the first of ``names``, each cut to a readable length, and how many more there are.

    >>> listing("abcde", 3)
    'a, b, c and 2 more'
    """
    names = list(names)
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(name[:60] for name in names[:shown]) + more


def nearest(name: str, known: Sequence[str]) -> str:
    """Return words that list the known names, or of many, those most like ``name``."""
    if len(known) <= 6:
        return f"there is {'only ' * (len(known) == 1)}{', '.join(known) or 'none yet'}"
    return f"the nearest are {', '.join(get_close_matches(name, known, 4, 0))}"


def rounded(interval: Interval, lines: Iterable[float] = ()) -> tuple[str, str, str]:
    """Return the estimate and the bounds, to the second digit of the half-width.

    A bound gets the further digits that it needs to stay on its side of 0, and of any ``lines``
    that it is held against. An estimate without bounds gets four digits.

    >>> rounded(Interval("mean", 4.02345, 3.61234, 4.5512, 0.95, "ob1"))
    ('4.02', '3.61', '4.55')
    >>> rounded(Interval("mean", 0.51, 0.0004, 1.02, 0.95, "ob1"))
    ('0.51', '0.0004', '1.02')
    >>> rounded(Interval("mean", 4.842105263, None, None, 0.95, "ob1"))
    ('4.842', '-', '-')
    """
    numbers = (interval.estimate, interval.low, interval.high)
    present = [number for number in numbers if number is not None]
    spread = (max(present) / 2 - min(present) / 2) if present else 0
    if spread <= 0:
        # Bounds that have closed on one value give it exactly.
        show = "{:.10g}".format if len(present) > 1 else _rough
        estimate, low, high = (MISSING if x is None else show(x) for x in numbers)
        return estimate, low, high
    place = math.floor(math.log10(spread)) - 1
    top = math.floor(math.log10(max(map(abs, present))))
    digits, form = (
        (max(0, -place), "f") if -9 <= place <= 3 else (min(16, max(1, top - place)), "e")
    )
    lines = (0.0, *lines)
    estimate, low, high = (
        MISSING if x is None else _apart(x, digits, form, own)
        for x, own in zip(numbers, ((), lines, lines), strict=True)
    )
    return estimate, low, high


def _rough(number: float) -> str:
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:z.4g}"


def _apart(number: float, digits: int, form: str, lines: Sequence[float]) -> str:
    for more in range(_MORE_DIGITS + 1):
        shown = float(text := f"{number:z.{digits + more}{form}}")
        if all(number == x or (shown != x and (shown < x) == (number < x)) for x in lines):
            return text
    return f"{number:.2g}" if shown == 0 else repr(number)


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def units_suffix(details: Mapping[str, Any]) -> str:
    """Return what follows a report's count if that is one of units, given the report's details."""
    return f" units ({details['rows']:,} rows)" if {"unit", "rows"} <= details.keys() else ""


def bar(share: float, width: int = 20) -> str:
    filled = int(share * width)
    return f"[{'#' * filled}{'.' * (width - filled)}] {int(100 * share)}%"


def duration(seconds: float) -> str:
    """Return a rough time.

    >>> duration(42), duration(5400)
    ('42 s', '1.5 h')
    """
    for size, unit in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{max(1, round(seconds))} s"


def interval_line(interval: Interval) -> str:
    estimate, low, high = rounded(interval)
    return f"{interval.name} {estimate} [{low}, {high}] {interval.status}"


def decision_line(decision: Decision) -> str:
    """Return the decision as one sentence."""
    if decision.final:
        return f"{decision.verdict or decision.action} at n = {decision.n:,}: {decision.reason}"
    word = "fail, while other scenarios continue" if decision.verdict else "continue"
    needed = "" if decision.needed is None else f" (about {decision.needed:,} needed in all)"
    return f"{word}: {decision.reason}{needed}"
