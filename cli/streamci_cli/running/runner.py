"""Feeds the results of the jobs to a sink until its decision is final."""

import math
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from streamci.errors import InputError
from streamci.grid import Grid
from streamci.notes import Note
from streamci.readers.base.labels import as_label
from streamci.readers.base.notes import Doubts, Notes
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.tally import Shared, Tally
from streamci.running.log import RunLog
from streamci.running.scheduler import nth_seed
from streamci.running.sinks import Sink
from streamci_cli.running.job import Job, Output
from streamci_cli.running.launcher import CommandFailed, Launcher
from streamci_cli.running.placeholders import filled

TICK_SECONDS = 0.02
PATIENCE_SECONDS = 5.0
"""How long the rows of other sources wait for one that lags."""
_KEPT_NOTES = 10


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """What the command line of ``run`` asks for."""

    commands: dict[str, Sequence[str]]
    """Each command's program and arguments, by its arm. A lone command has the label ""."""
    reading: ReadOptions
    seed_key: str
    source_prefix: str = ""
    jobs: int = 1
    output: Output = "terminal"
    polite: int = signal.SIGTERM
    grace: float = 5.0
    measure: Literal["success", "time"] | None = None
    """What to take as a run's value, if not the number that it prints."""
    timeout: float = math.inf
    """The most seconds that one repeated run may take."""
    max_time: float = math.inf
    """The most seconds for everything."""
    warmup_runs: int = 0
    has_shell: bool = False
    """Whether the commands are lines that a shell runs."""
    patterns: Sequence[str] = ()
    """The files to read, in place of the output."""
    sweep: Grid
    """The scenarios whose labels are filled into the commands."""
    has_placeholders: bool = False
    log: RunLog | None = None

    def command(self, label: str, seed: int, at: Mapping[str, str]) -> Sequence[str]:
        """Return the program and the arguments of one run."""
        words = self.commands[label]
        return filled(words, {**at, "seed": seed}) if self.has_placeholders else words


class Runner(ABC):
    """Collects the output of the running commands, and ends them at the stop.

    A subclass decides when a command starts, and in which order the rows count.
    """

    def __init__(self, options: RunOptions, sink: Sink, tell: Callable[[str], None]) -> None:
        self.notes, self.doubts = Notes(most=_KEPT_NOTES), Doubts(sink.distrust)
        self._shared = Shared()
        self.remarks: list[Note] = []
        """Notes for the report that concern the runs, and not what they printed."""
        self.counted: set[Tally] = set()
        self.is_late = False
        """Whether it was the time limit that ended the run."""
        self._options, self._sink, self._tell = options, sink, tell
        self._launcher = Launcher(options.polite, options.grace, options.timeout, tell)

    @abstractmethod
    def _step(self) -> bool:
        """Start the jobs that are due, listen, and count. Return whether more may come."""

    @abstractmethod
    def _wind_up(self, reads_on: bool) -> None:
        """Account for what is left once no job runs. With ``reads_on``, unread rows count."""

    def run(self, stopping: threading.Event, tick: Callable[[], None]) -> None:
        """Return at the final decision, the end of the jobs or of the time, or on ``stopping``."""
        is_readable, has_ended = True, False
        deadline = time.monotonic() + self._options.max_time
        try:
            while not (stopping.is_set() or self._is_decided()):
                if not self._step():
                    has_ended = True
                    break
                if time.monotonic() > deadline:
                    self.is_late = True
                    break
                tick()
        except InputError:
            is_readable = False
            raise
        finally:
            self._launcher.close()
            self._wind_up(is_readable and not self._sink.is_final())
        # The time limit may have cut a unit short.
        if has_ended or (self.is_late and not self._options.reading.rows.unit):
            self._sink.finish()

    def _is_decided(self) -> bool:
        return self._sink.is_final()

    def _start(self, label: str, source: str, seed: int, at: Mapping[str, str]) -> Job:
        options, command = self._options, self._options.command(label, seed, at)
        return self._launcher.start(command, options.source_prefix + source, seed, options.output)

    def _start_copy(self, number: int) -> Job:
        return self._start("", f"job-{number}", nth_seed(self._options.seed_key, number), {})

    def _tally(self, name: str, unit: str, origin: str | None = None) -> Tally:
        """Start the account of a job or a file, which is the ``unit`` unless a column gives one."""
        label = as_label(self._options.source_prefix + unit)
        return Tally(name, self._options.reading.strict, self._shared, origin, label)

    def _listen(self, seconds: float = TICK_SECONDS) -> None:
        self._launcher.listen(seconds if self._launcher.running else 0)

    def _count(self, rows: Rows, tallies: Sequence[Tally]) -> None:
        self.doubts.add(tallies)
        self.counted.update(tallies)
        self._sink.add(*rows, next((tally.names for tally in tallies if tally.rows), {}))

    def _account(self, tallies: Sequence[Tally]) -> None:
        self.doubts.add(tallies)
        for tally in tallies:
            self.notes.add(tally)

    def _check_exits(self, jobs: Sequence[Job]) -> None:
        """Raise if one of the copies has failed before the final decision."""
        for number, job in enumerate(jobs, 1):
            if job.ended and job.status and not self._sink.is_final():
                name = f"job-{number}" if len(jobs) > 1 else "the command"
                raise CommandFailed(f"{name} {job.describe_exit()}")
