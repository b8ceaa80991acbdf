"""One line of progress, on a terminal's standard error or in a notebook."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Self

from streamci.results.forecast import expected_end, progress
from streamci.results.formatting import bar, duration, interval_line, printable
from streamci.results.report import Report
from streamci.results.scenarios import tally

_SECONDS, _PLAIN_SECONDS = 0.25, 10.0
"""The least time between two lines, where one replaces the other, and where it cannot."""
_REST = 20
"""After a slow report, this many times as long passes before the next."""
_CLEAR = "\r\x1b[K"


class StatusLine:
    """``options`` are the stream's. ``is_wanted`` is None for a terminal or a notebook only."""

    def __init__(
        self,
        report: Callable[[], Report | None],
        options: Mapping[str, Any],
        is_wanted: bool | None = None,
    ) -> None:
        self._report, self._options, self._notebook = report, options, _notebook()
        self._is_live = bool(self._notebook or (sys.stderr and sys.stderr.isatty()))
        self._is_shown = self._is_live if is_wanted is None else is_wanted
        self._start = self._due = time.monotonic()
        self._first_n: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.clear()

    def tick(self, runs: int | None = None) -> None:
        """Show the progress if that is due. Without ``runs`` it gives the count of observations."""
        now = time.monotonic()
        if not self._is_shown or now < self._due or not (report := self._report()):
            return
        least = _SECONDS if self._is_live else _PLAIN_SECONDS
        self._due = now + max(least, _REST * (time.monotonic() - now))
        parts = [f"n = {report.n:,}" if runs is None else f"{runs:,} run{'s' * (runs != 1)}"]
        if scenarios := tally(report):
            parts.insert(0, scenarios)
        else:
            parts += map(interval_line, report.intervals[:1])
        if (share := progress(report, self._options)) is not None:
            parts.append(bar(share, 10))
        if not self._first_n:
            self._first_n, self._start = report.n, now
        decision, gained = report.decision, report.n - self._first_n
        if gained and (left := (expected_end(report, self._options) or 0) - report.n) > 0:
            parts.append(f"{duration(left * (now - self._start) / gained)} left")
        elif decision and not decision.final and not decision.needed:
            parts.append(decision.reason.partition("; ")[2] if scenarios else decision.reason)
        self._write("  ".join(parts))

    def clear(self) -> None:
        if self._is_shown and self._is_live:
            self._write("")

    def _write(self, line: str) -> None:
        line = printable(line)
        if self._notebook:
            self._notebook(line)
        elif not self._is_live:
            print(line, file=sys.stderr, flush=True)
        else:
            # A terminal that has been closed has no size.
            with suppress(OSError):
                width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
                print(_CLEAR + line[: width - 1], end="", file=sys.stderr, flush=True)


def _notebook() -> Callable[[str], None] | None:
    """Return what shows a line in place of the last one, if this is a notebook's kernel."""
    ipython: Any = sys.modules.get("IPython")
    if not getattr(ipython and ipython.get_ipython(), "kernel", None):
        return None
    handle = ipython.display.DisplayHandle()
    ways = iter([handle.display])

    def show(line: str) -> None:
        next(ways, handle.update)({"text/plain": line}, raw=True)

    return show
