"""Reads the files that a command writes, in place of its output."""

import glob
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

from streamci.errors import InputError
from streamci.notes import note
from streamci.readers.base.labels import as_label
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.follow import Cursor, Follower
from streamci.readers.sources import Turns, with_source
from streamci.readers.written import Written
from streamci.running.sinks import Sink
from streamci_cli.running.job import Job
from streamci_cli.running.runner import PATIENCE_SECONDS, TICK_SECONDS, Runner, RunOptions

_SEARCH_SECONDS = 0.05
SETTLING_SECONDS = 1.0
"""How long to wait for more files after the first that matches a pattern, before rows count."""


@dataclass(eq=False)
class _File:
    path: str
    follower: Follower
    unread: Iterator[tuple[Rows, Cursor]] = field(default_factory=lambda: iter(()))
    quiet_since: float = math.inf


class Files(Runner):
    """Each file is a source, and their rows count in turns.

    A file that is ahead of the others is not read further, so its rows take no memory.
    """

    def __init__(self, options: RunOptions, sink: Sink, tell: Callable[[str], None]) -> None:
        super().__init__(options, sink, tell)
        self._written = Written(options.patterns)
        self._jobs, self._files, self._turns = list[Job](), list[_File](), Turns(())
        self._is_open = any(map(glob.has_magic, options.patterns))
        self._started_at = self._searched_at = self._found_at = time.monotonic()
        self._busy = self._is_read = False
        self._told: set[str] = set()

    @property
    def _tallies(self) -> list[Tally]:
        return [tally for file in self._files for tally in file.follower.tallies]

    def _step(self) -> bool:
        for number in range(len(self._jobs) + 1, self._options.jobs + 1):
            self._jobs.append(self._start_copy(number))
        self._listen(0 if self._busy else TICK_SECONDS)
        self._pass_on_output()
        self._check_exits(self._jobs)
        if all(job.ended for job in self._jobs):
            self._finish(complete=True)
            self._check_rows()
            return False
        if time.monotonic() - self._searched_at > _SEARCH_SECONDS:
            self._search()
        self._busy = self._read()
        if self._have_come():
            self._release()
        self._tell_news()
        return True

    def _tell_news(self) -> None:
        for text in (text for tally in self._tallies for text in tally.news()):
            self._tell(text)

    def _wind_up(self, reads_on: bool) -> None:
        with suppress(InputError):
            if reads_on and not self._is_read:
                self._finish(complete=False)
        for file in self._files:
            file.follower.close()
        self._account(self._tallies)

    def _pass_on_output(self) -> None:
        for job in self._jobs:
            # Chains that were started in the background are alive while their files grow.
            job.heard_at = time.monotonic() if self._busy else job.heard_at
            end = len(job.unread) if job.ended else max(map(job.unread.rfind, (b"\n", b"\r"))) + 1
            for line in job.unread[:end].decode(errors="replace").splitlines():
                self._tell(line.expandtabs())
            del job.unread[:end]

    def _search(self) -> None:
        self._searched_at = time.monotonic()
        self._found_at = self._found_at if self._files else self._searched_at
        for path, old_lines in self._written.new_files():
            tally = partial(self._file_tally, path, [old_lines])
            fields, reading = self._sink.fields, self._options.reading
            follower = Follower(Path(path), fields, reading, None, self._tell, tally)
            self._files.append(_File(path, follower))
            self._turns.expect(self._files[-1])

    def _file_tally(self, path: str, old_lines: list[int], name: str) -> Tally:
        several = self._is_open or len(self._options.patterns) > 1
        tally = self._tally(name, path, as_label(path) if several else None)
        # Only the first reading of a file meets them, and not one after a truncation.
        if old_lines and (count := old_lines.pop()):
            tally.old_lines = count
            tally.remark(note("old-lines-skipped", count=count))
        return tally

    def _read(self) -> bool:
        """Take a batch from each file whose last one has counted. Return whether any had one."""
        busy, now = False, time.monotonic()
        for file in self._files:
            if self._turns.holds(file):
                continue
            if not (found := next(file.unread, None)):
                file.unread = file.follower.poll()
                found = next(file.unread, None)
            if found:
                busy, file.quiet_since = True, math.inf
                self._add(file, found[0])
                continue
            file.quiet_since = min(file.quiet_since, now)
            has_rows = not file.follower.awaits_first_row
            if not self._is_awaited(now - file.quiet_since, file.path, has_rows):
                self._turns.close(file)
        return busy

    def _is_awaited(self, quiet_seconds: float, path: str, has_rows: bool) -> bool:
        """Whether the rows of the other files still wait for those of a quiet one."""
        if quiet_seconds > PATIENCE_SECONDS and not has_rows:
            # A chain may be in its warm-up for hours, with even its header in a buffer.
            self._tell_once(
                f"waiting for the first rows of {path}; narrow --follow if it gets none"
            )
        return quiet_seconds <= PATIENCE_SECONDS or not has_rows

    def _add(self, file: _File, rows: Rows) -> None:
        source = self._options.source_prefix + file.path
        self._turns.add(file, with_source(self._sink.fields, rows, source))

    def _have_come(self) -> bool:
        """Whether the files are there that must be seen before any row counts."""
        now = time.monotonic()
        if missing := self._written.unmatched:
            if now - self._started_at > PATIENCE_SECONDS:
                self._tell_once(f"waiting for the command to write {missing[0]}")
            return False
        wait = PATIENCE_SECONDS if len(self._files) < self._options.jobs else SETTLING_SECONDS
        return not self._is_open or now - self._found_at > wait

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(message)

    def _release(self) -> None:
        for rows in self._turns.take():
            self._count(rows, self._tallies)

    def _finish(self, complete: bool) -> None:
        self._is_read = True
        self._search()
        for file in self._files:
            file.unread = chain(file.unread, file.follower.finish(complete))
            self._turns.expect(file)
        self._release()
        while (awaited := self._turns.awaited) and not self._sink.is_final():
            for file in awaited:
                if found := next(file.unread, None):
                    self._add(file, found[0])
                else:
                    self._turns.close(file)
            self._release()

    def _check_rows(self) -> None:
        if missing := self._written.unmatched:
            old = "; files that it left as they were do not count" * self._written.has_old_files
            raise InputError(f"the command ended without writing {missing[0]}{old}")
        if not any(tally.rows for tally in self._tallies):
            notes = [text for tally in self._tallies for text in tally.notes()]
            raise InputError(
                f"no observation was counted: {notes[0] if notes else 'the files hold no rows'}"
            )
        for tally in self._tallies:
            if not (tally.rows or tally.filtered):
                tally.remark(note("no-rows"))
