"""Declares, lists and deletes streams, and reads what the server knows about them."""

import json
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from redis.exceptions import NoPermissionError

from streamci.errors import InputError, UnknownStream
from streamci.results.report import Report
from streamci.transport.connection import Connection, Script
from streamci.transport.entries import IS_MARKED
from streamci.transport.keys import (
    CHANGES,
    DAEMONS,
    STREAMS,
    StreamKeys,
    request_channel,
    unsubscribed_mark,
)

if TYPE_CHECKING:
    from streamci.spec import Spec

_SCANNED_KEYS = 1_000_000
"""A search looks at no more of a server's keys, in case others keep very many there."""
_SCAN_STEP = 2000

INPUT_INFO = (
    IS_MARKED
    + """
-- Entries ever added, entries held, whether a daemon marked the key, and the latest id.
local function input_info(key)
  if redis.call('TYPE', key)['ok'] ~= 'stream' then return 0, 0, false, '0-0' end
  local info, flat = {}, redis.call('XINFO', 'STREAM', key)
  for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
  return info['entries-added'], info['length'], is_marked(key), info['last-generated-id']
end
"""
)

_STATUS = Script(
    INPUT_INFO
    + """
local meta = redis.call(
  'HMGET', KEYS[1], 'spec', 'lease', 'error', 'report', 'saved_at', 'covered', 'rate', 'rate_until',
  'present', 'waiting', 'incarnation')
local backlog = redis.pcall('XLEN', KEYS[2])
if type(backlog) ~= 'number' then backlog = 0 end
local current = 0
if backlog == 0 then
  local added, _, marked = input_info(KEYS[2])
  if marked and added == tonumber(meta[6]) and not meta[10] then current = 1 end
end
local now = redis.call('TIME')
local age = meta[5] and tostring(now[1] + now[2] / 1e6 - meta[5])
local rate = tonumber(now[1]) <= (tonumber(meta[8]) or 0) and meta[7]
return {meta[1], meta[2], meta[3], meta[4], age, backlog, current, rate,
  meta[9], meta[10], meta[11]}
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

# These two are let past ``maxmemory``, or a daemon could not start in order to drain a full server.
_LIST = Script("return redis.call('SADD', KEYS[1], ARGV[1])", "allow-oom")

_DECLARE = Script(
    """
if redis.call('HSETNX', KEYS[1], 'spec', ARGV[1]) == 1 then
  redis.call('HSET', KEYS[1], 'incarnation', ARGV[2])
end
return redis.call('HMGET', KEYS[1], 'spec', 'present', 'incarnation')
""",
    "allow-oom",
)


@dataclass(frozen=True)
class StreamStatus:
    """What the server holds about a stream, read without asking a daemon."""

    name: str
    spec: dict[str, Any]
    """The options, with every change that has been made."""
    owner: str | None
    """The daemon that last claimed the stream, which may have gone since."""
    error: str | None
    """Why the daemon cannot work on the stream and has set it aside, if it has."""
    report: Report | None
    """The last report that a daemon stored, if any has."""
    checkpoint_age: float | None
    """The seconds since a daemon last saved the stream's state, if any has."""
    backlog: int
    """The number of queue entries, each of one or more rows, that the saved state lacks."""
    current: bool
    """Whether ``report`` covers everything ever sent."""
    rate: float
    """How many observations a second the daemon has counted recently."""
    first_spec: dict[str, Any] = field(default_factory=dict)
    """The options with which it was created."""
    change_waits: bool = False
    """Whether a change has been made that ``report`` does not cover yet."""
    incarnation: str = ""
    """An id that tells this stream from any earlier, deleted one of the same name."""


def lease_owner(lease: bytes | None) -> str | None:
    return lease.decode().partition(" ")[0] if lease else None


def read_status(connection: Connection, name: str) -> StreamStatus:
    keys = StreamKeys(name)
    *usual, present, waiting, incarnation = connection.run(_STATUS, [keys.meta, keys.input])
    spec, lease, error, report, age, backlog, current, rate = usual
    if spec is None:
        waiting = f" ({backlog} queued entries are waiting for it)" if backlog else ""
        raise UnknownStream(
            f"there is no stream {name}{waiting}; declare it with `streamci create {name}`,"
            " or see `streamci list`"
        )
    return StreamStatus(
        name=name,
        spec=_json_object(present or spec) or {},
        owner=lease_owner(lease),
        error=error and error.decode(),
        report=_stored_report(report),
        checkpoint_age=age and float(age),
        backlog=backlog,
        current=bool(current),
        rate=float(rate or 0),
        first_spec=_json_object(spec) or {},
        change_waits=bool(waiting),
        incarnation=(incarnation or b"").decode(errors="replace"),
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
        leased, live = _daemons(connection)
        if not live:
            # After a failover the old primary still answers reads, but no daemon is there.
            connection.reconnect()
            leased, live = _daemons(connection)
        if live or not leased or time.monotonic() >= deadline:
            return live
        time.sleep(0.05)


def _daemons(connection: Connection) -> tuple[list[str], list[str]]:
    leased = sorted(daemon.decode() for daemon in connection.run(_LEASED, [DAEMONS]))
    listening = connection.listening([request_channel(daemon) for daemon in leased])
    pairs = zip(leased, listening, strict=True)
    return leased, [name for name, there in pairs if there or unsubscribed_mark(name) in leased]


def stream_names(connection: Connection) -> list[str]:
    names = []
    with connection.use() as redis:
        for member in redis.smembers(STREAMS):
            try:
                names.append(StreamKeys(member.decode(errors="replace")).name)
            except InputError:
                continue
    return sorted(names)


def queues_without_spec(connection: Connection) -> dict[str, int]:
    """Return the length of each queue whose stream is not created yet, or has been deleted.

    Producers do not register anywhere, so this searches the server's keys. A user who may not
    SCAN finds none.
    """
    prefix, suffix = StreamKeys("NAME").input.split("NAME")
    found = {}
    with connection.use() as redis, suppress(NoPermissionError):
        for key in _scan(connection, f"{prefix}*{suffix}"):
            with suppress(InputError):
                keys = StreamKeys(key.decode(errors="replace")[len(prefix) : -len(suffix)])
                if redis.hget(keys.meta, "spec") is None and (length := redis.xlen(keys.input)):
                    found[keys.name] = length
    return dict(sorted(found.items()))


def _scan(connection: Connection, pattern: str) -> Iterator[bytes]:
    for node in connection.nodes():
        cursor = 0
        for _ in range(_SCANNED_KEYS // _SCAN_STEP):
            cursor, keys = node.scan(cursor, pattern, _SCAN_STEP, "stream")
            yield from keys
            if not cursor:
                break


def declare(connection: Connection, name: str, spec: "Spec", patience: float) -> bool:
    """Create the stream, and return False if it already exists, or began, with this very spec.

    An unavailable server has ``patience`` seconds to come back.
    """
    keys, wanted, incarnation = StreamKeys(name), spec.to_dict(), secrets.token_hex(8)
    try:
        spec.check_new()
    except InputError:
        with connection.use() as redis:
            if redis.hget(keys.meta, "spec") is None:
                raise
    first, present, owner = create_listed(
        connection,
        name,
        lambda: connection.run(_DECLARE, [keys.meta], json.dumps(wanted), incarnation),
        patience,
    )
    if _difference(first, spec) and (found := _difference(present or first, spec)):
        key, existing = found
        raise InputError(
            f"the stream {name} exists with another spec ({key} is {existing!r:.60}, not"
            f" {wanted[key]!r:.60}); change it with `streamci set {name}`, choose another name, or"
            f" `streamci delete {name}` first"
        )
    return bool(owner == incarnation.encode())


def _difference(stored: bytes, spec: "Spec") -> tuple[str, Any] | None:
    """Return the first option in which a stored spec differs from ``spec``, with its value."""
    from streamci.registry import load_spec

    existing, wanted = load_spec(_json_object(stored)).to_dict(), spec.to_dict()
    # A default that has changed since the stream was stored is no difference.
    defaults = spec.former_defaults.items()
    kept = {key: old for key, old in defaults if key not in spec.model_fields_set}
    wanted |= {key: old for key, old in kept.items() if existing.get(key) == old}
    return next(((x, existing.get(x)) for x in wanted if existing.get(x) != wanted[x]), None)


def create_listed(
    connection: Connection, name: str, create: Callable[[], Any], patience: float
) -> Any:
    """Return the result of the idempotent ``create``, and make its stream known to the daemons.

    The name goes first: a name without a spec is passed over, a spec without a name never served.
    It goes again afterwards, in case someone was deleting the stream meanwhile.
    """

    def attempt() -> Any:
        connection.run(_LIST, [STREAMS], name)
        result = create()
        _publish_name(connection, name)
        return result

    return connection.persist(attempt, patience)


def _publish_name(connection: Connection, name: str) -> None:
    connection.run(_LIST, [STREAMS], name)
    with connection.use() as redis:
        redis.publish(CHANGES, name)


def remove(connection: Connection, name: str, patience: float) -> bool:
    """Delete all that the server holds under this name, and return whether there was anything."""
    keys = StreamKeys(name)
    # A deletion whose reply was lost finds nothing when it is repeated, so look first.
    found = connection.persist(lambda: _is_known(connection, keys), patience)
    connection.persist(lambda: _delete(connection, keys), patience)
    return found


def _is_known(connection: Connection, keys: StreamKeys) -> bool:
    with connection.use() as redis:
        found = redis.execute_command("EXISTS", *keys.all, *keys.staged)
        return bool(found or redis.sismember(STREAMS, keys.name))


def _delete(connection: Connection, keys: StreamKeys) -> None:
    with connection.use() as redis:
        # One command, so that no daemon sees half a stream.
        redis.execute_command("DEL", *keys.all, *keys.staged)
        redis.srem(STREAMS, keys.name)
        created_meanwhile = redis.hexists(keys.meta, "spec")
        redis.publish(CHANGES, keys.name)
    if created_meanwhile:
        _publish_name(connection, keys.name)
