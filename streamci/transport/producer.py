"""Appends one writer's observations to one stream, each exactly once."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from streamci.errors import InputError, ServerError, Timeout
from streamci.limits import MAX_FIELDS
from streamci.transport.connection import Connection, Script
from streamci.transport.keys import StreamKeys

PRODUCERS = """
local meta, input, producers, times = unpack(KEYS)
local WEEK = 7 * 24 * 3600

-- The stream's decision, and the bytes that are queued.
local function standing()
  local known = redis.call('HMGET', meta, 'action', 'backlog_bytes')
  return known[1] or '', redis.call('XLEN', input) > 0 and tonumber(known[2]) or 0
end

-- A record is kept until its time is a week old. Each new one clears away a few that are.
local function remember(producer, seconds, is_new)
  local expired = redis.call('TIME')[1] - WEEK
  redis.call('ZADD', times, expired + seconds, producer)
  if not is_new then return end
  for _, old in ipairs(redis.call('ZRANGE', times, 0, expired, 'BYSCORE', 'LIMIT', 0, 8)) do
    redis.call('ZREM', times, old)
    redis.call('HDEL', producers, old)
  end
end
"""

# A producer's record is "sequence writer cursor". Checking it and appending are one atomic step,
# so a chunk sent again after a lost reply is recognised.
_APPEND = Script(
    PRODUCERS
    + """
local producer, writer, backlog_limit, number, cursor =
  string.match(ARGV[1], '^(%S+) (%S+) (%d+) (%d+) (.*)$')
local chunk, seq = ARGV[2], tonumber(number)
local action, backlog = standing()
local record = redis.call('HGET', producers, producer) or ''
local last, last_writer = string.match(record, '^(%d+) (%S+)')
last = tonumber(last)
if last and seq <= last then
  return (last_writer == writer and 'ok ' or 'conflict ') .. action
end
if backlog > tonumber(backlog_limit) then return 'full ' .. action end
redis.call('XADD', input, '*', 'chunk', chunk)
redis.call('HSET', producers, producer, number .. ' ' .. writer .. ' ' .. cursor)
redis.call('HSET', meta, 'backlog_bytes', backlog + #chunk)
-- A gap means that the server forgot chunks which it had acknowledged.
if last and seq > last + 1 then redis.call('HINCRBY', meta, 'lost', seq - last - 1) end
if producer == writer then remember(producer, WEEK, not last) end
return 'ok ' .. action
"""
)


class Producer:
    """Numbers chunks and keeps each one until the server has acknowledged it.

    A producer with a ``name`` outlives its process: the server stores a cursor with each chunk,
    and ``resume`` returns the last one.
    """

    def __init__(
        self, connection: Connection, keys: StreamKeys, max_backlog: int, name: str | None = None
    ) -> None:
        self.rows: list[Any] = []
        """Single observations not packed yet: a bare value, or a dict of fields."""
        self.action = ""
        self.action_time = float("-inf")
        self._connection = connection
        self._keys = keys
        self._append_keys = keys.appended
        self._max_backlog = max_backlog
        self._writer = secrets.token_hex(12)
        self._name = name or self._writer
        self._acknowledged = 0
        self._fields = {"value"}
        self._chunks: deque[tuple[int, bytes, str]] = deque()
        self._lock = threading.Lock()

    @property
    def unsent(self) -> bool:
        return bool(self.rows or self._chunks)

    def admit(self, fields: Iterable[str]) -> None:
        """Refuse an observation whose field names would make the buffer impossible to pack."""
        if not self._fields.issuperset(fields):
            if len(names := self._fields.union(fields)) > MAX_FIELDS:
                raise InputError(f"a stream takes {MAX_FIELDS} field names; send only its kind's")
            self._fields = names

    def resume(self) -> str | None:
        """Continue the numbering of an earlier producer of this name, and return its cursor."""
        with self._connection.use() as redis:
            record = redis.hget(self._keys.producers, self._name)
        if record is None:
            return None
        sequence, _, cursor = record.decode().split(" ", 2)
        self._acknowledged = int(sequence)
        return str(cursor)

    def send(
        self,
        size: int,
        columns: Mapping[str, Any],
        timeout: float,
        cursor: Callable[[int], str] = lambda rows: "",
    ) -> None:
        """Append columns, after the single observations that came before them.

        ``cursor`` gives the text to store with the chunk that ends after so many of the rows.
        """
        from streamci.transport.wire import encode_chunks

        chunks = encode_chunks(size, columns)
        with self._lock:
            self._pack_rows()
            done = 0
            for rows, chunk in chunks:
                done += rows
                self._enqueue(chunk, cursor(done))
            self._deliver(timeout)

    def flush(self, timeout: float) -> None:
        with self._lock:
            self._pack_rows()
            self._deliver(timeout)

    def _enqueue(self, chunk: bytes, cursor: str = "") -> None:
        last = self._chunks[-1][0] if self._chunks else self._acknowledged
        self._chunks.append((last + 1, chunk, cursor))

    def _pack_rows(self) -> None:
        # Other threads may append meanwhile, so take a fixed number from the front.
        if not (rows := self.rows[:]):
            return
        from streamci.core.columns import rows_to_columns
        from streamci.transport.wire import encode_chunks

        chunks = encode_chunks(len(rows), rows_to_columns(rows))
        del self.rows[: len(rows)]
        for _, chunk in chunks:
            self._enqueue(chunk)

    def _deliver(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while self._chunks:
            sequence, chunk, cursor = self._chunks[0]
            append = partial(self._append, sequence, chunk, cursor)
            outcome = self._connection.persist(append, deadline - time.monotonic())
            if outcome == "ok":
                self._acknowledged = sequence
                self._chunks.popleft()
                deadline = time.monotonic() + timeout
            elif outcome == "conflict":
                self._chunks.clear()
                raise ServerError(
                    f"another process is sending the same input to {self._keys.name}; keep only one"
                )
            elif time.monotonic() >= deadline:
                raise Timeout(
                    f"the backlog of {self._keys.name} stayed above {self._max_backlog} bytes for"
                    f" {timeout:g} s; check that the stream is created and a daemon is running"
                )
            else:
                time.sleep(0.02)

    def _append(self, sequence: int, chunk: bytes, cursor: str) -> str:
        # One argument in place of five, since the client library's cost is by the argument.
        label = f"{self._name} {self._writer} {int(self._max_backlog)} {sequence} {cursor}"
        reply = self._connection.run(_APPEND, self._append_keys, label, chunk)
        outcome, self.action = reply.decode().split(" ")
        self.action_time = time.monotonic()
        return str(outcome)
