"""Runs a command again and again, for one result a run."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import takewhile

from streamci.errors import InputError
from streamci.readers.base.options import Rows
from streamci.readers.sources import with_source
from streamci_cli.running.runner import Plan, Run, Runner, no_observation
from streamci_cli.running.sinks import Sink

# Finished runs wait for those launched before them. Past this many for each job, none is launched.
_LOOK_AHEAD = 16
_LINE_WITH_DIGIT = re.compile(rb"^.*\d", re.MULTILINE)


class Repeats(Runner):
    """Results count in launch order, since the time that a run takes may depend on its result."""

    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        super().__init__(plan, sink, tell)
        self._held: defaultdict[Run, list[Rows]] = defaultdict(list)
        self._numeric_lines: Counter[Run] = Counter()

    def _launch(self) -> None:
        jobs = self._plan.jobs
        while len(self._active()) < jobs and len(self._runs) < _LOOK_AHEAD * jobs:
            # A run that counts only once it has ended has no need of prompt output.
            self._start("run", terminal=False)

    def _parse(self, run: Run) -> None:
        self._numeric_lines[run] += len(_LINE_WITH_DIGIT.findall(run.unread))
        super()._parse(run)

    def _take(self, run: Run, batches: list[Rows]) -> None:
        self._held[run] += batches

    def _keep_up(self, run: Run) -> None:
        """The output can wait for the end of the run."""

    def _settled(self) -> list[Run]:
        return list(takewhile(lambda run: run.ended, self._runs))

    def _close(self, run: Run) -> None:
        tally, reading, fields = run.tally, self._plan.reading, self._sink.fields
        if not tally.usable:
            raise no_observation(run)
        # With so few lines, "Seed: 7" is as likely to be taken for the data as the result is.
        lines = self._numeric_lines.pop(run)
        named = reading.match or reading.columns or reading.where or any(f.parts for f in fields)
        count = tally.usable if named or tally.shared.variables else lines
        if count > 1 and [field.name for field in fields if field.required] == ["value"]:
            raise InputError(
                f"{tally.name} printed {count} numbers, and --repeat takes one from each run;"
                " pick it with --match"
            )
        for rows in self._held.pop(run):
            self._sink.add(with_source(fields, rows, self._plan.source_prefix or None), [tally])
