"""A connection to a server of any topology, with errors that say what to do."""

import codecs
import hashlib
import os
import threading
import time
from _thread import LockType
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from redis import VERSION, exceptions

from streamci.errors import ForeignKey, ServerError, ServerUnavailable, StreamciError
from streamci.transport.address import Address
from streamci.transport.home import embedded_url, home_folder

# A first connection would import this codec, and a signal handler that closes a client in the
# middle of that import would find it half loaded.
codecs.lookup("idna")

T = TypeVar("T")

_ROLE_SECONDS = 1.0
# Before 5.3, redis-py's pool wants a command's name. Later versions warn if they get one.
POOL_ARGUMENTS = ["EVALSHA"] if VERSION < (5, 3) else []
_DEMOTIONS = ("READONLY", "MASTERDOWN", "UNBLOCKED")
# Within a script a denial is a plain error, in the words of Redis 7.0 or of later servers.
_SCRIPT_DENIALS = ("The user executing the script", "ACL failure in script")
_PASSING_REFUSALS = ("MISCONF", "NOREPLICAS", "BUSY ", *_DEMOTIONS)
_MOVED_ERRORS = (exceptions.ReadOnlyError, exceptions.MasterDownError, exceptions.TimeoutError)
_PASSING_ERRORS = (
    exceptions.ClusterError,
    exceptions.TryAgainError,
    exceptions.ReadOnlyError,
    exceptions.RedisClusterException,
)
_inherited: list[Any] = []


class Script:
    """A Lua script. Those that must work on a full server declare the ``allow-oom`` flag."""

    def __init__(self, source: str, flags: str = "") -> None:
        self.source = f"#!lua flags={flags}\n{source}"
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


class Connection:
    """Reaches the server at ``url``, else at STREAMCI_URL, else the embedded one."""

    def __init__(self, url: str | None = None) -> None:
        self.url = url = url or os.environ.get("STREAMCI_URL")
        self._home = None if url else home_folder()
        self._address = Address.parse(url) if url else None
        self._redis: Any = None
        # Reentrant, since a signal handler may use the connection while its own thread does.
        self._lock = threading.RLock()
        self._reached = False
        self._role_known_until = 0.0

    @property
    def address(self) -> Address:
        if self._address is None:
            self._address = Address.parse(embedded_url(self._home or home_folder()))
        return self._address

    @property
    def is_cluster(self) -> bool:
        return self.address.mode == "cluster"

    @contextmanager
    def use(self) -> Iterator[Any]:
        """Give the redis-py client, and turn the errors that it raises into ours."""
        redis = self._redis
        try:
            if redis is None:
                with self._lock:
                    redis = self._redis = self._redis or self._connect()
            yield redis
            self._reached = True
        except (exceptions.RedisError, exceptions.RedisClusterException) as error:
            moved = isinstance(error, _MOVED_ERRORS) or any(w in str(error) for w in _DEMOTIONS)
            if moved and redis is self._redis:
                self.reconnect()
            raise self._explain(error) from None
        except BaseException as error:
            # After Ctrl-C, a reply may still be on its way, which the next command must not get.
            if not isinstance(error, StreamciError):
                self.close()
            # Old versions of redis-py raise this in place of a Ctrl-C that comes as they connect.
            if isinstance(error, UnboundLocalError) and error.__context__:
                raise error.__context__ from None
            raise

    def _connect(self) -> Any:
        redis = self.address.connect()
        # In old versions of redis-py a pool's lock is not reentrant, so a signal handler that sends
        # would wait for ever for the code that it has interrupted.
        for pool in self._pools(redis):
            if isinstance(getattr(pool, "_lock", None), LockType):
                pool._lock = threading.RLock()
        return redis

    def _pools(self, redis: Any) -> list[Any]:
        nodes = (
            [node.redis_connection for node in redis.get_nodes()] if self.is_cluster else [redis]
        )
        return [node.connection_pool for node in nodes if node]

    def reconnect(self) -> None:
        """Have later commands look up the address anew, since it may lead to a new primary.

        Commands under way finish on the old connections, which nothing uses after that. A cluster
        client follows a failover by itself.
        """
        if self.is_cluster:
            return
        with self._lock:
            old, self._redis = self._redis, None
        if old is not None:
            old.connection_pool.disconnect(inuse_connections=False)

    def run(self, script: Script, keys: Sequence[str], *arguments: Any) -> Any:
        with self.use() as redis:
            execute = redis.execute_command if self.is_cluster else partial(_exchange, redis)
            # As text, since hiredis crashes if Ctrl-C comes while it is formatting a number.
            words = (str(len(keys)), *keys, *arguments)
            try:
                return execute("EVALSHA", script.sha, *words)
            except exceptions.NoScriptError:
                return execute("EVAL", script.source, *words)

    def persist(self, action: Callable[[], T], seconds: float) -> T:
        """Repeat an idempotent ``action`` for up to ``seconds`` while the server is unavailable.

        A server that has never answered is reported at once: it is far more often a wrong URL
        than a restart.
        """
        deadline, pause = None, 0.01
        while True:
            try:
                self._leave_a_replica()
                return action()
            except ServerUnavailable:
                deadline = deadline or time.monotonic() + seconds
                if not self._reached or time.monotonic() + pause > deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 0.25)

    def _leave_a_replica(self) -> None:
        """A demoted primary refuses no read, and its answers may be old, so ask it now and then."""
        if self._redis is None or time.monotonic() < self._role_known_until or self.is_cluster:
            return
        self._role_known_until = time.monotonic() + _ROLE_SECONDS
        # Any user may send HELLO, unlike ROLE and INFO.
        with self.use() as redis, suppress(exceptions.ResponseError):
            if b"replica" in redis.execute_command("HELLO"):
                self.reconnect()

    def nodes(self) -> list[Any]:
        """Return a plain client for each primary. Use them inside ``use``."""
        with self.use() as redis:
            if not self.is_cluster:
                return [redis]
            return [redis.get_redis_connection(node) for node in redis.get_primaries()]

    def subscribe(self, *channels: str) -> Any:
        """Return a subscription that the server has confirmed."""
        with self.use() as redis:
            node = redis
            if self.is_cluster:
                # Messages reach every node. Choosing by a key finds one that is in service.
                redis.exists(channels[0])
                node = redis.get_redis_connection(redis.get_node_from_key(channels[0]))
            subscription = node.pubsub()
            # A client that is garbage closes all its sockets, also those that are in use.
            subscription.keeps_alive = redis
            try:
                subscription.subscribe(*channels)
                for _ in channels:
                    if subscription.get_message(timeout=5) is None:
                        raise exceptions.TimeoutError("no answer to SUBSCRIBE")
            except BaseException:
                subscription.close()
                raise
            return subscription

    def listening(self, channels: Sequence[str]) -> list[bool]:
        """Return for each channel whether someone is subscribed to it."""
        if not channels:
            return []
        with self.use() as redis:
            if self.is_cluster:
                nodes = [redis.get_node_from_key(channel) for channel in channels]
                counts = dict(redis.pubsub_numsub(*channels, target_nodes=nodes[0]))
                if not all(counts.values()):
                    counts = self._listeners_on_any_node(channels)
            else:
                counts = dict(redis.pubsub_numsub(*channels))
        return [bool(counts.get(channel.encode())) for channel in channels]

    def _listeners_on_any_node(self, channels: Sequence[str]) -> dict[bytes, int]:
        counts: dict[bytes, int] = {}
        for node in self._redis.get_nodes():
            try:
                found = self._redis.get_redis_connection(node).pubsub_numsub(*channels)
            except (exceptions.ConnectionError, exceptions.TimeoutError):
                continue
            counts |= {channel: count for channel, count in found if count}
        return counts

    def close(self) -> None:
        """Release the idle sockets. Commands under way finish, and a later one reconnects."""
        if (redis := self._redis) is not None:
            self.reconnect()
            for pool in self._pools(redis):
                pool.disconnect(inuse_connections=False)

    def start_afresh(self) -> None:
        """In a forked child, leave the sockets to the parent, and the locks to its threads."""
        # Even cleaning up the parent's client would take a lock that may never be released.
        _inherited.append(self._redis)
        self._redis, self._lock = None, threading.RLock()

    def _explain(self, error: Exception) -> ServerError:
        where = f"the server at {self.address.shown}"
        cause = error.__cause__ if isinstance(error, exceptions.RedisClusterException) else None
        text = str(error).rstrip(".")
        for key, secret in self.address.options.items():
            if key.endswith("password") and secret:
                text = text.replace(secret, "***")
        if isinstance(cause or error, exceptions.AuthenticationError):
            return ServerUnavailable(
                f"{where} refused the login; check the URL's user and password"
            )
        if isinstance(error, exceptions.NoPermissionError) or any(
            words in text for words in _SCRIPT_DENIALS
        ):
            return ServerError(f"{where} denies this user: {text}; widen the user's ACL")
        if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
            if self._home:
                return ServerUnavailable(
                    f"the server in {self._home} does not answer; start `streamci serve`"
                )
            return ServerUnavailable(f"cannot reach {where} ({text}); start it or correct the URL")
        is_redirected = isinstance(error, exceptions.AskError) or text.startswith("MOVED ")
        if is_redirected and not self.is_cluster:
            return ServerError(f"{where} is part of a cluster; use a redis+cluster:// URL")
        if isinstance(error, exceptions.OutOfMemoryError):
            self._reached = True
            return ServerUnavailable(
                f"{where} is out of memory; let the daemon drain the backlog, or raise maxmemory"
            )
        if isinstance(error, _PASSING_ERRORS) or any(word in text for word in _PASSING_REFUSALS):
            return ServerUnavailable(f"{where} cannot serve this now: {text}")
        if "unexpected symbol near '#'" in text:
            return ServerError(f"{where} is too old; streamci needs Redis 7.0 or later, or Valkey")
        refusal = ForeignKey if "WRONGTYPE" in text else ServerError
        return refusal(f"{where} refused a command: {text}")


def _exchange(redis: Any, *words: Any) -> Any:
    """Send a script past redis-py's layers for retries and replies, which only cost time."""
    link = redis.connection_pool.get_connection(*POOL_ARGUMENTS)
    try:
        link.send_command(*words)
        return link.read_response()
    except exceptions.ResponseError:
        raise
    except BaseException:
        # Before another thread can take the link, and with it the reply to this command.
        link.disconnect()
        raise
    finally:
        redis.connection_pool.release(link)
