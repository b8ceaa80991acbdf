"""What the daemon checks about a server before it trusts it with data."""

from typing import Any

from redis import exceptions

from streamci.errors import ServerError
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys

_KEY = StreamKeys("any").meta
_REPLAYED = (
    *(("HSET", _KEY, "a", 1), ("XADD", _KEY, "*", "a", 1)),
    *(("RPUSH", _KEY, "a"), ("ZADD", _KEY, 1, "a")),
)


def server_warnings(connection: Connection) -> list[str]:
    """Return the ways in which the server may lose data. Raises ServerError if it is unusable."""
    warnings: list[str] = []
    with connection.use() as redis:
        redis.ping()
        for node in connection.nodes():
            try:
                info = node.info()
            except exceptions.NoPermissionError:
                raise ServerError(
                    "the daemon's user may not run INFO, by which it notices a restart or a"
                    " failover; add +info to its ACL"
                ) from None
            _require_support(info, connection)
            warnings += [warning for warning in _risks(node, info) if warning not in warnings]
    return warnings


def _require_support(info: dict[str, Any], connection: Connection) -> None:
    where, version = connection.address.shown, str(info.get("redis_version", "7"))
    if int(version.partition(".")[0]) < 7:
        raise ServerError(f"{where} runs Redis {version}; streamci needs 7.0 or later, or Valkey")
    if info.get("cluster_enabled") and not connection.is_cluster:
        raise ServerError(f"{where} is part of a cluster; use a redis+cluster:// URL")


def _risks(node: Any, info: dict[str, Any]) -> list[str]:
    risks = []
    if not info.get("aof_enabled"):
        risks.append(
            "the server has no append-only persistence, so a crash loses all that came after its"
            " last snapshot, if it takes any; set `appendonly yes`"
        )
    elif _replay_is_denied(node):
        risks.append(
            "the server's default user may not write the streams, so at a restart some versions"
            " drop them from the append-only file; before one, set `user default off ~* &* +@all`"
        )
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        risks.append(
            f"the server has the evicting policy {policy}, and a key that it evicts is lost;"
            " set `maxmemory-policy noeviction`"
        )
    return risks


def _replay_is_denied(node: Any) -> bool:
    """Whether the default user, as whom scripts' writes are replayed, is seen to lack rights."""
    try:
        answers = [node.execute_command("ACL", "DRYRUN", "default", *one) for one in _REPLAYED]
    except exceptions.ResponseError:
        return False
    return any(answer != b"OK" for answer in answers)
