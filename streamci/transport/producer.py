"""Appends one writer's observations to one stream, each exactly once."""

import secrets
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from streamci.errors import ServerError, StreamciError, Timeout, UnknownStream
from streamci.transport.connection import Connection, Script
from streamci.transport.keys import StreamKeys
from streamci.transport.outbox import Chunk, Outbox, checked_row
from streamci.transport.scenarios import EndedScenarios
from streamci.transport.wire import encode_chunks

_TURN_SECONDS = 1.0
"""How long a thread waits for another that is sending, before it sends the same chunks itself."""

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
#
# A missing record can mean that the server forgot it, that the stream was made anew, or that the
# record expired. Only the first is a loss. To tell them apart, each reply has a receipt that the
# producer shows with its next chunk: "incarnation:time:base". The incarnation identifies the stream
# and is empty until that is created. The base is the last sequence number before the record began.
_APPEND = Script(
    PRODUCERS
    + """
local producer, writer, backlog_limit, must_exist, seen, seen_at, base, number, cursor =
  string.match(ARGV[1], '^(%S+) (%S+) (%d+) (%d) (%w*):(%d+):(%d+) (%d+) (.*)$')
local chunk, seq, now = ARGV[2], tonumber(number), redis.call('TIME')[1]
local incarnation = redis.call('HGET', meta, 'incarnation') or ''
if incarnation == '' and must_exist == '1' then return 'gone  ' end
local action, backlog = standing()
local record = redis.call('HGET', producers, producer) or ''
local last, last_writer = string.match(record, '^(%d+) (%S+)')
last = tonumber(last)
if not last and (seen ~= '' and seen ~= incarnation or now - seen_at >= WEEK) then
  base = seq - 1
end
local function reply(outcome)
  return string.format('%s %s %s:%s:%d', outcome, action, incarnation, now, base)
end
if last and seq <= last then return reply(last_writer == writer and 'ok' or 'conflict') end
if backlog > tonumber(backlog_limit) then return reply('full') end
for i = 3, #ARGV, 3 do
  if (redis.call('HGET', producers, ARGV[i]) or '') ~= ARGV[i + 1] then return reply('conflict') end
end
for i = 3, #ARGV, 3 do redis.call('HSET', producers, ARGV[i], ARGV[i + 2]) end
redis.call('XADD', input, '*', 'chunk', chunk)
redis.call('HSET', producers, producer, number .. ' ' .. writer .. ' ' .. cursor)
redis.call('HSET', meta, 'backlog_bytes', backlog + #chunk)
-- A gap means that the server forgot chunks which it had acknowledged.
local gap = seq - 1 - (last or base)
if gap > 0 then redis.call('HINCRBY', meta, 'lost', gap) end
if producer == writer and not (last and now == seen_at) then remember(producer, WEEK, not last) end
return reply('ok')
"""
)


class SameInput(ServerError):
    """Another process has meanwhile sent more of the same input."""


class Producer:
    """Numbers chunks and keeps each one until the server has acknowledged it.

    A producer with a ``name`` outlives its process: the server stores a cursor with each chunk,
    and ``resume`` returns the last one.

    ``known`` holds the names of the streams that have been seen to exist, and the producer adds its
    own. If such a stream is missing, it has been deleted. Any other may be yet to be created.
    """

    checked_row = staticmethod(checked_row)

    def __init__(
        self,
        connection: Connection,
        keys: StreamKeys,
        max_backlog: int,
        name: str | None = None,
        known: set[str] | None = None,
    ) -> None:
        self.outbox = Outbox()
        self.is_gone = False
        """Whether the server refused the last chunk because the stream has been deleted."""
        self.action = ""
        self.action_time = float("-inf")
        self.ended = EndedScenarios(connection, keys)
        self._connection = connection
        self._keys = keys
        self._append_keys = keys.appended
        self._max_backlog = max_backlog
        self._writer = secrets.token_hex(12)
        self._name = name or self._writer
        self._known = set() if known is None else known
        self._receipt = ":0:0"
        self._turn = threading.RLock()

    def resume(self) -> str | None:
        """Continue the numbering of an earlier producer of this name, and return its cursor."""
        with self._connection.use() as redis:
            record = redis.hget(self._keys.producers, self._name)
        if record is None:
            return None
        sequence, _, cursor = record.decode().split(" ", 2)
        self.outbox = Outbox(int(sequence))
        return str(cursor)

    def read_action(self) -> None:
        """Bring ``action``, the stream's decision, up to date."""
        must_exist = self._keys.name in self._known
        with self._connection.use() as redis:
            action, incarnation = redis.hmget(self._keys.meta, "action", "incarnation")
        if incarnation:
            self._known.add(self._keys.name)
        elif must_exist:
            raise self._give_up()
        self.action, self.action_time = (action or b"").decode(), time.monotonic()

    def send(
        self,
        size: int,
        columns: Mapping[str, Any],
        timeout: float,
        cursor: Callable[[int], str] = lambda rows: "",
        claims: Callable[[int], Sequence[str]] = lambda rows: (),
    ) -> None:
        """Append columns, after the single observations that came before them.

        ``cursor`` gives the text to store with the chunk that ends after so many of the rows.
        ``claims`` gives fields of the producers' hash to replace with it, each as its name, its old
        text and its new one. If one has another text by now, the chunk is not appended.
        """
        chunks, done = list[Chunk](), 0
        for rows, chunk in encode_chunks(size, columns):
            done += rows
            chunks.append((chunk, cursor(done), *claims(done)))
        if not self._deliver(timeout, chunks):
            raise self._give_up()

    def flush(self, timeout: float) -> None:
        """Return once the server has every observation so far.

        After an error they are kept for the next call, unless their stream is gone.
        """
        if not self._deliver(timeout):
            raise self._give_up()

    def offer(self) -> None:
        """Send what the server takes at once. The rest is kept, and ``flush`` meets the error."""
        with suppress(StreamciError):
            self._deliver(0)

    def _give_up(self) -> UnknownStream:
        # If they were kept, they would end up in the next stream of this name.
        self.outbox.pack()
        self.outbox.chunks.clear()
        return UnknownStream(
            f"there is no stream {self._keys.name} any more: it was deleted, or the server lost it."
            " What was not sent yet is discarded; stop sending, or create the stream again"
        )

    def _deliver(self, timeout: float, more: Sequence[Chunk] = ()) -> bool:
        """Send everything in order, and then ``more``. Return False if the stream is gone."""
        has_turn = False
        try:
            # Taking turns only spares work, as the server ignores a chunk that comes twice. The
            # wait is limited, since the other thread may need a lock of code that a signal
            # handler has interrupted in order to call this.
            has_turn = self._turn.acquire(True, _TURN_SECONDS)
            self.outbox.pack(more)
            for sequence, chunk in self.outbox.chunks.copy().items():
                if not self._store(partial(self._append, sequence, *chunk), timeout):
                    return False
                self.outbox.chunks.pop(sequence, None)
            return True
        finally:
            if has_turn:
                self._turn.release()

    def _store(self, append: Callable[[], str], timeout: float) -> bool:
        """Repeat ``append`` while the server is away or the queue is full."""
        deadline = time.monotonic() + timeout
        while (outcome := self._connection.persist(append, deadline - time.monotonic())) == "full":
            if time.monotonic() >= deadline:
                raise Timeout(
                    f"the backlog of {self._keys.name} stayed above {self._max_backlog} bytes for"
                    f" {timeout:g} s; check that the stream is created and a daemon is running"
                )
            time.sleep(0.02)
        if outcome == "conflict":
            # Under a new name, since the gap in the numbers would pass for lost chunks.
            self.outbox, self._name, self._receipt = Outbox(), secrets.token_hex(12), ":0:0"
            self._writer = self._name
            raise SameInput(
                f"another process is sending the same input to {self._keys.name}; keep only one"
            )
        return outcome == "ok"

    def _append(self, sequence: int, chunk: bytes, cursor: str, *claims: str) -> str:
        # One argument in place of seven, since the client library's cost is by the argument.
        label = (
            f"{self._name} {self._writer} {int(self._max_backlog)}"
            f" {self._keys.name in self._known:d} {self._receipt} {sequence} {cursor}"
        )
        reply = self._connection.run(_APPEND, self._append_keys, label, chunk, *claims)
        outcome, self.action, receipt = reply.decode().split(" ")
        self.action_time, self.is_gone = time.monotonic(), outcome == "gone"
        if outcome == "ok":
            self._receipt = receipt
        if receipt.partition(":")[0]:
            self._known.add(self._keys.name)
        return str(outcome)
