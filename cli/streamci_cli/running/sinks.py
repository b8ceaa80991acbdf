"""Where a command's observations go: an accumulator here, or a stream on a server."""

from collections.abc import Sequence
from typing import Protocol

from streamci.fields import Field
from streamci.readers.options import Rows
from streamci.readers.tally import Tally
from streamci.report import Report
from streamci.spec import Spec
from streamci.transport.client import Client
from streamci.transport.queries import no_daemon
from streamci_cli.inputs import with_column_names


class Sink(Protocol):
    fields: Sequence[Field]

    def add(self, rows: Rows, tally: Tally) -> None: ...

    def is_final(self) -> bool: ...

    def report(self, exact: bool = True) -> Report | None:
        """Return the report. Unless it must be ``exact``, a recent one will do."""


class LocalSink:
    def __init__(self, spec: Spec) -> None:
        self.fields: Sequence[Field] = spec.fields
        self._accumulator = spec.build()
        self._named = False

    def add(self, rows: Rows, tally: Tally) -> None:
        if not self._named:
            self._accumulator = with_column_names(self._accumulator.spec, tally).build()
            self._named = True
        self._accumulator.ingest(*rows)

    def is_final(self) -> bool:
        decision = self._accumulator.decision
        return decision is not None and decision.final

    def report(self, exact: bool = True) -> Report | None:
        return self._accumulator.report()


class StreamSink:
    def __init__(self, client: Client, name: str, fields: Sequence[Field]) -> None:
        self.fields = fields
        self._client, self._name = client, name
        # Without a daemon nothing would ever stop the jobs.
        if client.query(name).stale:
            raise no_daemon(name)

    def add(self, rows: Rows, tally: Tally) -> None:
        self._client.send_many(self._name, rows[1])

    def is_final(self) -> bool:
        return self._client.should_stop(self._name)

    def report(self, exact: bool = True) -> Report | None:
        return self._client.query(self._name) if exact else self._client.status(self._name).report
