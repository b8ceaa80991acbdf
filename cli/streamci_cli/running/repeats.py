"""Runs commands again and again, in rounds that each have one seed, for one result a run."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from streamci.errors import InputError
from streamci.readers.base.options import Rows
from streamci.readers.sources import with_source
from streamci_cli.running.printed import Printed
from streamci_cli.running.runner import CommandFailed, Plan, Runner
from streamci_cli.running.sinks import Sink

_LOOK_AHEAD = 16
"""How many runs for each job may wait for one that was launched before them."""
_LINE_WITH_DIGIT = re.compile(rb"^.*\d", re.MULTILINE)
_NOT_STARTED = (126, 127)
"""A shell's status for a program that it cannot run or find."""


@dataclass
class _Run:
    output: Printed
    ends_round: bool
    rows: list[Rows] = field(default_factory=list)
    numeric_lines: int = 0


class Repeats(Runner):
    """Results count in launch order, since the time that a run takes may depend on its result.

    For the same reason, a round's commands are those that were active a fixed number of rounds
    before it.
    """

    def __init__(self, plan: Plan, sink: Sink, tell: Callable[[str], None]) -> None:
        super().__init__(plan, sink, tell)
        ahead = -(-_LOOK_AHEAD * plan.jobs // len(plan.commands)) if plan.jobs > 1 else 1
        self._rounds = deque([list(plan.commands)] * ahead)
        self._round, self._due = 0, deque[str]()
        self._runs: deque[_Run] = deque()

    def _step(self) -> bool:
        while (self._due or self._rounds) and self._has_room():
            self._launch()
        self._listen()
        for run in self._runs:
            self._read(run)
        while self._runs and self._runs[0].output.is_read and not self._sink.is_final():
            self._close(self._runs.popleft())
        return True

    def _wind_up(self, reads_on: bool) -> None:
        """Runs that have not counted leave nothing to tell."""

    def _has_room(self) -> bool:
        return sum(not job.ended for job in self._running) < self._plan.jobs

    def _launch(self) -> None:
        if not self._due:
            # No command is always the first, or always follows the same pause.
            self._due = deque(self._rounds.popleft())
            self._due.rotate(-self._round)
            self._round += 1
        label = self._due.popleft()
        job = self._start("run", self._round, label)
        tally = self._tally(f"run-{self._round}{label and ' of '}{label}", label or None)
        output = Printed(job, self._sink.fields, self._plan.reading, tally)
        self._runs.append(_Run(output, ends_round=not self._due))

    def _read(self, run: _Run) -> None:
        job = run.output.job
        if self._plan.measure and job.ended and not run.output.is_read:
            value = job.seconds if self._plan.measure == "time" else int(job.status == 0)
            job.unread += f"{value}\n".encode()
        heard = job.unread
        run.rows += run.output.rows()
        if not job.unread:
            run.numeric_lines += len(_LINE_WITH_DIGIT.findall(heard))

    def _close(self, run: _Run) -> None:
        job, tally, fields = run.output.job, run.output.tally, self._sink.fields
        if job.status and (self._plan.measure != "success" or job.status in _NOT_STARTED):
            raise CommandFailed(f"{tally.name} {job.describe_exit()}")
        self._check_count(run)
        for rows in run.rows:
            if tally.origin and any(field.name == "pair" for field in fields):
                rows[1].setdefault("pair", job.seed)
            self._count(with_source(fields, rows, self._plan.source_prefix or None), [tally])
        self._account([tally])
        if run.ends_round:
            self._rounds.append(self._active())

    def _check_count(self, run: _Run) -> None:
        tally, reading, fields = run.output.tally, self._plan.reading, self._sink.fields
        if not tally.usable:
            raise run.output.no_observation()
        # With so few lines, "Seed: 7" is as likely to be taken for the data as the result is.
        named = any((reading.match, reading.columns, reading.where, tally.shared.variables))
        named |= any(field.parts and not field.from_origin for field in fields)
        count = tally.usable if named else max(tally.usable, run.numeric_lines)
        if count > 1 and (tally.origin or [f.name for f in fields if f.required] == ["value"]):
            raise InputError(
                f"{tally.name} printed {count} numbers, and --repeat takes one from each run;"
                " pick it with --match"
            )

    def _active(self) -> list[str]:
        """Return the commands that the report finds still worth running."""
        labels = list(self._plan.commands)
        if len(labels) == 1 or (report := self._sink.report()).stale:
            return labels
        active = report.details.get("active", labels)
        if found := [label for label in labels if label in active]:
            return found
        raise InputError(
            f"the stream wants more of {', '.join(active):.200}, and no command has such a name;"
            " give the commands that it began with"
        )
