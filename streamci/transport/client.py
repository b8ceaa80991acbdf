"""The Python client of a streamci server."""

import atexit
import json
import os
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from streamci.errors import InputError, StreamciError, UnknownStream
from streamci.results.interval import Rejection
from streamci.results.report import Report
from streamci.results.trace import Trace
from streamci.transport import catalog
from streamci.transport.catalog import StreamStatus
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys
from streamci.transport.producer import Producer
from streamci.transport.queries import Queries

T = TypeVar("T")

_STOP_POLL_SECONDS = 0.05


class Client:
    """Sends observations to streams and asks for their reports.

    When sending fails, the client keeps the observations: call ``flush`` to try again, and do
    not send them a second time. A client may be shared between threads. To analyse data in the
    same process, with no server, use an accumulator such as ``Series`` instead.

    Parameters
    ----------
    url
        The server. Without it STREAMCI_URL, and then the embedded server.
    flush_size, flush_interval
        Single observations are sent once there are so many, or after so many seconds.
    max_backlog
        Sending waits while a stream has more bytes than this queued.
    timeout
        The seconds that a call waits for that, or for a server that has gone away or is full.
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
        self._reset()

    def create(self, name: str, kind: str = "series", **options: Any) -> bool:
        """Declare a stream with the keywords of its kind's class. Return whether it is new.

        The same spec again does nothing; another one raises InputError.
        """
        from streamci.registry import spec_class

        spec = spec_class(kind).parse(options)
        return catalog.declare(self.connection, name, spec, self.timeout)

    def send(self, name: str, /, value: Any = None, **fields: Any) -> None:
        """Buffer one observation. Other fields go by keyword, and a table's row may be a list."""
        producer = self._producers.get(name) or self._producer(name)
        if fields or not isinstance(value, float):
            producer.admit(fields)
            value = {key: _detached(item) for key, item in fields.items()} | (
                {} if fields and value is None else {"value": _detached(value)}
            )
        producer.rows.append(value)
        if len(producer.rows) >= self.flush_size:
            producer.flush(self.timeout)

    def send_many(self, name: str, /, value: Any = None, **fields: Any) -> None:
        """Send columns, given as for ``update_many``, and return once the server has them."""
        from streamci.core.columns import gather_columns

        self._producer(name).send(*gather_columns(value, fields), self.timeout)

    def flush(self) -> None:
        """Return once the server has acknowledged everything sent so far."""
        for producer in tuple(self._producers.values()):
            producer.flush(self.timeout)

    def should_stop(self, name: str) -> bool:
        """Whether the stream's decision is final. Cheap enough to ask after every observation.

        It asks the server at most every 50 ms, and the answer lags the data by the flush interval
        and the daemon's backlog.
        """
        producer = self._producers.get(name) or self._producer(name)
        if time.monotonic() - producer.action_time > _STOP_POLL_SECONDS:
            producer.action = self._persist(lambda: self._read_action(name))
            producer.action_time = time.monotonic()
        return producer.action in ("stop", "exhausted")

    def query(self, name: str, level: float | None = None, timeout: float | None = None) -> Report:
        """Return the report, covering everything acknowledged or sent by this client so far.

        With no daemon running, return the last report with ``stale`` set, at its own level.
        """
        self._flush_stream(name)
        return self._persist(lambda: self._queries.query(name, level, timeout))

    def wait(self, name: str, timeout: float | None = None) -> Report:
        """Return the report once its decision is final, or raise Timeout after so many seconds."""
        self._flush_stream(name)
        return self._queries.wait(name, timeout, self.timeout)

    def status(self, name: str) -> StreamStatus:
        """Return what the server holds about a stream, without asking a daemon."""
        return self._persist(lambda: catalog.read_status(self.connection, name))

    def streams(self) -> list[StreamStatus]:
        """Return the status of every stream, by name."""
        found = []
        for name in self._persist(lambda: catalog.stream_names(self.connection)):
            with suppress(UnknownStream):
                found.append(self.status(name))
        return found

    def daemons(self) -> list[str]:
        """Return the ids of the running daemons."""
        return self._persist(lambda: catalog.live_daemons(self.connection))

    def rejections(self, name: str) -> list[Rejection]:
        """Return the latest rejected observations that a checkpoint covers, oldest first."""
        items = self._read_list(name, StreamKeys(name).rejected)
        return [Rejection(item["observation"], item["reason"]) for item in items]

    def history(self, name: str) -> list[dict[str, Any]]:
        """Return brief reports that span the whole run, a dozen or more to a tenfold of n."""
        return self._read_list(name, StreamKeys(name).history)

    def traces(self, name: str, intervals: Sequence[str], timeout: float = 10) -> dict[str, Trace]:
        """Return the block means behind these intervals, by source, as the page draws them.

        There are none for a kind that keeps none, or if no daemon answers within ``timeout``.
        """
        return self._persist(lambda: self._queries.traces(name, list(intervals), timeout))

    def export_stream(self, name: str, path: str | os.PathLike[str]) -> None:
        """Write a stream's spec, state, queue and reports, as of one moment, to a file."""
        from streamci.transport.backup import export_stream

        self._flush_stream(name)
        export_stream(self.connection, name, Path(path), self.timeout)

    def import_stream(self, path: str | os.PathLike[str], name: str | None = None) -> str:
        """Create a stream from an exported file, under ``name`` if given, and return its name.

        The stream appears whole or not at all. Repeating a finished import does nothing.
        """
        from streamci.transport.restore import import_stream

        return import_stream(self.connection, Path(path), name, self.timeout)

    def delete(self, name: str) -> None:
        """Remove a stream with its queue, its state and its reports."""
        self._producers.pop(name, None)
        catalog.remove(self.connection, name, self.timeout)

    def close(self) -> None:
        """Flush, and release the connections. A closed client reconnects if used again."""
        self.flush()
        self._closing.set()
        _sending.discard(self)
        self._queries.close()
        self.connection.close()
        self._reset()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, StreamciError):
            # Do not wait a second time for what has just been reported.
            timeout, self.timeout = self.timeout, 0
            with suppress(StreamciError):
                self.close()
            self.timeout = timeout
        else:
            self.close()

    def _reset(self) -> None:
        self._producers: dict[str, Producer] = {}
        self._queries = Queries(self.connection)
        self._closing = threading.Event()
        self._lock = threading.Lock()

    def _persist(self, action: Callable[[], T]) -> T:
        return self.connection.persist(action, self.timeout)

    def _read_action(self, name: str) -> str:
        with self.connection.use() as redis:
            return str((redis.hget(StreamKeys(name).meta, "action") or b"").decode())

    def _read_list(self, name: str, key: str) -> list[Any]:
        def read() -> list[Any]:
            catalog.read_status(self.connection, name)
            with self.connection.use() as redis:
                return [json.loads(item) for item in redis.lrange(key, 0, -1)]

        return self._persist(read)

    def _flush_stream(self, name: str) -> None:
        if producer := self._producers.get(name):
            producer.flush(self.timeout)

    def _producer(self, name: str) -> Producer:
        with self._lock:
            if name not in self._producers:
                self._producers[name] = Producer(
                    self.connection, StreamKeys(name), self.max_backlog
                )
            if self not in _sending:
                _sending.add(self)
                flusher = threading.Thread(target=self._flush_by_time, args=[self._closing])
                flusher.daemon = True
                flusher.start()
            return self._producers[name]

    def _flush_by_time(self, closing: threading.Event) -> None:
        while not closing.wait(self.flush_interval):
            for producer in tuple(self._producers.values()):
                # The data stays with the producer, and the caller's next flush meets the error.
                with suppress(StreamciError):
                    if producer.unsent:
                        producer.flush(0)


def _detached(item: Any) -> Any:
    """Copy a vector, which the caller may overwrite before it is packed."""
    if hasattr(item, "tolist"):
        return item.tolist()
    return list(item) if isinstance(item, list) else item


_sending: set[Client] = set()


@atexit.register
def _flush_at_exit() -> None:
    for client in tuple(_sending):
        client.timeout = min(client.timeout, 2)
        try:
            client.close()
        except StreamciError as error:
            warnings.warn(f"streamci could not send its last observations: {error}", stacklevel=1)


def _forget_after_fork() -> None:
    # The parent still owns the buffers and the sequence numbers.
    for client in _sending:
        client._reset()
    _sending.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)
