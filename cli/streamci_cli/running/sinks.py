"""Where a command's observations go: an accumulator here, or a stream on a server."""

import time
from collections.abc import Sequence
from typing import Any, Protocol

from streamci.core.accumulator import Accumulator
from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Tally
from streamci.results.interval import Decision
from streamci.results.report import Report
from streamci.spec import Spec
from streamci.transport.client import Client
from streamci.transport.queries import no_daemon
from streamci_cli.inputs import distrust_stream, rejection_notes, with_notes
from streamci_cli.output import warn

_CHECK_SECONDS = 1.0


class Sink(Protocol):
    fields: Sequence[Field]

    def add(self, rows: Rows, tallies: Sequence[Tally]) -> None:
        """Take rows, which come from the inputs that these tallies account for."""

    def distrust(self, note: str) -> None: ...

    def is_final(self) -> bool: ...

    def report(self) -> Report: ...

    def recent_report(self) -> Report | None:
        """Return a report for showing progress, which may lag a little."""


class LocalSink:
    """The accumulator is built at the first rows, whose header completes the spec."""

    def __init__(self, spec: Spec) -> None:
        self.fields: Sequence[Field] = spec.fields
        self._spec = spec
        self._accumulator: Accumulator[Any] | None = None
        self._tallies: set[Tally] = set()
        self._doubts: list[str] = []

    def add(self, rows: Rows, tallies: Sequence[Tally]) -> None:
        if self._accumulator is None:
            names = next(tally.names for tally in tallies if tally.rows)
            self._accumulator = self._spec.with_columns(names).build()
        self._tallies.update(tallies)
        while self._doubts:
            self._accumulator.distrust(self._doubts.pop(0))
        self._accumulator.ingest(*rows)

    def distrust(self, note: str) -> None:
        if self._accumulator:
            self._accumulator.distrust(note)
        else:
            self._doubts.append(note)

    def is_final(self) -> bool:
        decision = self._accumulator.decision if self._accumulator else None
        return decision is not None and decision.final

    def recent_report(self) -> Report | None:
        return self._accumulator.report() if self._accumulator else self.report()

    def report(self) -> Report:
        if self._accumulator:
            notes = rejection_notes(self._accumulator, self._tallies)
            return with_notes(self._accumulator.report(), notes)
        try:
            empty: Report = self._spec.with_columns({}).build().report()
        except InputError:
            decision = Decision("continue", 0, None, "no header has come")
            return Report(None, self._spec.kind, 0, 0, (), decision)
        return empty


class StreamSink:
    def __init__(self, client: Client, name: str, fields: Sequence[Field]) -> None:
        self.fields = fields
        self._client, self._name = client, name
        self._check_at = time.monotonic() + _CHECK_SECONDS
        self._problem: str | None = None
        # Without a daemon nothing would ever stop the jobs.
        if client.query(name).stale:
            raise no_daemon(name)

    def add(self, rows: Rows, tallies: Sequence[Tally]) -> None:
        self._client.send_many(self._name, rows[1])

    def distrust(self, note: str) -> None:
        distrust_stream(self._client, self._name, note)

    def is_final(self) -> bool:
        if time.monotonic() > self._check_at:
            self._check_at = time.monotonic() + _CHECK_SECONDS
            self._check()
        return self._client.should_stop(self._name)

    def _check(self) -> None:
        """End the run if its stream is deleted. Data for a daemon that may return can wait."""
        problem = self._client.status(self._name).error
        if not problem and not self._client.daemons():
            problem = "no daemon is running"
        if problem and problem != self._problem:
            warn(f"{self._name} cannot reach a decision for now, and its data waits: {problem}")
        self._problem = problem

    def recent_report(self) -> Report | None:
        return self._client.status(self._name).report

    def report(self) -> Report:
        return self._client.query(self._name)
