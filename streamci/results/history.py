"""The course of a run: brief reports at counts at least 1% apart, so under 2,000 span 1e9."""

import heapq
import math
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

from streamci.results.interval import Decision, Interval
from streamci.results.report import Report
from streamci.results.scenarios import statistic_of

Point = dict[str, Any]

_GROWTH = 1.01
_SHOWN_GROWTH = 12
_SHOWN_NARROWING = 7
TRACKED_INTERVALS = 12
_KEYS = ("name", "estimate", "low", "high", "status")


class Row(NamedTuple):
    """One interval at one count."""

    n: int
    estimate: float
    low: float | None
    high: float | None
    status: str

    @property
    def width(self) -> float:
        return math.inf if self.low is None or self.high is None else self.high - self.low


def is_due(n: int, last_n: int) -> bool:
    return n > last_n * _GROWTH


def tracked(report: Report, count: int, named: Container[str] = ()) -> list[Interval]:
    """Return ``count`` intervals, in an order that outlasts the report's.

    If not all fit, those that are ``named`` or claimed come first.
    """
    claimed = {item.interval for item in report.decision.claims} if report.decision else set()

    def rank(item: Interval) -> tuple[bool, int]:
        is_spare = len(report.intervals) > count and not (
            item.name in claimed or statistic_of(item) in named
        )
        return is_spare, item.details.get("position", 0)

    return heapq.nsmallest(count, report.intervals, rank)


def brief(interval: Interval) -> dict[str, Any]:
    """Return the name, the numbers and the status of an interval, as JSON data."""
    return {key: getattr(interval, key) for key in _KEYS}


def point(
    report: Report,
    time: float | None = None,
    named: Container[str] = (),
    width: int = TRACKED_INTERVALS,
) -> Point:
    """Return the entry of the history for ``report``, with ``width`` of its intervals."""
    intervals = tracked(report, width, named)
    return {
        "time": time,
        "n": report.n,
        "action": report.decision and report.decision.action,
        "intervals": list(map(brief, intervals)),
    }


def up_to(
    points: list[Point], report: Report, named: Container[str] = (), width: int = TRACKED_INTERVALS
) -> list[Point]:
    """Return the history up to and including ``report``."""
    earlier = [item for item in points if item["n"] <= report.n]
    if not report.n or (earlier and earlier[-1]["n"] == report.n):
        return earlier
    return [*earlier, point(report, None, named, width)]


def narrowed(points: list[Point], names: Container[str]) -> list[Point]:
    """Return the history of some of its intervals."""
    return [
        {**item, "intervals": [each for each in item["intervals"] if each["name"] in names]}
        for item in points
    ]


def thinned(points: list[Point], count: int) -> list[Point]:
    """Return about ``count`` points from first to last, with the first after a final decision.

    >>> [p["n"] for p in thinned([{"n": n, "action": None} for n in range(9)], 3)]
    [0, 4, 8]
    """
    if len(points) <= count:
        return points
    kept = {round(step * (len(points) - 1) / (count - 1)) for step in range(count)}
    final = [at for at, item in enumerate(points) if item["action"] in ("stop", "exhausted")]
    return [points[at] for at in sorted(kept.union(final[:1]))]


def band(points: list[Point], name: str) -> list[Row]:
    """Return one interval wherever it had an estimate."""
    return [
        Row(item["n"], *(interval[key] for key in _KEYS[1:]))
        for item in points
        for interval in item["intervals"]
        if interval["name"] == name and interval["estimate"] is not None
    ]


def last_row(rows: list[Row], final: Decision | None) -> Row:
    """Return the row of the final decision, or else the latest."""
    return next((row for row in rows if final and row.n >= final.n), rows[-1])


def value_range(
    rows: list[Row], also: Sequence[float] = (), final: Decision | None = None
) -> tuple[float, float]:
    """Return the span of values that a chart of ``band`` should show.

    The first intervals can be so wide that the rest would be a line, so they may be cut off.
    """
    last = last_row(rows, final)
    late = [row for row in rows if row.n >= last.n / _SHOWN_GROWTH]
    late += [r for r in rows if r.status == "ok" and r.width < _SHOWN_NARROWING * last.width]
    values = [x for row in late for x in (row.estimate, row.low, row.high) if x is not None]
    values += also
    low, high = min(values), max(values)
    margin = (high / 10 - low / 10) or abs(high) / 100 or 1
    return low - margin, high + margin
