"""Leases: a daemon keeps one alive, and attaches each of its streams to it with a fencing token.

Renewal thus costs the same for one stream as for thousands. Safety never rests on timing: every
write presents the stream's token, and a new claim makes the old token worthless.
"""

from dataclasses import dataclass

from streamci.transport.connection import Connection, Script
from streamci.transport.keys import CHANGES, DAEMONS, StreamKeys, unsubscribed_mark

SERVER_RUN = """
-- Changes at a restart or a failover, after which the server may have forgotten recent writes.
local function server_run()
  local info = redis.pcall('INFO', 'server')
  return type(info) == 'string' and string.match(info, 'run_id:(%x+)') or ''
end
"""

_RENEW = Script(
    """
local time = redis.call('TIME')
local now = time[1] + time[2] / 1e6
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
if ARGV[4] == '1' then
  redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[3])
else
  redis.call('ZREM', KEYS[1], ARGV[3])
end
""",
    "allow-oom",
)

_CLAIM = Script(
    """
local meta = redis.call('HMGET', KEYS[1], 'spec', 'lease', 'incarnation')
if not meta[1] or (meta[2] or '') ~= ARGV[2] then return false end
local fence = redis.call('HINCRBY', KEYS[1], 'fence', 1)
local token = ARGV[1] .. ' ' .. fence .. ' ' .. (meta[3] or '')
redis.call('HSET', KEYS[1], 'lease', token)
redis.call('HDEL', KEYS[1], 'error')
return token
""",
    "allow-oom",
)

_FENCED_SET = Script(
    """
if redis.call('HGET', KEYS[1], 'lease') == ARGV[1] then
  redis.call('HSET', KEYS[1], ARGV[2], ARGV[3])
end
""",
    "allow-oom",
)


class Fenced(Exception):
    """The stream has been claimed by another daemon, or deleted."""


@dataclass(frozen=True)
class Lease:
    """The right to write one stream's checkpoints."""

    connection: Connection
    keys: StreamKeys
    token: bytes

    def release(self) -> None:
        self.connection.run(_FENCED_SET, [self.keys.meta], self.token, "lease", "")

    def mark_failed(self, reason: str) -> None:
        text = reason.encode(errors="replace")
        self.connection.run(_FENCED_SET, [self.keys.meta], self.token, "error", text)


def claim(connection: Connection, daemon: str, name: str, seen: bytes | None) -> Lease | None:
    """Take the stream, unless its token is no longer the one ``seen``."""
    keys = StreamKeys(name)
    token = connection.run(_CLAIM, [keys.meta], daemon, seen or b"")
    return Lease(connection, keys, token) if token else None


def renew(connection: Connection, daemon: str, seconds: float, unsubscribed: bool) -> None:
    """Extend the lease. One that is ``unsubscribed`` counts without a subscription to show."""
    mark = unsubscribed_mark(daemon)
    connection.run(_RENEW, [DAEMONS], daemon, seconds, mark, int(unsubscribed))


def resign(connection: Connection, daemon: str) -> None:
    """End the daemon's lease, so that others take over its streams at once."""
    with connection.use() as redis:
        redis.zrem(DAEMONS, daemon, unsubscribed_mark(daemon))
        redis.publish(CHANGES, "")


def read_tokens(connection: Connection, names: list[str]) -> dict[str, bytes | None]:
    """Return the current token of each of these streams that exists."""
    with connection.use() as redis:
        pipeline = redis.pipeline(transaction=False)
        for name in names:
            pipeline.hmget(StreamKeys(name).meta, "incarnation", "lease")
        rows = pipeline.execute(raise_on_error=False)
        for row in rows:
            # A key of another type is no stream of ours; any other error leaves us unsure.
            if isinstance(row, Exception) and "WRONGTYPE" not in str(row):
                raise row
    pairs = zip(names, rows, strict=True)
    return {name: row[1] for name, row in pairs if isinstance(row, list) and row[0]}
