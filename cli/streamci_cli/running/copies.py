"""Runs copies of a command side by side, each a source whose rows count as they come."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable

from streamci.errors import InputError
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.readers.checks.openings import is_distinctive, row_checksums
from streamci.readers.sources import Turns, with_source
from streamci_cli.running.runner import TICK_SECONDS, Plan, Run, Runner, no_observation
from streamci_cli.running.sinks import Sink

_OPENING_ROWS = 1000
# Past these limits, rows no longer wait for a job that lags.
_PATIENCE_SECONDS = 5.0
_HELD_NUMBERS = 1 << 22


class Copies(Runner):
    """Sources take turns, so that no stop falls inside the output of the quickest."""

    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        super().__init__(plan, sink, tell)
        self._openings: defaultdict[str, list[int]] = defaultdict(list)
        self._first_to_open: dict[tuple[int, ...], str] = {}
        self._turns = Turns(())
        self._tallies: list[Tally] = []
        self._in_turns = plan.jobs > 1 and any(field.name == "source" for field in sink.fields)
        self._turned_at = time.monotonic()

    def _launch(self) -> None:
        while self._launched < self._plan.jobs:
            self._start("job", self._plan.terminal, alone=self._plan.jobs == 1)
            self._turns, self._tallies = Turns(self._runs), [run.tally for run in self._runs]

    def _take(self, run: Run, batches: list[Rows]) -> None:
        for rows in batches:
            self._refuse_twins(run.tally.name, rows)
            self._turns.add(run, with_source(self._sink.fields, rows, run.job.source))
        self._release(self._in_turns)

    def _release(self, wait: bool) -> None:
        held = self._turns.held_rows * max(1, len(self._shared.variables or ()))
        if not (held and self._turns.awaited):
            self._turned_at = time.monotonic()
        wait &= held < _HELD_NUMBERS and time.monotonic() - self._turned_at < _PATIENCE_SECONDS
        for rows in self._turns.take(wait):
            self._sink.add(rows, self._tallies)

    def run(self, stopping: threading.Event, tick: Callable[[], None]) -> None:
        try:
            super().run(stopping, tick)
        finally:
            if not self._sink.is_final():
                self._release(wait=False)

    def _keep_up(self, run: Run) -> None:
        if time.monotonic() - run.read_at > TICK_SECONDS:
            self._parse(run)
            self._deliver(run, run.reader.hurry())
            for note in run.tally.news():
                self._tell(note)

    def _settled(self) -> list[Run]:
        ended = [run for run in self._runs if run.ended]
        for run in ended:
            self._turns.close(run)
            self._release(self._in_turns)
        return ended

    def _close(self, run: Run) -> None:
        if not run.tally.rows:
            raise no_observation(run)

    def _wind_up(self) -> None:
        if not self._sink.is_final():
            for run in self._active():
                self._finish(run, complete=False)
        super()._wind_up()

    def _refuse_twins(self, name: str, rows: Rows) -> None:
        """Copies that ignore their seeds would pass for independent runs that agree."""
        opening = self._openings[name]
        if is_distinctive(opening):
            return
        for checksum in row_checksums(rows, _OPENING_ROWS - len(opening)):
            opening.append(checksum)
            if is_distinctive(opening):
                if (twin := self._first_to_open.setdefault(tuple(opening), name)) != name:
                    raise InputError(
                        f"{twin} and {name} print the same values, so they are not independent;"
                        " seed the program from the variable STREAMCI_SEED"
                    )
                return
