"""The course of a run: brief reports at counts at least 1% apart, so about 2,000 span 1e9."""

from typing import Any

from streamci.report import Report

_GROWTH = 1.01
_INTERVALS = 12
_KEYS = ("name", "estimate", "low", "high", "status")


def is_due(n: int, last_n: int) -> bool:
    return n > last_n * _GROWTH


def point(report: Report, time: float | None = None) -> dict[str, Any]:
    """Return the entry of the history for ``report``, with its first dozen intervals."""
    intervals = report.intervals[:_INTERVALS]
    return {
        "time": time,
        "n": report.n,
        "action": report.decision and report.decision.action,
        "intervals": [{key: getattr(item, key) for key in _KEYS} for item in intervals],
    }
