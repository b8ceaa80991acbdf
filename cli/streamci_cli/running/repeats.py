"""Runs commands again and again, in rounds that each have one seed, for one result a run."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from streamci.core.columns import is_scalar
from streamci.errors import InputError
from streamci.notes import note
from streamci.readers.base.options import Rows
from streamci.readers.sources import with_source
from streamci.results.formatting import duration
from streamci.running.scheduler import Scheduler
from streamci.running.sinks import Sink
from streamci_cli.running.launcher import CommandFailed
from streamci_cli.running.printed import Printed
from streamci_cli.running.rehearsal import Rehearsal
from streamci_cli.running.runner import Runner, RunOptions

_LINE_WITH_DIGIT = re.compile(rb"^.*\d", re.MULTILINE)
_NOT_STARTED = (126, 127)
"""A shell's status for a program that it cannot run or find."""
_SLOW_SECONDS, _SLOW_FACTOR = 10.0, 5
"""A run is named as slow after this long, and this many times its command's slowest so far."""


@dataclass
class _Run:
    output: Printed
    rows: list[Rows] = field(default_factory=list)
    numeric_lines: int = 0
    is_slow: bool = False

    def __str__(self) -> str:
        return f"{self.output.tally.name} (STREAMCI_SEED={self.output.job.seed})"


class Repeats(Runner):
    """Starts a process for each run that the scheduler asks for, and reads its one result."""

    def __init__(self, options: RunOptions, sink: Sink, tell: Callable[[str], None]) -> None:
        super().__init__(options, sink, tell)
        self._scheduler = Scheduler[_Run](
            sink, list(options.commands), options.seed_key, options.jobs
        )
        self._rehearsal: Rehearsal | None = Rehearsal(options, self._launcher)
        self._shell_seconds = 0.0
        self._slowest: dict[str | None, float] = {}
        self._timeouts, self._first_timeout = 0, ""

    def _step(self) -> bool:
        if self._rehearsal and not self._rehearsal.advance():
            self._shell_seconds, self._rehearsal = self._rehearsal.shell_seconds, None
        while self._has_room() and self._scheduler.launch(self._launch):
            pass
        self._listen()
        for run in self._scheduler.pending:
            self._read(run)
        for run in self._scheduler.results(lambda run: run.output.is_read):
            self._close(run)
        self._name_if_slow()
        return True

    def _wind_up(self, reads_on: bool) -> None:
        if count := self._timeouts:
            runs = "1 run" if count == 1 else f"{count:,} runs"
            self.remarks.append(note("runs-timed-out", runs=runs, first=self._first_timeout))
        pending = self._scheduler.pending
        if reads_on and pending and pending[0].is_slow:
            self.remarks.append(note("run-unfinished", run=pending[0]))

    def _has_room(self) -> bool:
        return not self._rehearsal and len(self._launcher.running) < self._options.jobs

    def _launch(self, label: str, number: int, seed: int) -> _Run:
        job = self._start(label, f"run-{number}", seed)
        tally = self._tally(f"run-{number}{label and ' of '}{label}", str(seed), label or None)
        return _Run(Printed(job, self._sink.fields, self._options.reading, tally))

    def _name_if_slow(self) -> None:
        """Name the run that all later results wait for, once, if it takes unusually long."""
        run = next(iter(self._scheduler.pending), None)
        if not run or run.is_slow or (job := run.output.job).ended:
            return
        slowest = self._slowest.get(run.output.tally.origin, 0)
        if (age := time.monotonic() - job.age_from) > max(_SLOW_SECONDS, _SLOW_FACTOR * slowest):
            run.is_slow = True
            remedy = "; --run-timeout sets a limit" * math.isinf(self._options.timeout)
            self._tell(
                f"{run} is still running after {duration(age)}, as process {job.pid}, and"
                f" later results wait for it{remedy}"
            )

    def _read(self, run: _Run) -> None:
        job = run.output.job
        if self._options.measure and job.ended and not run.output.is_read:
            has_passed = job.status == 0 and not job.timed_out
            seconds = max(job.seconds - self._shell_seconds, 0.0)
            value = seconds if self._options.measure == "time" else int(has_passed)
            job.unread += f"{value}\n".encode()
        heard = job.unread
        run.rows += run.output.rows()
        if not job.unread:
            run.numeric_lines += len(_LINE_WITH_DIGIT.findall(heard))

    def _close(self, run: _Run) -> None:
        job, tally, fields = run.output.job, run.output.tally, self._sink.fields
        if job.timed_out:
            self._count_timeout(run)
        elif job.status and (self._options.measure != "success" or job.status in _NOT_STARTED):
            raise CommandFailed(f"{tally.name} {job.describe_exit()}")
        self._check_count(run)
        self._slowest[tally.origin] = max(job.seconds, self._slowest.get(tally.origin, 0))
        for rows in run.rows:
            if tally.origin and any(field.name == "pair" for field in fields):
                rows[1].setdefault("pair", job.seed)
            self._count(with_source(fields, rows, self._options.source_prefix or None), [tally])
        self._account([tally])
        if unit := self._options.reading.rows.unit:
            columns = (rows[1][unit] for rows in run.rows)
            labels = {x for own in columns for x in ([own] if is_scalar(own) else own)}
            self._scheduler.rounds_finish_units &= len(labels) == 1

    def _count_timeout(self, run: _Run) -> None:
        """A time-out is a failure where runs pass or fail. Elsewhere no value can stand for it."""
        if self._options.measure != "success":
            raise CommandFailed(
                f"{run} took longer than --run-timeout, and leaving slow runs out would bias the"
                " result; raise the limit, or try the command with that seed to see why it hangs"
            )
        if not self._timeouts:
            self._first_timeout = str(run)
            self._tell(f"{run} took longer than --run-timeout; such runs count as failed")
        self._timeouts += 1

    def _check_count(self, run: _Run) -> None:
        tally, reading, fields = run.output.tally, self._options.reading, self._sink.fields
        if not tally.usable:
            raise run.output.no_observation()
        if reading.rows.unit:
            return
        # With so few lines, "Seed: 7" is as likely to be taken for the data as the result is.
        named = any((reading.match, reading.columns, reading.where, tally.shared.variables))
        named |= any(field.parts and not field.from_origin for field in fields)
        count = tally.usable if named else max(tally.usable, run.numeric_lines)
        if count > 1 and (tally.origin or [f.name for f in fields if f.required] == ["value"]):
            raise InputError(
                f"{tally.name} printed {count} numbers, and --repeat takes one from each run;"
                " pick it with --match, or make all that a run prints one sample with --unit run"
            )
