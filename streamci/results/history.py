"""The course of a run: brief reports at counts at least 1% apart, so about 2,000 span 1e9."""

import heapq
from collections.abc import Sequence
from typing import Any

from streamci.results.interval import Interval
from streamci.results.report import Report

Point = dict[str, Any]
Band = list[tuple[int, float, float | None, float | None]]

_GROWTH = 1.01
TRACKED_INTERVALS = 12
_KEYS = ("name", "estimate", "low", "high", "status")


def is_due(n: int, last_n: int) -> bool:
    return n > last_n * _GROWTH


def tracked(report: Report, count: int) -> list[Interval]:
    """Return the first intervals in an order that stays, though a report's may change."""
    return heapq.nsmallest(count, report.intervals, lambda item: item.details.get("position", 0))


def point(report: Report, time: float | None = None) -> Point:
    """Return the entry of the history for ``report``, with a dozen of its intervals."""
    intervals = tracked(report, TRACKED_INTERVALS)
    return {
        "time": time,
        "n": report.n,
        "action": report.decision and report.decision.action,
        "intervals": [{key: getattr(item, key) for key in _KEYS} for item in intervals],
    }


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


def band(points: list[Point], name: str) -> Band:
    """Return the count, estimate and bounds of one interval wherever it had an estimate."""
    return [
        (item["n"], interval["estimate"], interval["low"], interval["high"])
        for item in points
        for interval in item["intervals"]
        if interval["name"] == name and interval["estimate"] is not None
    ]


def value_range(rows: Band, also: Sequence[float] = ()) -> tuple[float, float]:
    """Return the span of values that a chart of ``band`` should show.

    The first intervals can be so wide that the rest would be a line, so they may be cut off.
    """
    values = [x for row in rows[len(rows) // 4 :] for x in row[1:] if x is not None] + [*also]
    low, high = min(values), max(values)
    margin = (high / 10 - low / 10) or abs(high) / 100 or 1
    return low - margin, high + margin
