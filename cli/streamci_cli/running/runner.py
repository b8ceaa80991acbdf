"""Feeds the output of the jobs to a sink until its decision is final."""

import re
import select
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from streamci.errors import InputError, StreamciError
from streamci.readers.openings import is_distinctive, row_checksums
from streamci.readers.options import BLOCK_BYTES, ReadOptions, Rows
from streamci.readers.reader import naming
from streamci.readers.tally import Tally
from streamci.readers.text import TextReader
from streamci_cli.inputs import with_source
from streamci_cli.running.job import Job, end_jobs, job_seed
from streamci_cli.running.sinks import Sink

_TICK_SECONDS = 0.02
# Finished runs wait for those launched before them. Past this many for each job, none is launched.
_LOOK_AHEAD = 16
_KEPT_NOTES = 10
_OPENING_ROWS = 1000
_LINE_WITH_DIGIT = re.compile(rb"^.*\d", re.MULTILINE)


@dataclass(frozen=True)
class Plan:
    command: Sequence[str]
    reading: ReadOptions
    seed_key: str
    source_prefix: str = ""
    jobs: int = 1
    repeat: bool = False
    terminal: bool = True
    polite: int = signal.SIGTERM
    grace: float = 5.0


class CommandFailed(StreamciError):
    """The user's command ended with an error."""


@dataclass
class _Run:
    job: Job
    reader: TextReader
    tally: Tally
    unread: bytearray = field(default_factory=bytearray)
    read_at: float = 0.0
    heard_at: float = field(default_factory=time.monotonic)
    numeric_lines: int = 0
    held: list[Rows] = field(default_factory=list)
    opening: list[int] = field(default_factory=list)
    ended: bool = False


class Runner:
    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        self.notes: list[str] = []
        self._plan, self._sink, self._tell = plan, sink, tell
        self._runs: deque[_Run] = deque()
        self._launched = 0
        self._openings: dict[tuple[int, ...], str] = {}

    def run(self, stopping: threading.Event, tick: Callable[[], None]) -> None:
        """Return at the final decision, when the jobs have ended, or when ``stopping`` is set."""
        try:
            while not stopping.is_set() and not self._sink.is_final():
                self._launch()
                if not self._runs:
                    return
                self._pump()
                self._collect()
                tick()
        finally:
            plan = self._plan
            end_jobs([run.job for run in self._runs if not run.ended], plan.polite, plan.grace)
        if not self._sink.is_final() and not self._plan.repeat:
            for run in (run for run in self._runs if not run.ended):
                self._finish(run, complete=False)
        for run in self._runs:
            self._note(run)

    def _launch(self) -> None:
        plan = self._plan
        while (
            (plan.repeat or self._launched < plan.jobs)
            and sum(not run.ended for run in self._runs) < plan.jobs
            and len(self._runs) < _LOOK_AHEAD * plan.jobs
        ):
            self._launched += 1
            name = f"{'run' if plan.repeat else 'job'}-{self._launched}"
            tally = Tally(name if plan.repeat or plan.jobs > 1 else "output", plan.reading.strict)
            reader = TextReader(self._sink.fields, plan.reading, tally)
            seed = job_seed(plan.seed_key, self._launched)
            # A run that counts only once it has ended has no need of prompt output.
            job = Job(
                plan.command, plan.source_prefix + name, seed, plan.terminal and not plan.repeat
            )
            self._runs.append(_Run(job, reader, tally))

    def _pump(self) -> None:
        active = [run for run in self._runs if not run.ended]
        waiting = select.poll()
        for run in active:
            if not run.job.drained:
                waiting.register(run.job.output, select.POLLIN)
        closing = any(run.job.drained for run in active)
        ready = {number for number, _ in waiting.poll(1 if closing else 1000 * _TICK_SECONDS)}
        for run in active:
            status = run.job.status
            data = run.job.read() if run.job.output in ready or status is not None else b""
            run.unread += data
            now = time.monotonic()
            run.heard_at = now if data or status is None else run.heard_at
            # A child that the command left behind may keep the output open for ever.
            quiet = not data and (status or now - run.heard_at > self._plan.grace)
            if status is not None and (run.job.drained or quiet):
                run.ended = True
                end_jobs([run.job], self._plan.polite, self._plan.grace)
                self._finish(run, complete=status == 0)
            elif len(run.unread) >= BLOCK_BYTES:
                self._parse(run)
            elif not self._plan.repeat and now - run.read_at > _TICK_SECONDS:
                self._parse(run)
                self._deliver(run, run.reader.hurry())
                for note in run.tally.news():
                    self._tell(note)

    def _parse(self, run: _Run) -> None:
        data, run.read_at = bytes(run.unread), time.monotonic()
        run.unread.clear()
        if self._plan.repeat:
            run.numeric_lines += len(_LINE_WITH_DIGIT.findall(data))
        if data:
            self._deliver(run, run.reader.feed(data))

    def _finish(self, run: _Run, complete: bool) -> None:
        try:
            self._parse(run)
            self._deliver(run, run.reader.finish(complete))
        except InputError:
            # The last words of a command that failed are no table, and its failure is the news.
            if complete:
                raise

    def _deliver(self, run: _Run, batches: Iterable[Rows]) -> None:
        with naming(run.tally.name):
            run.held += batches
        if not self._plan.repeat:
            self._hand_over(run, run.job.source)

    def _hand_over(self, run: _Run, source: str | None) -> None:
        for rows in run.held:
            if not self._plan.repeat:
                self._refuse_twins(run, rows)
            self._sink.add(with_source(self._sink.fields, rows, source), run.tally)
        run.held.clear()

    def _refuse_twins(self, run: _Run, rows: Rows) -> None:
        """Copies that ignore their seeds would pass for independent runs that agree."""
        if is_distinctive(run.opening):
            return
        for checksum in row_checksums(rows, _OPENING_ROWS - len(run.opening)):
            run.opening.append(checksum)
            if is_distinctive(run.opening):
                twin = self._openings.setdefault(tuple(run.opening), run.tally.name)
                if twin != run.tally.name:
                    raise InputError(
                        f"{twin} and {run.tally.name} print the same values, so they are not"
                        " independent; seed the program from the variable STREAMCI_SEED"
                    )
                return

    def _collect(self) -> None:
        """Count the runs that have ended. Repeated ones count in launch order, since the time
        that a run takes may depend on its result."""
        for run in list(self._runs):
            if self._sink.is_final() or (self._plan.repeat and not run.ended):
                return
            if not run.ended:
                continue
            if run.job.status:
                name = "the command" if run.tally.name == "output" else run.tally.name
                raise CommandFailed(f"{name} {run.job.describe_exit()}")
            self._check_output(run)
            self._hand_over(run, self._plan.source_prefix or None)
            self._note(run)
            self._runs.remove(run)

    def _check_output(self, run: _Run) -> None:
        tally, reading = run.tally, self._plan.reading
        if not tally.rows or (self._plan.repeat and not tally.usable):
            raise InputError(
                f"{tally.name}: the command ended without printing an observation; it must print"
                " numbers on its standard output, or lines for --match to pick them from"
            )
        single = [field.name for field in self._sink.fields if field.required] == ["value"]
        # With so few lines, "Seed: 7" is as likely to be taken for the data as the result is.
        count = tally.usable if reading.match or reading.columns else run.numeric_lines
        if self._plan.repeat and single and count > 1:
            raise InputError(
                f"{tally.name} printed {count} numbers, and --repeat takes one from each run;"
                " pick it with --match"
            )

    def _note(self, run: _Run) -> None:
        self.notes = [*self.notes, *run.tally.notes()][:_KEPT_NOTES]
