"""Feeds the results of the jobs to a sink until its decision is final."""

import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from streamci.errors import InputError, StreamciError
from streamci.readers.base.notes import Doubts, Notes
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.tally import Shared, Tally
from streamci_cli.running.job import Job, Output, end_jobs, job_seed, listen
from streamci_cli.running.sinks import Sink

TICK_SECONDS = 0.02
PATIENCE_SECONDS = 5.0
"""How long the rows of other sources wait for one that lags."""
_KEPT_NOTES = 10


@dataclass(frozen=True, kw_only=True)
class Plan:
    commands: dict[str, Sequence[str]]
    """The words of each, by the label of its results. A lone command's label is empty."""
    reading: ReadOptions
    seed_key: str
    source_prefix: str = ""
    jobs: int = 1
    output: Output = "terminal"
    polite: int = signal.SIGTERM
    grace: float = 5.0
    measure: Literal["success", "time"] | None = None
    """What a run's value is, in place of its output."""
    patterns: Sequence[str] = ()
    """The files to read, in place of the output."""


class CommandFailed(StreamciError):
    """The user's command ended with an error."""


class Runner(ABC):
    """Hears and ends the jobs. A subclass says when one starts, and which rows count when."""

    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        self.notes, self.doubts = Notes(most=_KEPT_NOTES), Doubts(sink.distrust)
        self._shared = Shared()
        self._plan, self._sink, self._tell = plan, sink, tell
        self._running: list[Job] = []

    @abstractmethod
    def _step(self) -> bool:
        """Start the jobs that are due, listen, and count. Return whether more may come."""

    @abstractmethod
    def _wind_up(self, reads_on: bool) -> None:
        """Account for what is left once no job runs. With ``reads_on``, unread rows count."""

    def run(self, stopping: threading.Event, tick: Callable[[], None]) -> None:
        """Return at the final decision, when the jobs have ended, or when ``stopping`` is set."""
        is_readable = True
        try:
            while not (stopping.is_set() or self._sink.is_final()) and self._step():
                tick()
        except InputError:
            is_readable = False
            raise
        finally:
            running = [job for job in self._running if not job.ended]
            end_jobs(running, self._plan.polite, self._plan.grace)
            self._wind_up(is_readable and not self._sink.is_final())

    def _start(self, word: str, number: int, label: str = "") -> Job:
        plan = self._plan
        source, seed = f"{plan.source_prefix}{word}-{number}", job_seed(plan.seed_key, number)
        self._running.append(Job(plan.commands[label], source, seed, plan.output))
        return self._running[-1]

    def _tally(self, name: str, origin: str | None = None) -> Tally:
        return Tally(name, self._plan.reading.strict, self._shared, origin)

    def _listen(self, seconds: float = TICK_SECONDS) -> None:
        self._running = [job for job in self._running if not job.ended]
        if self._running:
            listen(self._running, seconds, self._plan.polite, self._plan.grace)

    def _count(self, rows: Rows, tallies: Sequence[Tally]) -> None:
        self.doubts.add(tallies)
        self._sink.add(rows, tallies)

    def _account(self, tallies: Sequence[Tally]) -> None:
        self.doubts.add(tallies)
        for tally in tallies:
            self.notes.add(tally)

    def _check_exits(self, jobs: Sequence[Job]) -> None:
        """Raise if one of some copies has failed, unless the decision has come."""
        for number, job in enumerate(jobs, 1):
            if job.ended and job.status and not self._sink.is_final():
                name = f"job-{number}" if len(jobs) > 1 else "the command"
                raise CommandFailed(f"{name} {job.describe_exit()}")
