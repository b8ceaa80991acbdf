"""Queues the changes of a stream, so that each is applied once and in order with the data.

A change is a record in the list ``changes``, which producers may not write. A mark in the queue
gives its place among the observations. The mark holds only the record's random id, so a producer
that forges or repeats one changes nothing. To a daemon of an earlier release it looks like a chunk
of a later format, at which that daemon sets the stream aside.
"""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from streamci.errors import InputError, UnknownStream
from streamci.transport.connection import Connection, Script
from streamci.transport.keys import StreamKeys

MARK = b"SCI\x03\x00\x00\x00\x00change "
"""Starts the ``chunk`` of a mark. No real chunk has an empty header."""

_QUEUE = Script(
    """
local meta, input, changes = unpack(KEYS)
local known = redis.call('HMGET', meta, 'spec', 'present')
if not known[1] then return 'gone' end
redis.call('XLEN', input)
-- An earlier release does not know the key, and leaves it behind when it deletes a stream.
if not known[2] then redis.call('DEL', changes) end
if redis.call('LPOS', changes, ARGV[2]) then return 'ok' end
for i = 2, #ARGV, 2 do
  redis.call('RPUSH', changes, ARGV[i])
  redis.call('XADD', input, '*', 'chunk', ARGV[i + 1])
end
-- A change reopens the decision, so no producer may stop on the old one meanwhile.
redis.call('HSET', meta, 'present', ARGV[1], 'waiting', 1, 'action', '')
redis.call('HDEL', meta, 'ended')
return 'ok'
""",
    "allow-oom",
)

_READ = Script(
    """
if not redis.call('HGET', KEYS[1], 'present') then return {} end
return redis.call('LRANGE', KEYS[2], 0, -1)
""",
    "no-writes",
)


@dataclass(frozen=True)
class Request:
    """A call of the accumulator's ``set``, ``drop_source`` or ``trust``, with its keywords."""

    method: str
    keywords: Mapping[str, Any]
    is_awaited: bool = False
    """Whether the caller waits for the outcome. If not, the report has to tell of a refusal."""
    after: str | None = None
    """The id of the change before it in the same call, which must not have been refused."""
    id: str = field(default_factory=lambda: secrets.token_hex(12))


def queue_changes(
    connection: Connection, keys: StreamKeys, requests: Sequence[Request], present: Any
) -> None:
    """Append the requests, once however often this is repeated. ``present`` is the spec after."""
    arguments: list[object] = [json.dumps(present)]
    for request in requests:
        arguments += [json.dumps(asdict(request), default=_listed), MARK + request.id.encode()]
    if connection.run(_QUEUE, [keys.meta, keys.input, keys.changes], *arguments) == b"gone":
        raise UnknownStream(f"there is no stream {keys.name}; see `streamci list`")


def read_changes(connection: Connection, keys: StreamKeys) -> list[Request]:
    records = connection.run(_READ, [keys.meta, keys.changes])
    return [Request(**json.loads(record)) for record in records]


def check_accepted(connection: Connection, keys: StreamKeys, requests: Sequence[Request]) -> None:
    """Raise InputError if the daemon has refused one of these requests."""
    with connection.use() as redis:
        refusals = json.loads(redis.hget(keys.meta, "refusals") or "{}")
    if own := [refusals[request.id] for request in requests if request.id in refusals]:
        rest = "\nOnly the sources named before it were dropped." * (len(own) < len(requests))
        raise InputError(own[0][0] + rest, own[0][1] + rest)


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value)
