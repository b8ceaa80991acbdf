"""Imports a stream in pages, whole or not at all.

The pages go to staged keys, which expire if the import dies. One last script renames them. Each
script knows whether it has run before, so that a lost reply is only a reason to send it again.

Keys that expire are the first that a full server evicts. So each script counts the staged keys as
it ends, and the next goes on only if it finds as many.
"""

import json
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from streamci.core.snapshot import reading
from streamci.errors import InputError, ServerError
from streamci.limits import MAX_REQUEST_WORDS
from streamci.transport import archive
from streamci.transport.catalog import INPUT_INFO, create_listed
from streamci.transport.connection import Connection, Script
from streamci.transport.entries import PAGE_BYTES, joined
from streamci.transport.keys import StreamKeys

_STAGED_SECONDS = 600
_PAGE_WORDS = MAX_REQUEST_WORDS - 32
"""Leaves room for the script, its keys and its own arguments."""

Command = list[Any]
"""As ``_ADD`` takes it: its length, its name, the number of its key, and its arguments."""

# All scripts take a stream's nine keys, its nine staged ones, the import's token and the file's
# digest. The token becomes the stream's incarnation.
_PRELUDE = (
    INPUT_INFO
    + """
local meta, input, stage, token, digest = KEYS[1], KEYS[2], KEYS[10], ARGV[1], ARGV[2]
local function obstacle()
  -- A list of changes by itself is only what an earlier release leaves of a deleted stream.
  if redis.call('EXISTS', unpack(KEYS, 1, 8)) == 0 then return nil end
  local known = redis.call('HMGET', meta, 'incarnation', 'imported')
  local unchanged = known[2] == digest .. ' ' .. input_info(input)
  return (known[1] == token or unchanged) and 'done' or 'exists'
end
local function staged_keys() return redis.call('EXISTS', unpack(KEYS, 10)) end
-- The number of the page that is due, or false if the staged keys are not as this import left them.
local function next_step()
  local known = redis.call('HMGET', stage, 'incarnation', 'step', 'keys')
  return known[1] == token and tonumber(known[3]) == staged_keys() and tonumber(known[2])
end
"""
)

_BEGIN = Script(
    _PRELUDE
    + """
local found = obstacle()
if found then return found end
redis.call('UNLINK', unpack(KEYS, 10))
redis.call('HSET', stage, 'incarnation', token, 'step', 0, 'keys', 1)
redis.call('EXPIRE', stage, ARGV[3])
return 'ok'
""",
    "allow-oom",
)

_ADD = Script(
    _PRELUDE
    + """
local step, expected, at = tonumber(ARGV[4]), next_step(), 5
if expected == step + 1 then return 'ok' elseif expected ~= step then return 'broken' end
while at <= #ARGV do
  local last = at + tonumber(ARGV[at])
  redis.call(ARGV[at + 1], KEYS[tonumber(ARGV[at + 2])], unpack(ARGV, at + 3, last))
  at = last + 1
end
redis.call('HSET', stage, 'step', step + 1, 'keys', staged_keys())
for i = 10, #KEYS do redis.call('EXPIRE', KEYS[i], ARGV[3]) end
return 'ok'
"""
)

_FINISH = Script(
    _PRELUDE
    + """
local found = obstacle()
if found then return found end
if next_step() ~= tonumber(ARGV[4]) then return 'broken' end
redis.call('HDEL', stage, 'step', 'keys')
redis.call('HSET', stage, 'imported', digest .. ' ' .. redis.call('XLEN', KEYS[11]))
for i = 1, 9 do
  if redis.call('PERSIST', KEYS[9 + i]) == 1 then redis.call('RENAME', KEYS[9 + i], KEYS[i]) end
end
return 'done'
""",
    "allow-oom",
)

_ABANDON = Script(
    _PRELUDE
    + """
local owner = redis.call('HGET', stage, 'incarnation')
if owner == token or not owner then redis.call('UNLINK', unpack(KEYS, 10)) end
""",
    "allow-oom",
)


def import_stream(connection: Connection, path: Path, name: str | None, patience: float) -> str:
    """Create the stream and return its name. The server may be away for ``patience`` seconds."""
    with archive.opened(path) as file:
        keys = StreamKeys(name or file.manifest.name)
        outcome = _Import(connection, keys, file.digest, patience).run(_commands(file, keys.name))
    if outcome == b"exists":
        problem = f"the stream {keys.name} exists or has queued input; delete it first, or give"
        raise InputError(f"{problem} another name", f"{problem} another --name")
    if outcome == b"broken":
        raise ServerError(
            f"nothing was imported: the server evicted or lost a part of {keys.name}, or another"
            " import took over; if the server is nearly full, raise its maxmemory, then try again"
        )
    return keys.name


def _commands(file: archive.Archive, name: str) -> Iterator[Command]:
    meta = file.meta | {"lost": b"%d" % file.manifest.lost}
    meta["deletions"] = b"%d" % file.manifest.deletions
    with reading("export"):
        if report := meta.get("report"):
            meta["report"] = json.dumps(json.loads(report) | {"stream": name}).encode()
        for field, value in meta.items():
            yield _command("HSET", "meta", field.encode(), value)
        for member in ("in", "out"):
            for number, entry in enumerate(file.entries(member), 1):
                fields = entry if len(entry) + 4 <= _PAGE_WORDS else joined(entry)
                yield _command("XADD", member, b"0-%d" % number, *fields)
        for member in ("state", "producers"):
            yield from (_command("HSET", member, *pair) for pair in file.pairs(member))
        for member in ("rejected", "history", *["changes"] * file.has_changes):
            yield from (_command("RPUSH", member, item) for item in file.items(member))
        for producer, time in file.pairs("producer-times"):
            yield _command("ZADD", "producer-times", b"%d" % int(time), producer)


def _command(name: str, member: str, *arguments: bytes) -> Command:
    staged_key = len(archive.MEMBERS) + archive.MEMBERS.index(member) + 1
    return [2 + len(arguments), name, staged_key, *arguments]


class _Import:
    def __init__(
        self, connection: Connection, keys: StreamKeys, digest: str, patience: float
    ) -> None:
        self._connection, self._keys, self._patience = connection, keys, patience
        self._common = ([*keys.all, *keys.staged], secrets.token_hex(8), digest, _STAGED_SECONDS)
        self._step = 0

    def run(self, commands: Iterable[Command]) -> Any:
        """Return ``done``, or what stood in the way."""
        try:
            if self._persist(lambda: self._call(_BEGIN)) == b"ok":
                for page in _pages(commands):
                    if self._persist(partial(self._call, _ADD, self._step, *page)) != b"ok":
                        return b"broken"
                    self._step += 1
            finish = partial(self._call, _FINISH, self._step)
            return create_listed(self._connection, self._keys.name, finish, self._patience)
        finally:
            with suppress(ServerError):
                self._call(_ABANDON)

    def _persist(self, action: Callable[[], Any]) -> Any:
        return self._connection.persist(action, self._patience)

    def _call(self, script: Script, *arguments: object) -> Any:
        return self._connection.run(script, *self._common, *arguments)


def _pages(commands: Iterable[Command]) -> Iterator[list[Any]]:
    """Join the commands into the arguments of requests of bounded size."""
    page: list[Any] = []
    size = 0
    for command in commands:
        if size >= PAGE_BYTES or len(page) + len(command) > _PAGE_WORDS:
            yield page
            page, size = [], 0
        page += command
        size += sum(map(len, command[3:]))
    yield page
