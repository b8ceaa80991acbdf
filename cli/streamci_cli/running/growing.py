"""Follows files that other programs write, such as the jobs of a cluster."""

import resource
import time
from collections.abc import Callable
from contextlib import suppress

from streamci.readers.written import Written
from streamci.running.sinks import LocalSink
from streamci_cli.running.files import Files
from streamci_cli.running.runner import RunOptions

_LEAST_REST_SECONDS = 0.1
_REST = 4
"""An idle look at all the files may take a fifth of the time, which spares a shared file system."""


class Growing(Files):
    """Counts what the files hold, and then what they gain. No file waits for a slower one."""

    def __init__(self, options: RunOptions, sink: LocalSink, tell: Callable[[str], None]) -> None:
        super().__init__(options, sink, tell)
        self._written, self._local = Written(options.patterns, takes_old=True), sink
        self._has_caught_up = False
        # Each file stays open, and the usual soft limit is 1,024.
        with suppress(ValueError, OSError):
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def _is_decided(self) -> bool:
        # The rows that are there already may discredit a stop among the first of them.
        return self._has_caught_up and super()._is_decided()

    def _step(self) -> bool:
        start = time.monotonic()
        if not self._busy:
            self._search()
        for pattern in self._written.unmatched:
            self._tell_once(f"waiting for a file that matches {pattern}")
        self._busy = self._read()
        self._release()
        self._tell_news()
        if not (self._busy or self._turns.held_rows):
            if not self._has_caught_up:
                self._has_caught_up = True
                self.doubts.add(self._tallies)
                self._local.withdraw()
            if not self._is_decided():
                time.sleep(max(_LEAST_REST_SECONDS, _REST * min(time.monotonic() - start, 1)))
        return True

    def _is_awaited(self, quiet_seconds: float, path: str, has_rows: bool) -> bool:
        return False
