"""Runs commands again and again, in rounds that each have one seed, for one result a run."""

import math
import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from streamci.core.columns import is_scalar
from streamci.errors import InputError
from streamci.grid import Scenario
from streamci.notes import note
from streamci.readers.base.labels import as_label
from streamci.readers.base.options import Rows
from streamci.readers.sources import with_source
from streamci.results.formatting import duration, listing
from streamci.results.scenarios import scenario_label, standings
from streamci.running.calls import Result
from streamci.running.sameness import Patience
from streamci.running.scheduler import Batch, Scheduler, nth_seed
from streamci.running.sinks import Sink
from streamci.scenarios.sorting import by_scenario
from streamci_cli.running.launcher import CommandFailed
from streamci_cli.running.logged import as_entry, as_rows
from streamci_cli.running.printed import Printed
from streamci_cli.running.rehearsal import Rehearsal
from streamci_cli.running.runner import Runner, RunOptions

_LINE_WITH_DIGIT = re.compile(rb"^.*\d", re.MULTILINE)
_NOT_STARTED = (126, 127)
"""A shell's status for a program that it cannot run or find."""
_PATIENT_ROUNDS = 20
_SLOW_SECONDS, _SLOW_FACTOR = 10.0, 5
"""A run is named as slow after this long, and this many times its command's slowest so far."""


@dataclass(eq=False)
class _Run:
    batch: Batch
    output: Printed
    rows: list[Rows] = field(default_factory=list)
    numeric_lines: int = 0
    is_slow: bool = False

    def __str__(self) -> str:
        return f"{self.output.tally.name} (STREAMCI_SEED={self.output.job.seed})"


class Repeats(Runner):
    """Starts a process for each run that the scheduler asks for, and reads its one result."""

    def __init__(self, options: RunOptions, sink: Sink, tell: Callable[[str], None]) -> None:
        arms = list(options.commands)
        self._patience = Patience(sink, options.sweep, len(arms), sink.spec.min_n)
        self._scheduler = Scheduler[_Run | Result](
            self._patience, options.sweep, arms, options.jobs
        )
        # A run that prints its scenarios' labels has shown them all when it ends.
        is_open = not sink.spec.grid.is_listed
        self._scheduler.rounds_finish_units = bool(options.reading.rows.unit) or is_open
        for batch, entry in options.log.read() if options.log else ():
            self._scheduler.recall(batch, [entry])
        super().__init__(options, sink, tell)
        swept = options.sweep.each
        self._fields = [replace(f, required=False) if f.name in swept else f for f in sink.fields]
        self._rehearsal: Rehearsal | None = Rehearsal(options, self._launcher)
        self._shell_seconds = 0.0
        self._pending: list[_Run] = []
        """The runs that were launched and have not been read to their end, oldest first."""
        self._slowest: dict[tuple[Scenario, str], float] = {}
        self._timeouts, self._first_timeout = 0, ""

    def _step(self) -> bool:
        self._count_ready()
        if self._scheduler.is_done:
            return False
        if self._rehearsal and not self._rehearsal.advance():
            self._shell_seconds, self._rehearsal = self._rehearsal.shell_seconds, None
        while self._has_room() and (batch := self._scheduler.launch()):
            self._pending.append(self._launch(batch))
        self._listen()
        for run in list(self._pending):
            self._read(run)
            if run.output.is_read:
                self._hand_in(run)
        self._count_ready()
        self._name_if_slow()
        return True

    def _wind_up(self, reads_on: bool) -> None:
        if count := self._timeouts:
            runs = "1 run" if count == 1 else f"{count:,} runs"
            self.remarks.append(note("runs-timed-out", runs=runs, first=self._first_timeout))
        self.remarks += self._patience.notes() if reads_on else ()
        if reads_on and self._pending and self._pending[0].is_slow:
            self.remarks.append(note("run-unfinished", run=self._pending[0]))

    def _has_room(self) -> bool:
        return not self._rehearsal and len(self._launcher.running) < self._options.jobs

    def _launch(self, batch: Batch) -> _Run:
        (number,), label, sweep = batch.rounds, batch.arm, self._options.sweep
        seed, at = nth_seed(self._options.seed_key, number), sweep.at(batch.scenario)
        job = self._start(label, f"run-{number}", seed, at)
        where = f" {sweep.words(batch.scenario)}" * bool(at)
        tally = self._tally(
            f"run-{number}{label and ' of '}{label}{where}", str(seed), label or None
        )
        tally.at = at
        return _Run(batch, Printed(job, self._fields, self._options.reading, tally))

    def _hand_in(self, run: _Run) -> None:
        """Give a finished run to the scheduler, and to the log unless its turn will be an error."""
        self._pending.remove(run)
        self._scheduler.deliver(run.batch, [run])
        job, key = run.output.job, run.batch[:2]
        self._slowest[key] = max(job.seconds, self._slowest.get(key, 0))
        prefix = self._options.source_prefix or None
        run.rows = [with_source(self._fields, rows, prefix) for rows in run.rows]
        if log := self._options.log:
            with suppress(CommandFailed, InputError):
                self._check(run)
                log.add(run.batch, [self._entry(run)])

    def _entry(self, run: _Run) -> Result:
        tally, implied = run.output.tally, self._implied(*run.batch[:2], run.output.job.seed)
        return as_entry([(size, own | tally.at) for size, own in run.rows], tally.names, implied)

    def _name_if_slow(self) -> None:
        """Name the run that all later results wait for, once, if it takes unusually long."""
        run = next(iter(self._pending), None)
        if not run or run.is_slow or (job := run.output.job).ended:
            return
        slowest = self._slowest.get(run.batch[:2], 0)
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
        try:
            run.rows += run.output.rows()
        except InputError as error:
            if (each := self._options.reading.rows.each) and not run.output.tally.names:
                remedy = f"To run it for each label, write {{{each[0]}}} in the command."
                raise InputError(f"{error.in_shell}\n{remedy}") from None
            raise
        if not job.unread:
            run.numeric_lines += len(_LINE_WITH_DIGIT.findall(heard))

    def _count_ready(self) -> None:
        for scenario, ((number, arm, run),) in self._scheduler.results():
            implied = self._implied(scenario, arm, nth_seed(self._options.seed_key, number))
            at = self._options.sweep.at(scenario)
            if isinstance(run, _Run):
                self._close(run)
                batches, tallies = run.rows, [run.output.tally]
                for size, columns in batches:
                    self._count((size, implied | columns | at), tallies)
                self._account(tallies)
            else:
                (size, columns), header = as_rows(run, self._fields)
                self._sink.add(size, implied | columns, header)
                batches = [(size, columns)]
            if at and self._patience.is_watching(scenario):
                entry = self._entry(run) if isinstance(run, _Run) else run
                if warning := self._patience.add(scenario, arm, entry):
                    self._tell(warning)
            if number == _PATIENT_ROUNDS and self._options.reading.rows.each:
                self._check_printed()
            if unit := self._options.reading.rows.unit:
                units = (columns.get(unit, "") for _, columns in batches)
                labels = {x for own in units for x in ([own] if is_scalar(own) else own)}
                self._scheduler.rounds_finish_units &= len(labels) == 1

    def _check_printed(self) -> None:
        """Refuse a listed label that the command does not print, which no limit would end."""
        for own in standings(self._sink.report()) if not self._options.source_prefix else ():
            if not own.n:
                raise InputError(
                    f"{_PATIENT_ROUNDS} rounds gave no result for {scenario_label(own.at)}; check"
                    " that label in --each"
                )

    def _implied(self, scenario: Scenario, arm: str, seed: int) -> dict[str, Any]:
        """Return the labels that a run's rows have, unless it prints them."""
        implied: dict[str, Any] = dict(self._options.sweep.at(scenario))
        for own in self._fields if arm else ():
            implied |= {own.name: arm} if own.from_origin else {}
            implied |= {own.name: seed} if own.name == "pair" else {}
        if unit := self._options.reading.rows.unit:
            implied[unit] = as_label(f"{self._options.source_prefix}{seed}")
        return implied

    def _close(self, run: _Run) -> None:
        self._check(run)
        if run.output.job.timed_out:
            if not self._timeouts:
                self._first_timeout = str(run)
                self._tell(f"{run} took longer than --run-timeout; such runs count as failed")
            self._timeouts += 1

    def _check(self, run: _Run) -> None:
        """A time-out is a failure where runs pass or fail. Elsewhere no value can stand for it."""
        job, may_fail = run.output.job, self._options.measure == "success"
        if job.timed_out and not may_fail:
            raise CommandFailed(
                f"{run} took longer than --run-timeout, and leaving slow runs out would bias the"
                " result; raise the limit, or try the command with that seed to see why it hangs"
            )
        if job.status and not job.timed_out and (not may_fail or job.status in _NOT_STARTED):
            name = run if self._options.sweep.each else run.output.tally.name
            raise CommandFailed(f"{name} {job.describe_exit()}")
        self._check_count(run)
        if (
            (log := self._options.log)
            and log.names
            and {*(names := self._entry(run))} != {*log.names}
        ):
            raise InputError(
                f"{run} printed {listing(names)}, but the log has {listing(log.names)}; give"
                " another log"
            )

    def _check_count(self, run: _Run) -> None:
        tally, reading, fields = run.output.tally, self._options.reading, self._fields
        if not tally.usable:
            raise run.output.no_observation()
        if reading.rows.unit:
            return
        # With so few lines, "Seed: 7" is as likely to be taken for the data as the result is.
        named = any((reading.match, reading.columns, reading.where, tally.shared.variables))
        named |= any(field.parts and not field.from_origin for field in fields)
        count = tally.usable if named else max(tally.usable, run.numeric_lines)
        if each := reading.rows.each:
            sizes = Counter[Scenario]()
            for size, columns in run.rows:
                sizes.update({key: len(own) for key, own in by_scenario(each, size, columns)})
            count = max(sizes.values())
        required = [f.name for f in fields if f.required and f.name not in each]
        if count > 1 and (tally.origin or required == ["value"]):
            raise InputError(
                f"{tally.name} printed {count} numbers, and --repeat takes one from each run;"
                " pick it with --match, or make all that a run prints one sample with --unit run"
            )
