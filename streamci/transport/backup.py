"""Exports a stream in pages, as of one moment, without writing a key.

Between two checkpoints nothing of a stream changes but the end of its queue, its producers' records
and its list of changes. One script notes those, and the rest is read at leisure while the daemon,
on request, holds back its next checkpoint. If one came all the same, the export starts again.
"""

import json
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from streamci.errors import ServerError, ServerUnavailable, UnknownStream
from streamci.transport import archive
from streamci.transport.catalog import INPUT_INFO, lease_owner
from streamci.transport.connection import Connection, Script
from streamci.transport.entries import read_page
from streamci.transport.keys import StreamKeys, request_channel
from streamci.transport.pages import FETCHED_PAGES, STAGED

_STAMP = ("incarnation", "serial", "saved_at")
"""Fields that together change at every checkpoint."""
_LIST_ITEMS = 256
_HOLD_SECONDS = 5.0
_ANY_SIZE = 1 << 40

_BEGIN = Script(
    INPUT_INFO
    + """
local meta, input, output, state, _, _, producers, times, changes = unpack(KEYS)
local fields = {}
for _, field in ipairs({'spec', 'serial', 'report', 'action', 'backlog_bytes', 'present', 'waiting',
                        'ended'}) do
  local value = redis.call('HGET', meta, field)
  if value then fields[#fields + 1], fields[#fields + 2] = field, value end
end
if fields[1] ~= 'spec' then return false end
-- Losses that no checkpoint has met yet must not vanish with the old key's counters.
local known = redis.call('HMGET', meta, 'lost', 'deletions', 'accounted')
local added, length, marked, last = input_info(input)
local lost, deletions = tonumber(known[1]) or 0, tonumber(known[2]) or 0
lost = lost + math.max(0, added - length - (marked and tonumber(known[3]) or 0))
if known[3] and not marked then deletions = deletions + 1 end
local pages = redis.pcall('HKEYS', state)
if pages.err then
  -- A reader's ACL need not allow HKEYS, which only spares the server a copy of the state.
  local whole = redis.call('HGETALL', state)
  pages = {}
  for i = 1, #whole, 2 do pages[#pages + 1] = whole[i] end
end
return {redis.call('HMGET', meta, unpack(ARGV)), lost, deletions, fields, length, last, pages,
  redis.call('HGETALL', producers), redis.call('ZRANGE', times, 0, -1, 'WITHSCORES'),
  redis.call('HGET', meta, 'present') and redis.call('LRANGE', changes, 0, -1) or {}}
""",
    "no-writes",
)


def export_stream(connection: Connection, name: str, path: Path, patience: float) -> None:
    """Write the stream to ``path``. Interruptions are sat out for ``patience`` seconds."""
    export = _Export(connection, StreamKeys(name))
    try:
        connection.persist(lambda: export.write(path), patience)
    finally:
        with suppress(ServerError):
            export.hold(0)


class _Export:
    def __init__(self, connection: Connection, keys: StreamKeys) -> None:
        self._connection, self._keys = connection, keys
        self._ticket = secrets.token_hex(8)
        self._stamp: list[bytes | None] = []
        self._held_at = 0.0

    def write(self, path: Path) -> None:
        keys = self._keys
        self.hold(_HOLD_SECONDS)
        if not (begun := self._connection.run(_BEGIN, keys.all, *_STAMP)):
            raise UnknownStream(f"there is no stream {keys.name}; see `streamci list`")
        self._stamp, lost, deletions, meta, length, last, pages, producers, times, changes = begun
        members = {
            "meta": [meta],
            "in": self._queue(length, last.decode()),
            "out": self._reports(),
            "state": self._state(pages),
            "rejected": self._list(keys.rejected),
            "history": self._list(keys.history),
            "producers": [producers],
            "producer-times": [times],
            **({"changes": [changes]} if changes else {}),
        }
        archive.write(path, archive.Manifest(keys.name, lost, deletions), members)

    def hold(self, seconds: float) -> None:
        """Ask the stream's daemon to write no checkpoint for so long."""
        request = {"stream": self._keys.name, "ticket": self._ticket, "hold": seconds}
        with self._connection.use() as redis:
            if owner := lease_owner(redis.hget(self._keys.meta, "lease")):
                redis.publish(request_channel(owner), json.dumps(request))
        self._held_at = time.monotonic()

    def _confirmed(self, items: list[bytes]) -> list[bytes]:
        """Return ``items``, which were just read, if they belong to the moment of the export."""
        with self._connection.use() as redis:
            if redis.hmget(self._keys.meta, _STAMP) != self._stamp:
                raise self._changed()
        if time.monotonic() - self._held_at > _HOLD_SECONDS / 10:
            self.hold(_HOLD_SECONDS)
        return items

    def _changed(self) -> ServerUnavailable:
        return ServerUnavailable(
            f"{self._keys.name} keeps changing under the export; upgrade its daemon, or pause its"
            " producers"
        )

    def _queue(self, length: int, last: str) -> Iterator[list[bytes]]:
        position, more = "0-0", length > 0
        while more:
            page = read_page(self._connection, self._keys.input, position, last)
            position, more, length = page.position, page.more, length - len(page.entries)
            yield self._confirmed(archive.entry_items(page.entries))
        if length:
            raise self._changed()

    def _reports(self) -> Iterator[list[bytes]]:
        position, more = "0-0", True
        while more:
            page = read_page(self._connection, self._keys.output, position, limit=_ANY_SIZE)
            position, more = page.position, page.more
            yield self._confirmed(archive.entry_items(page.entries))

    def _state(self, names: list[bytes]) -> Iterator[list[bytes]]:
        names = [name for name in names if not name.startswith(STAGED.encode())]
        for start in range(0, len(names), FETCHED_PAGES):
            some = names[start : start + FETCHED_PAGES]
            with self._connection.use() as redis:
                pairs = zip(some, redis.hmget(self._keys.state, some), strict=True)
            yield self._confirmed([item or b"" for pair in pairs for item in pair])

    def _list(self, key: str) -> Iterator[list[bytes]]:
        for start in count(0, _LIST_ITEMS):
            with self._connection.use() as redis:
                items = redis.lrange(key, start, start + _LIST_ITEMS - 1)
            yield self._confirmed(items)
            if len(items) < _LIST_ITEMS:
                return
