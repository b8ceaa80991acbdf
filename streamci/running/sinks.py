"""Where observations go: to an accumulator in this process, or to a stream on a server."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, Protocol

from streamci.core.accumulator import Accumulator
from streamci.core.kind import NEVER
from streamci.errors import InputError
from streamci.fields import BLAMED, DOUBT, Field
from streamci.notes import Note, codes_of, note
from streamci.registry import load_spec
from streamci.results.interval import Decision
from streamci.results.report import Report
from streamci.running.scheduler import At
from streamci.spec import Spec

if TYPE_CHECKING:
    from streamci.transport.client import Client

Header = Mapping[str, Sequence[str]]
"""For each field, the names of the columns that it comes from."""

_CHECK_SECONDS = 1.0
_ASKING_REST = 10


class Sink(Protocol):
    """Takes observations and says when to stop, so that its user need not know where they go."""

    spec: Spec
    fields: Sequence[Field]

    def update(self, value: Any, /, **fields: Any) -> None:
        """Add one observation, given as for ``Accumulator.update``."""

    def add(self, size: int, columns: Mapping[str, Any], header: Header) -> None:
        """Add ``size`` rows. The first ``header`` names the variables, if the spec has not."""

    def distrust(self, note: str) -> None:
        """Make the intervals unreliable from here on, because of a fault in the input."""

    def finish(self, at: At = None) -> None:
        """Say that every unit so far has given all its rows, at least in the scenario ``at``."""

    def is_final(self) -> bool:
        """Return whether the decision is final. It is cheap enough to ask after every row."""

    def room(self, at: At) -> int:
        """Return how many more observations a scenario is sure to need, or 0 once it has ended."""

    def active(self, at: At) -> Sequence[str] | None:
        """Return the arms that are still worth running in a scenario, if that is known."""

    def report(self, level: float | None = None) -> Report:
        """Return a report that covers everything added so far."""

    def recent_report(self) -> Report | None:
        """Return a report for showing progress, which may lag a little."""
        return self.report()

    def rejection_notes(self, explained: int) -> list[Note]:
        """Say why rows were rejected, if more were than the caller has ``explained`` itself."""
        return []


class LocalSink(Sink):
    """Feeds an accumulator. Given a spec, it builds one when the first header is known."""

    def __init__(self, into: Spec | Accumulator[Any]) -> None:
        self._accumulator = None if isinstance(into, Spec) else into
        self.spec = into if isinstance(into, Spec) else into.spec
        self.fields = self.spec.input_fields
        self._doubts: list[str] = []
        self._has_units = bool(self.spec.row_options().unit)
        self._active: dict[str, tuple[int | None, Sequence[str] | None]] = {}

    def accumulator(self, header: Header) -> Accumulator[Any]:
        """Return the accumulator. If there is none yet, build it for this header."""
        if self._accumulator is None:
            self._accumulator = self.spec.with_header(header).build()
            for doubt in self._doubts:
                self._accumulator.distrust(doubt)
        return self._accumulator

    def update(self, value: Any, /, **fields: Any) -> None:
        self.accumulator({}).update(value, **fields)

    def add(self, size: int, columns: Mapping[str, Any], header: Header) -> None:
        self.accumulator(header).ingest(size, columns)

    def distrust(self, note: str) -> None:
        (self._accumulator.distrust if self._accumulator else self._doubts.append)(note)

    def finish(self, at: At = None) -> None:
        if self._accumulator:
            self._accumulator.finish(at=at)

    def withdraw(self) -> None:
        """Take back a stop that nobody has seen, if the rows since have discredited it."""
        if self._accumulator:
            self._accumulator.withdraw()

    def is_final(self) -> bool:
        return self._accumulator is not None and self._accumulator.should_stop()

    def room(self, at: At) -> int:
        if self._accumulator is None:
            return 1
        own = self._accumulator.scenario(at) if at else self._accumulator
        if own.should_stop():
            return 0
        # Each finished unit is a look.
        is_watched = self._has_units and own.spec.to_goal().is_judged
        return max(1, ((own.spec.min_n or 0) if is_watched else own.next_look or NEVER) - own.n)

    def active(self, at: At) -> Sequence[str] | None:
        assert self._accumulator
        own, key = self._accumulator.scenario(at) if at else self._accumulator, str(at)
        # They change only at a look.
        if self._has_units or key not in self._active or self._active[key][0] != own.next_look:
            self._active[key] = own.next_look, own.report().details.get("active")
        return self._active[key][1]

    def report(self, level: float | None = None) -> Report:
        try:
            accumulator = self._accumulator or self.spec.with_columns({}).build()
        except InputError:
            decision = Decision("continue", 0, None, "no header has come")
            return Report(None, self.spec.kind, 0, 0, (), decision)
        return accumulator.report(level)

    def rejection_notes(self, explained: int) -> list[Note]:
        if not self._accumulator or self._accumulator.rejected <= explained:
            return []
        reasons = {item.reason: item.observation for item in reversed(self._accumulator.rejections)}
        return [note("row-rejected", row=row, reason=why) for why, row in list(reasons.items())[:3]]


class StreamSink(Sink):
    """Feeds the stream ``name``, which ``spec`` declares. Without a spec the stream must exist.

    ``warn`` is called when the stream cannot reach a decision for now, as when no daemon runs.
    """

    def __init__(
        self,
        client: "Client",
        name: str,
        spec: Spec | None = None,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        if spec:
            client.create(name, spec.kind, **spec.given)
        self.spec = load_spec(client.status(name).spec)
        self.fields = declared_fields(self.spec)
        self._client, self._name, self._warn = client, name, warn
        self._check_at = self._ask_at = 0.0
        self._active: dict[str, Sequence[str] | None] = {}
        self._problem: str | None = None

    def update(self, value: Any, /, **fields: Any) -> None:
        self._client.send(self._name, value, **fields)

    def add(self, size: int, columns: Mapping[str, Any], header: Header) -> None:
        self._client.send_many(self._name, columns)

    def distrust(self, note: str) -> None:
        distrust_stream(self._client, self._name, note)

    def finish(self, at: At = None) -> None:
        # Where the scenarios are not listed, this would say that no other feeder has any more.
        if self.spec.row_options().unit and self.spec.grid.is_listed:
            self._client.finish(self._name)

    def is_final(self) -> bool:
        return not self.room(None)

    def room(self, at: At) -> int:
        if time.monotonic() > self._check_at:
            self._check_at = time.monotonic() + _CHECK_SECONDS
            self._check()
        return 0 if self._client.should_stop(self._name, at) else 1

    def active(self, at: At) -> Sequence[str] | None:
        # With many scenarios a report is slow, and one serves them all for a while.
        if not at or time.monotonic() > self._ask_at:
            start, report = time.monotonic(), self.report()
            self._ask_at = start + _ASKING_REST * (time.monotonic() - start)
            owns = report.details.get("scenarios") or [{"at": None, "details": report.details}]
            found = {str(own["at"]): own["details"].get("active") for own in owns}
            self._active = {} if report.stale else found
        return self._active.get(str(at))

    def _check(self) -> None:
        """Raise if the stream was deleted. A missing daemon may return, so that only warns."""
        problem = self._client.status(self._name).error
        if not problem and not self._client.daemons():
            problem = "no daemon is running; start `streamci serve`"
        if problem and problem != self._problem:
            self._warn(f"{self._name} gets no decision for now, and its data waits: {problem}")
        self._problem = problem

    def report(self, level: float | None = None) -> Report:
        return self._client.query(self._name, level)

    def recent_report(self) -> Report | None:
        return self._client.status(self._name).report


def declared_fields(spec: Spec) -> tuple[Field, ...]:
    """Return the fields of a stream. Its variables are fixed, so a file's header adds none."""
    return tuple(
        f if f.type == "vector" else replace(f, is_open=False, names_option=None)
        for f in spec.input_fields
    )


def distrust_stream(client: "Client", name: str, note: str) -> None:
    """Make a stream unreliable from here on. Call it before sending the rows that are at fault."""
    blamed = [(BLAMED, source) for source in getattr(note, "sources", ())[:1]]
    at = chain.from_iterable([*getattr(note, "at", {}).items(), *blamed])
    client.send_many(name, {DOUBT: [str(note), *codes_of([note]), *at]})
