"""Runs copies of a command side by side, each a source whose rows count as they come."""

import time
from collections import defaultdict
from collections.abc import Callable

from streamci.errors import InputError
from streamci.readers.base.openings import is_distinctive, row_checksums
from streamci.readers.base.options import Rows
from streamci_cli.inputs import with_source
from streamci_cli.running.runner import TICK_SECONDS, Plan, Run, Runner, no_observation
from streamci_cli.running.sinks import Sink

_OPENING_ROWS = 1000


class Copies(Runner):
    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        super().__init__(plan, sink, tell)
        self._openings: defaultdict[str, list[int]] = defaultdict(list)
        self._first_to_open: dict[tuple[int, ...], str] = {}

    def _launch(self) -> None:
        while self._launched < self._plan.jobs:
            self._start("job", self._plan.terminal, alone=self._plan.jobs == 1)

    def _take(self, run: Run, batches: list[Rows]) -> None:
        for rows in batches:
            self._refuse_twins(run.tally.name, rows)
            self._sink.add(with_source(self._sink.fields, rows, run.job.source), run.tally)

    def _keep_up(self, run: Run) -> None:
        if time.monotonic() - run.read_at > TICK_SECONDS:
            self._parse(run)
            self._deliver(run, run.reader.hurry())
            for note in run.tally.news():
                self._tell(note)

    def _settled(self) -> list[Run]:
        return [run for run in self._runs if run.ended]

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
