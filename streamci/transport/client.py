"""The Python client of a streamci server."""

import atexit
import json
import math
import os
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from streamci.errors import InputError, NoDaemon, StreamciError, StreamFailed, UnknownStream
from streamci.fields import DOUBT, FINISHED
from streamci.labels import label_text
from streamci.results.interval import Rejection
from streamci.results.report import Report
from streamci.results.trace import Trace
from streamci.transport import catalog, changes
from streamci.transport.catalog import StreamStatus
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys
from streamci.transport.queries import Queries

if TYPE_CHECKING:
    from streamci.transport.producer import Producer

T = TypeVar("T")

_STOP_POLL_SECONDS = 0.05
_IDLE_SECONDS = 0.1
"""How soon the timer's thread ends once there is nothing left to send."""
_EXIT_SECONDS = 2


class Client:
    """Sends observations to streams on a server, and asks for their reports.

    A stream is a named analysis that the daemon, ``streamci serve``, keeps up to date. Use one if
    several programs produce the data, or if the result must outlive them. To analyse data in the
    same process, with no server, use an accumulator such as ``Series`` instead.

    In every method, ``name`` is the name of the stream. Threads may share a client, and worker
    processes may inherit one or get it as an argument. A ``with`` block closes it at the end.

    When sending fails, the client keeps the observations: call ``flush`` to try again, and do
    not send them a second time. Only those for a deleted stream are discarded, with
    ``UnknownStream``.

    Parameters
    ----------
    url
        The server's address, such as ``redis://host:6379``. The default is the environment variable
        ``STREAMCI_URL``, and without that the server that ``streamci serve`` starts by itself.
    flush_size
        ``send`` collects observations in a buffer, which goes out once it holds this many.
    flush_interval
        The buffer also goes out after this many seconds.
    max_backlog
        Sending waits while the daemon has more than this many bytes of a stream left to count.
    timeout
        How many seconds a call waits for that, or for a server that has gone away or is full.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        flush_size: int = 4096,
        flush_interval: float = 0.1,
        max_backlog: int = 256 << 20,
        timeout: float = 30.0,
    ) -> None:
        if not (flush_size >= 1 and flush_interval > 0 and max_backlog >= 0 and timeout >= 0):
            raise InputError("flush_size, flush_interval, max_backlog and timeout must be positive")
        self.flush_size = flush_size
        self.flush_interval = flush_interval
        self.max_backlog = max_backlog
        self.timeout = timeout
        self.connection = Connection(url)
        self._known = set[str]()
        """The streams that this client has seen to exist."""
        self._divergences: dict[str, Any] = {}
        """For each stream, the count of divergent transitions in the posteriors sent to it."""
        self._flushes_ahead = int(_will_flush_at_exit)
        """How many flushes are sure to come: one at exit, and one for each open ``with`` block.

        Without any, nothing may be left in the buffer.
        """
        self._start_empty()
        _clients[id(self)] = self

    def create(self, name: str, kind: str | None = None, **options: Any) -> bool:
        """Create a stream, as in ``create("queue", relative=0.05)``. Return True if it is new.

        Creating it again, with its first options or its present ones, does nothing. So every
        producer may make the same call. Other options raise ``InputError``; use ``set`` for those.

        Parameters
        ----------
        kind
            The kind of analysis, such as ``"sequential"``. The default is ``"series"``, except that
            the option ``unit`` chooses ``"sequential"``, and ``arms`` or ``best`` chooses
            ``"arms"``.
        options
            The keywords of that kind's class, such as those of ``Series``.
        """
        from streamci.registry import kind_for, spec_class

        spec = spec_class(kind_for(options) if kind is None else kind).parse(options)
        is_new = catalog.declare(self.connection, name, spec, self.timeout)
        self._known.add(name)
        return is_new

    def send(self, name: str, /, value: Any = None, **fields: Any) -> None:
        """Send one observation, as in ``send("queue", 3.2, source="run1")``.

        The observation goes into a buffer, and the call usually returns at once. A worker process
        can be ended without notice, so there the call returns only once the server has the
        observation, unless the worker has opened a ``with`` block on the client.

        Parameters
        ----------
        value
            The observed number, or a mapping from the names of fields to their values. If the
            stream has several ``variables``, it may be a list with a number for each.
        fields
            The observation's other fields, such as ``source`` or ``arm``.
        """
        producer = self._producers.get(name) or self._producer(name)
        if fields or not isinstance(value, float):
            value = producer.checked_row(value, fields)
        rows = producer.outbox.rows
        rows.append(value)
        if len(rows) >= self.flush_size or not self._flushes_ahead or producer.is_gone:
            self._flush(producer, self.timeout)
        elif not self._has_timer:
            self._start_timer()

    def send_many(self, name: str, /, value: Any = None, **fields: Any) -> None:
        """Send many observations, and return once the server has them.

        ``value`` and ``fields`` are columns, as for ``Accumulator.update_many``.
        """
        from streamci.core.columns import gather_columns
        from streamci.core.divergences import Divergences
        from streamci.core.posterior import read_posterior

        producer = self._producers.get(name) or self._producer(name)
        try:
            posterior = read_posterior(value, takes_arrays=not fields)
            self._divergences.setdefault(name, Divergences()).pass_on(
                posterior.divergent if posterior else (),
                *gather_columns(posterior or value, fields),
                lambda size, columns: producer.send(size, columns, self.timeout),
                lambda doubt: self.send_many(name, {DOUBT: [str(doubt), doubt.code]}),
            )
        finally:
            self._keep_trying(producer)

    def send_claimed(
        self, name: str, columns: Mapping[str, Any], claims: Callable[[int], Sequence[str]]
    ) -> None:
        """Send columns together with the ``claims`` by which their input is known again."""
        from streamci.core.columns import gather_columns

        producer = self._producers.get(name) or self._producer(name)
        producer.send(*gather_columns(None, columns), self.timeout, claims=claims)

    def set(self, name: str, /, **options: Any) -> Report | None:
        """Change a stream's options and keep its data, as ``Accumulator.set`` does.

        The change takes effect after all the observations that the server has by now. Return the
        report after the change. If no daemon is serving the stream, return None; the next daemon
        then makes the change, at the same place among the observations.
        """
        return self.change(name, options)

    def drop_source(self, name: str, source: str | int) -> Report | None:
        """Take out the rows of one source or unit, as ``Accumulator.drop_source`` does.

        Return the report after that, or None if no daemon is serving the stream.
        """
        return self.change(name, sources=[source])

    def trust(self, name: str) -> Report | None:
        """Withdraw the warnings about faults in past input, as ``Accumulator.trust`` does.

        Return the report after that, or None if no daemon is serving the stream.
        """
        return self.change(name, trust=True)

    def change(
        self,
        name: str,
        options: Mapping[str, Any] | None = None,
        sources: Sequence[str | int] = (),
        trust: bool = False,
    ) -> Report | None:
        """Make several changes in one step, so that nobody sees a stop that lies between them.

        Return the report after them, or None if no daemon is serving the stream.

        Parameters
        ----------
        options
            The options to change, as for ``set``.
        sources
            The sources or units to take out, as for ``drop_source``.
        trust
            Whether to withdraw the warnings about past input, as ``trust`` does.
        """
        from streamci.registry import load_spec

        self._flush_stream(name)
        keys, status = StreamKeys(name), self.status(name)
        old, last = load_spec(status.spec), status.report
        spec = old.changed(options or {}, bool(status.backlog or (last and last.n + last.rejected)))
        if sources:
            old.check_has_sources()
        # The drops go first, so that a mistyped name holds back the rest.
        calls = [("drop_source", {"source": label_text(source)}) for source in sources]
        calls += [("set", dict(options or {}))] * bool(old.differences(spec))
        is_served, requests = bool(self.daemons()) and not status.error, list[changes.Request]()
        for call in [*calls, *[("trust", dict[str, Any]())] * trust]:
            requests.append(
                changes.Request(*call, is_served, requests[-1].id if requests else None)
            )
        if requests:
            present = spec.to_dict()
            self._persist(lambda: changes.queue_changes(self.connection, keys, requests, present))
        if producer := self._producers.get(name):
            producer.action_time = producer.ended.read_time = -math.inf
        with suppress(NoDaemon, StreamFailed):
            if is_served and not (report := self.query(name)).stale:
                self._persist(lambda: changes.check_accepted(self.connection, keys, requests))
                return report
        return None

    def finish(self, name: str) -> None:
        """Say that the input sent so far is complete. See ``Accumulator.finish``."""
        self.send_many(name, {FINISHED: [1]})

    def flush(self) -> None:
        """Send what is in the buffers, and return once the server has all of it."""
        errors: list[StreamciError] = []
        for producer in self._producers.copy().values():
            # One stream's trouble must not hold back the others, nor be waited for again.
            waited = any(not isinstance(error, UnknownStream) for error in errors)
            try:
                self._flush(producer, 0 if waited else self.timeout)
            except StreamciError as error:
                errors.append(error)
        if errors:
            for other in {str(error) for error in errors} - {str(errors[0])}:
                errors[0].add_note(other)
            raise errors[0]

    def should_stop(self, name: str, at: Mapping[str, Any] | None = None) -> bool:
        """Return True once the stream's decision is final, so that no more data are needed.

        It is cheap enough to call after every observation, since it asks the server at most every
        50 ms. The answer lags a little: it does not reflect observations that are still in the
        buffer, or that the daemon has not counted yet.

        Parameters
        ----------
        at
            If the stream was made with ``each``, the one scenario to ask about, as in
            ``at={"temperature": 2.2}``. By default the answer is for all of them.
        """
        producer = self._producers.get(name) or self._producer(name)
        if time.monotonic() - producer.action_time > _STOP_POLL_SECONDS:
            self._persist(producer.read_action)
        if at is None:
            return producer.action in ("stop", "exhausted")
        if (now := time.monotonic()) - producer.ended.read_time > _STOP_POLL_SECONDS:
            self._persist(producer.ended.read)
            producer.ended.read_time = now
        return producer.ended.includes(at)

    def query(self, name: str, level: float | None = None, timeout: float | None = None) -> Report:
        """Return the stream's ``Report``, once the daemon has counted the data sent so far.

        That covers all that this client has sent, and all that the server has from others. If no
        daemon is running, return the last stored report, which has ``stale`` set.

        Parameters
        ----------
        level
            The confidence level of this report's intervals. By default, and in a stale report, it
            is the stream's own.
        timeout
            Raise ``Timeout`` if the daemon has not answered after this many seconds. By default
            there is no limit.
        """
        self._flush_stream(name)
        report = self._persist(lambda: self._queries.query(name, level, timeout))
        self._known.add(name)
        return report

    def wait(self, name: str, timeout: float | None = None) -> Report:
        """Wait until the stream's decision is final, and return its ``Report``.

        Parameters
        ----------
        timeout
            Raise ``Timeout`` after this many seconds. By default there is no limit.
        """
        self._flush_stream(name)
        return self._queries.wait(name, timeout, self.timeout)

    def status(self, name: str) -> StreamStatus:
        """Return a ``StreamStatus``: what the server holds about a stream. It needs no daemon."""
        status = self._persist(lambda: catalog.read_status(self.connection, name))
        self._known.add(name)
        return status

    def streams(self) -> list[StreamStatus]:
        """Return the ``StreamStatus`` of every stream, in the order of their names."""
        found = []
        for name in self._persist(lambda: catalog.stream_names(self.connection)):
            with suppress(UnknownStream):
                found.append(self._persist(partial(catalog.read_status, self.connection, name)))
        return found

    def daemons(self) -> list[str]:
        """Return the ids of the running daemons."""
        return self._persist(lambda: catalog.live_daemons(self.connection))

    def rejections(self, name: str) -> list[Rejection]:
        """Return the latest observations that were rejected, oldest first, with the reasons.

        The list is as of the last time that the daemon saved the stream's state.
        """
        items = self._read_list(name, StreamKeys(name).rejected)
        return [Rejection(item["observation"], item["reason"]) for item in items]

    def history(self, name: str) -> list[dict[str, Any]]:
        """Return short reports from over the whole run, as for a plot of how an interval shrank.

        There are a dozen or more for each tenfold growth of the sample size.
        """
        return self._read_list(name, StreamKeys(name).history)

    def traces(self, name: str, intervals: Sequence[str], timeout: float = 10) -> dict[str, Trace]:
        """Return the data for a plot of how the values moved, as ``Accumulator.traces`` does.

        Parameters
        ----------
        intervals
            The names of the intervals whose data you want, as in ``["mean"]``.
        timeout
            If no daemon answers within this many seconds, the result is empty.
        """
        return self._persist(lambda: self._queries.traces(name, list(intervals), timeout))

    def export_stream(self, name: str, path: str | os.PathLike[str]) -> None:
        """Write a stream to the file ``path``, as a backup or to move it to another server.

        The file has the stream's options, state, uncounted observations and reports, all as of one
        moment. ``import_stream`` reads it.
        """
        from streamci.transport.backup import export_stream

        self._flush_stream(name)
        export_stream(self.connection, name, Path(path), self.timeout)

    def import_stream(self, path: str | os.PathLike[str], name: str | None = None) -> str:
        """Create a stream from a file that ``export_stream`` wrote, and return its name.

        The stream appears whole or not at all. Repeating a finished import does nothing.

        Parameters
        ----------
        path
            The file.
        name
            A name for the stream. By default it keeps the one that it had.
        """
        from streamci.transport.restore import import_stream

        name = import_stream(self.connection, Path(path), name, self.timeout)
        self._known.add(name)
        return name

    def delete(self, name: str) -> None:
        """Remove a stream for good, with all its data and its reports."""
        # The buffer is given up only once the stream is gone, since deleting can fail.
        if producer := self._producers.get(name):
            producer.offer()
        found = catalog.remove(self.connection, name, self.timeout)
        self._producers.pop(name, None)
        self._known.discard(name)
        if not found:
            raise UnknownStream(f"there is no stream {name}; see `streamci list`")

    def close(self) -> None:
        """Send what is in the buffers, and close the connections.

        A closed client connects again if it is used. It is safe to call this while other threads
        are sending, and in a signal handler.
        """
        try:
            self.flush()
        finally:
            self._release()

    def __enter__(self) -> Self:
        self._flushes_ahead += 1
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        # A forked child may leave a block that its parent entered.
        self._flushes_ahead = max(0, self._flushes_ahead - 1)
        if isinstance(error, StreamciError):
            # Do not wait a second time for what has just been reported.
            self._offer()
            self._release()
        else:
            self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pass the settings to another process. The buffer stays here, or it would count twice."""
        names = ("flush_size", "flush_interval", "max_backlog", "timeout")
        settings = tuple((name, getattr(self, name)) for name in names)
        return _received_client, (self.connection.url, settings, frozenset(self._known))

    def _start_empty(self) -> None:
        self._producers: dict[str, Producer] = {}
        self._queries = Queries(self.connection)
        self._has_timer = False

    def _release(self) -> None:
        self._queries.close()
        self.connection.close()

    def _persist(self, action: Callable[[], T]) -> T:
        return self.connection.persist(action, self.timeout)

    def _read_list(self, name: str, key: str) -> list[Any]:
        def read() -> list[Any]:
            catalog.read_status(self.connection, name)
            with self.connection.use() as redis:
                return [json.loads(item) for item in redis.lrange(key, 0, -1)]

        return self._persist(read)

    def _producer(self, name: str) -> "Producer":
        # Here, because it loads numpy, which a client that only asks does not need.
        from streamci.transport.producer import Producer

        producer = Producer(self.connection, StreamKeys(name), self.max_backlog, known=self._known)
        return self._producers.setdefault(name, producer)

    def _flush_stream(self, name: str) -> None:
        if producer := self._producers.get(name):
            self._flush(producer, self.timeout)

    def _flush(self, producer: "Producer", timeout: float) -> None:
        try:
            producer.flush(timeout)
        finally:
            self._keep_trying(producer)

    def _keep_trying(self, producer: "Producer") -> None:
        if producer.outbox.chunks and not self._has_timer:
            self._start_timer()

    def _unsent(self) -> list["Producer"]:
        return [item for item in self._producers.copy().values() if not item.outbox.is_empty]

    def _offer(self) -> None:
        for producer in self._unsent():
            producer.offer()

    def _start_timer(self) -> None:
        # A thread may be refused while Python exits. The flush at exit is then about to come.
        with suppress(RuntimeError):
            threading.Thread(target=self._flush_by_time, name="streamci", daemon=True).start()

    def _flush_by_time(self) -> None:
        """Run while there is something to send, which keeps a forgotten client alive so long.

        ``send`` adds its row and then reads ``_has_timer``, and this clears that and then looks
        for rows. So at least one of them sees the other, and no row is left without a timer.
        """
        due = time.monotonic() + self.flush_interval
        while self._unsent():
            self._has_timer = True
            try:
                while self._unsent():
                    if time.monotonic() >= due:
                        self._offer()
                        due = time.monotonic() + self.flush_interval
                    time.sleep(min(max(0, due - time.monotonic()), _IDLE_SECONDS))
            finally:
                self._has_timer = False


@lru_cache(16)
def _received_client(
    url: str | None, settings: tuple[tuple[str, Any], ...], known: frozenset[str]
) -> Client:
    """A pool passes the client again with each task, and these share one connection."""
    client = Client(url, **dict(settings))
    client._known.update(known)
    return client


def _is_worker() -> bool:
    """Whether multiprocessing, or a library built on it such as joblib, started this process."""
    module = sys.modules.get("multiprocessing.process")
    # While a spawned worker imports the main module, only its name is set.
    return bool(
        module and (module.parent_process() or module.current_process().name != "MainProcess")
    )


_clients: weakref.WeakValueDictionary[int, Client] = weakref.WeakValueDictionary()
_will_flush_at_exit = not _is_worker()
"""Workers and forked children skip ``atexit``, and a pool ends its workers with SIGTERM."""


def _stop_buffering() -> list[Client]:
    """Have every client, present or future, send at once from now on. Return those present."""
    global _will_flush_at_exit
    _will_flush_at_exit = False
    clients = [client for reference in _clients.valuerefs() if (client := reference())]
    for client in clients:
        client._flushes_ahead = 0
    return clients


@atexit.register
def _flush_at_exit() -> None:
    # Another exit handler may still send after this one.
    errors = []
    for client in _stop_buffering():
        client.timeout = min(client.timeout, _EXIT_SECONDS)
        try:
            client.flush()
        except StreamciError as error:
            errors.append(error)
    for problem in errors:
        warnings.warn(f"streamci could not send its last observations: {problem}", stacklevel=1)


def _start_empty_after_fork() -> None:
    # The parent still owns the buffers, the sequence numbers and the sockets.
    for client in _stop_buffering():
        client.connection.start_afresh()
        client._start_empty()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_empty_after_fork)
