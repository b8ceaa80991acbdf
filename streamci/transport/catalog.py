"""Declares, lists and deletes streams, and reads what the server knows about them."""

import json
import secrets
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamci.errors import InputError, UnknownStream
from streamci.report import Report
from streamci.transport.connection import Connection, Script
from streamci.transport.keys import CHANGES, DAEMONS, STREAMS, StreamKeys, request_channel

if TYPE_CHECKING:
    from streamci.spec import Spec

INPUT_INFO = """
-- Entries ever added, entries held, and whether this is still the key that a daemon marked.
-- The mark is an unused consumer group, which vanishes if someone deletes the key.
local function input_info(key)
  if redis.call('TYPE', key)['ok'] ~= 'stream' then return 0, 0, false end
  local info, flat, marked = {}, redis.call('XINFO', 'STREAM', key), false
  for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
  for _, group in ipairs(redis.call('XINFO', 'GROUPS', key)) do
    marked = marked or group[2] == 'streamci'
  end
  return info['entries-added'], info['length'], marked
end
"""

_STATUS = Script(
    INPUT_INFO
    + """
local meta = redis.call(
  'HMGET', KEYS[1], 'spec', 'lease', 'error', 'report', 'saved_at', 'covered', 'rate', 'rate_until')
local backlog = redis.pcall('XLEN', KEYS[2])
if type(backlog) ~= 'number' then backlog = 0 end
local current = 0
if backlog == 0 then
  local added, _, marked = input_info(KEYS[2])
  if marked and added == tonumber(meta[6]) then current = 1 end
end
local now = redis.call('TIME')
local age = meta[5] and tostring(now[1] + now[2] / 1e6 - meta[5])
local rate = tonumber(now[1]) <= (tonumber(meta[8]) or 0) and meta[7]
return {meta[1], meta[2], meta[3], meta[4], age, backlog, current, rate}
""",
    "no-writes",
)

_LEASED = Script(
    """
local now = redis.call('TIME')
return redis.call('ZRANGE', KEYS[1], now[1] + now[2] / 1e6, '+inf', 'BYSCORE')
""",
    "no-writes",
)

_DECLARE = Script("""
if redis.call('HSETNX', KEYS[1], 'spec', ARGV[1]) == 1 then
  redis.call('HSET', KEYS[1], 'incarnation', ARGV[2])
end
return redis.call('HMGET', KEYS[1], 'spec', 'incarnation')
""")


@dataclass(frozen=True)
class StreamStatus:
    """What the server holds about a stream, read without asking a daemon."""

    name: str
    spec: dict[str, Any]
    owner: str | None
    """The daemon that last claimed the stream, which may have gone since."""
    error: str | None
    """Why the stream was set aside, if it was."""
    report: Report | None
    checkpoint_age: float | None
    backlog: int
    """Queue entries that no checkpoint covers yet."""
    current: bool
    """Whether ``report`` covers everything ever sent."""
    rate: float
    """Observations counted per second of late."""


def lease_owner(lease: bytes | None) -> str | None:
    return lease.decode().partition(" ")[0] if lease else None


def read_status(connection: Connection, name: str) -> StreamStatus:
    keys = StreamKeys(name)
    spec, lease, error, report, age, backlog, current, rate = connection.run(
        _STATUS, [keys.meta, keys.input]
    )
    if spec is None:
        waiting = f" ({backlog} queued entries are waiting for it)" if backlog else ""
        raise UnknownStream(
            f"there is no stream {name}{waiting}; declare it with `streamci create {name}`,"
            " or see `streamci list`"
        )
    return StreamStatus(
        name=name,
        spec=_json_object(spec) or {},
        owner=lease_owner(lease),
        error=error and error.decode(),
        report=_stored_report(report),
        checkpoint_age=age and float(age),
        backlog=backlog,
        current=bool(current),
        rate=float(rate or 0),
    )


def _json_object(text: bytes | None) -> dict[str, Any] | None:
    # A damaged stream must still be listed; the daemon reports the damage.
    try:
        data = json.loads(text or b"")
    except ValueError:
        return None
    return data if isinstance(data, dict) else None


def _stored_report(text: bytes | None) -> Report | None:
    try:
        return Report.from_dict(_json_object(text) or {})
    except (LookupError, TypeError):
        return None


def live_daemons(connection: Connection, patience: float = 0.0) -> list[str]:
    """Return the daemons that hold a lease and are still connected.

    If none is connected, one with a lease has ``patience`` seconds to find a restarted server.
    """
    deadline = time.monotonic() + patience
    while True:
        leased = sorted(daemon.decode() for daemon in connection.run(_LEASED, [DAEMONS]))
        listening = connection.listening([request_channel(daemon) for daemon in leased])
        if any(listening) or not leased or time.monotonic() >= deadline:
            return [daemon for daemon, there in zip(leased, listening, strict=True) if there]
        time.sleep(0.05)


def stream_names(connection: Connection) -> list[str]:
    names = []
    with connection.use() as redis:
        for member in redis.smembers(STREAMS):
            try:
                names.append(StreamKeys(member.decode(errors="replace")).name)
            except InputError:
                continue
    return sorted(names)


def declare(connection: Connection, name: str, spec: "Spec") -> bool:
    """Create the stream, and return False if it already exists with this very spec."""
    from streamci.kinds import load_spec

    keys, wanted, incarnation = StreamKeys(name), spec.to_dict(), secrets.token_hex(8)
    # The name goes first: a name without a spec is passed over, a spec without a name never served.
    with connection.use() as redis:
        redis.sadd(STREAMS, name)
    stored, owner = connection.run(_DECLARE, [keys.meta], json.dumps(wanted), incarnation)
    existing = load_spec(_json_object(stored)).to_dict()
    if existing != wanted:
        key = next(key for key in wanted if existing.get(key) != wanted[key])
        raise InputError(
            f"the stream {name} exists with another spec ({key} is {existing.get(key)!r:.60}, not"
            f" {wanted[key]!r:.60}); choose another name, or `streamci delete {name}` first"
        )
    publish_name(connection, name)
    return bool(owner == incarnation.encode())


def publish_name(connection: Connection, name: str) -> None:
    """Make a stream whose keys are in place known to the daemons."""
    with connection.use() as redis:
        redis.sadd(STREAMS, name)
        redis.publish(CHANGES, name)


def remove(connection: Connection, name: str) -> None:
    keys = StreamKeys(name)
    with connection.use() as redis:
        # One command, so that no daemon sees half a stream.
        found = redis.execute_command("DEL", *keys.all) + redis.srem(STREAMS, name)
        created_meanwhile = redis.hexists(keys.meta, "spec")
        redis.publish(CHANGES, name)
    if created_meanwhile:
        publish_name(connection, name)
    if not found:
        raise UnknownStream(f"there is no stream {name}; see `streamci list`")
