"""Records a history at fixed counts, however the observations are chunked."""

import math
import time
import weakref
from dataclasses import replace
from typing import Any

from streamci.core.accumulator import Accumulator
from streamci.results import history
from streamci.results.report import Report

_MARKS_PER_DECADE = 12
_LONGEST_STRIDE = 8


def mark_after(n: int, stride: int = 1) -> int:
    """Return a later count in the sequence 10, 12, 15, 18, 22, ..., which has 12 to a decade.

    >>> mark_after(0), mark_after(100), mark_after(121), mark_after(100, 12)
    (10, 121, 147, 1000)
    """
    passed = math.floor(_MARKS_PER_DECADE * math.log10(max(n, 9) + 0.5))
    return round(10 ** ((passed + stride) / _MARKS_PER_DECADE))


class Recorder:
    """Adds to ``points`` at each mark that the accumulator passes, and at its final decision.

    Parameters
    ----------
    last_n
        The count at which the history so far ends.
    patience
        For each so many seconds that a report takes, one mark is left out.
    width
        The most intervals in a point.
    """

    def __init__(
        self,
        accumulator: Accumulator[Any],
        last_n: int = 0,
        patience: float = 0.025,
        width: int = history.TRACKED_INTERVALS,
    ) -> None:
        self.points: list[history.Point] = []
        # The accumulator holds this recorder, and a cycle would keep a dropped state in memory.
        self._accumulator, self._last_n = weakref.proxy(accumulator), last_n
        self._patience, self._width = patience, width
        self._last_cost = 0.0
        self.resume()

    def resume(self) -> None:
        """Go on from the accumulator's present count and options, as after a change."""
        self._named = self._accumulator.spec.named_targets
        self._accumulator.observe(mark_after(self._accumulator.n), self._visit)

    def offer(self, report: Report) -> None:
        """Keep a report if it is far enough from the last one, or is that of the final decision."""
        decision = report.decision
        if decision and decision.final and self._last_n < report.n == decision.n:
            report = replace(report, intervals=decision.intervals)
        elif not history.is_due(report.n, self._last_n):
            return
        self.points.append(history.point(report, time.time(), self._named, self._width))
        self._last_n = report.n

    def _visit(self) -> int:
        start = time.thread_time()
        self.offer(report := self._accumulator.report())
        cost = time.thread_time() - start
        # The lesser of two, since one report may have paid for an import.
        typical, self._last_cost = min(cost, self._last_cost), cost
        return mark_after(report.n, min(_LONGEST_STRIDE, 1 + int(typical / self._patience)))
