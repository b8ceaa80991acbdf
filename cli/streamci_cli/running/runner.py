"""Feeds the output of the jobs to a sink until its decision is final."""

import select
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from streamci.errors import InputError, StreamciError
from streamci.readers.base.notes import Notes, doubts
from streamci.readers.base.options import BLOCK_BYTES, ReadOptions, Rows
from streamci.readers.base.tally import Shared, Tally
from streamci.readers.reader import naming
from streamci.readers.text.stream import TextReader
from streamci_cli.running.job import Job, end_jobs, job_seed
from streamci_cli.running.sinks import Sink

TICK_SECONDS = 0.02
LONE_OUTPUT = "output"
"""What messages call the output of a job that is the only one."""
_KEPT_NOTES = 10


@dataclass(frozen=True)
class Plan:
    command: Sequence[str]
    reading: ReadOptions
    seed_key: str
    source_prefix: str = ""
    jobs: int = 1
    terminal: bool = True
    polite: int = signal.SIGTERM
    grace: float = 5.0


class CommandFailed(StreamciError):
    """The user's command ended with an error."""


@dataclass(eq=False)
class Run:
    """One job, and the reading of its output."""

    job: Job
    reader: TextReader
    tally: Tally
    unread: bytearray = field(default_factory=bytearray)
    read_at: float = 0.0
    heard_at: float = field(default_factory=time.monotonic)
    ended: bool = False


class Runner(ABC):
    """Reads and ends the jobs. A subclass says when one starts, and when its rows count."""

    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        self.notes = Notes(most=_KEPT_NOTES)
        self.doubts: dict[str, str] = {}
        self._shared = Shared()
        self._plan, self._sink, self._tell = plan, sink, tell
        self._runs: deque[Run] = deque()
        self._launched = 0

    @abstractmethod
    def _launch(self) -> None:
        """Start whichever jobs are due."""

    @abstractmethod
    def _take(self, run: Run, batches: list[Rows]) -> None:
        """Deal with rows that have just been read."""

    @abstractmethod
    def _keep_up(self, run: Run) -> None:
        """Deal with a running job whose unread output is less than a block."""

    @abstractmethod
    def _settled(self) -> list[Run]:
        """Return the runs that have ended and may be closed now."""

    @abstractmethod
    def _close(self, run: Run) -> None:
        """Check and count what is left of a run that has ended well."""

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
            end_jobs([run.job for run in self._active()], self._plan.polite, self._plan.grace)
        self._wind_up()

    def _wind_up(self) -> None:
        for run in self._runs:
            self.notes.add(run.tally)

    def _active(self) -> list[Run]:
        return [run for run in self._runs if not run.ended]

    def _start(self, word: str, terminal: bool, alone: bool = False) -> None:
        plan = self._plan
        self._launched += 1
        name, seed = f"{word}-{self._launched}", job_seed(plan.seed_key, self._launched)
        tally = Tally(LONE_OUTPUT if alone else name, plan.reading.strict, self._shared)
        reader = TextReader(self._sink.fields, plan.reading, tally)
        job = Job(plan.command, plan.source_prefix + name, seed, terminal)
        self._runs.append(Run(job, reader, tally))

    def _pump(self) -> None:
        active = self._active()
        waiting = select.poll()
        for run in active:
            if not run.job.drained:
                waiting.register(run.job.output, select.POLLIN)
        closing = any(run.job.drained for run in active)
        ready = {number for number, _ in waiting.poll(1 if closing else 1000 * TICK_SECONDS)}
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
            else:
                self._keep_up(run)

    def _parse(self, run: Run) -> None:
        data, run.read_at = bytes(run.unread), time.monotonic()
        run.unread.clear()
        if data:
            self._deliver(run, run.reader.feed(data))

    def _finish(self, run: Run, complete: bool) -> None:
        try:
            self._parse(run)
            self._deliver(run, run.reader.finish(complete))
        except InputError:
            # The last words of a command that failed are no table, and its failure is the news.
            if complete:
                raise

    def _deliver(self, run: Run, batches: Iterable[Rows]) -> None:
        read: list[Rows] = []
        try:
            with naming(run.tally.name):
                read += batches
        finally:
            for topic, note in doubts([run.tally]).items():
                if topic not in self.doubts:
                    self.doubts[topic] = note
                    self._sink.distrust(note)
            # The rows before an error in the reading are good.
            self._take(run, read)

    def _collect(self) -> None:
        for run in self._settled():
            if self._sink.is_final():
                return
            if run.job.status:
                name = "the command" if run.tally.name == LONE_OUTPUT else run.tally.name
                raise CommandFailed(f"{name} {run.job.describe_exit()}")
            self._close(run)
            self.notes.add(run.tally)
            self._runs.remove(run)


def no_observation(run: Run) -> InputError:
    if run.tally.filtered:
        return InputError(run.tally.notes()[0])
    return InputError(
        f"{run.tally.name}: the command ended without printing an observation; it must print"
        " numbers on its standard output, or lines for --match to pick them from"
    )
