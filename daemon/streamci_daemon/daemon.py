"""One daemon: keeps its lease, and takes its share of the streams."""

import logging
import secrets
import threading
import time
from contextlib import suppress

from streamci.errors import StreamciError
from streamci.transport.catalog import lease_owner, live_daemons, stream_names
from streamci.transport.connection import Connection
from streamci.transport.keys import CHANGES
from streamci_daemon import settings
from streamci_daemon.settings import Settings
from streamci_daemon.state import lease
from streamci_daemon.work.listener import Listener
from streamci_daemon.work.scheduler import Scheduler
from streamci_daemon.work.worker import Worker

log = logging.getLogger("streamci")

# Announcements can be missed, so the streams are also reviewed this often.
_REVIEW_SECONDS = 30.0


def fair_share(daemon: str, daemons: list[str], streams: int) -> int:
    """Return how many streams ``daemon`` should own. The shares add up to ``streams``.

    >>> [fair_share(daemon, ["a", "b", "c"], 7) for daemon in "abc"]
    [3, 2, 2]
    """
    share, spare = divmod(streams, len(daemons))
    return share + (sorted(daemons).index(daemon) < spare)


class Daemon:
    """Serves streams on background threads, from ``start`` to ``stop``."""

    def __init__(self, connection: Connection, config: Settings | None = None) -> None:
        self.id = secrets.token_hex(6)
        self._connection = connection
        self._config = config or Settings()
        self._scheduler = Scheduler(connection)
        self._leaving = threading.Event()
        self._stopped = threading.Event()
        self._changed = threading.Event()
        self._listener = Listener(connection, self.id, self._scheduler, self._changed)
        self._trouble: StreamciError | None = None
        self._threads: list[threading.Thread] = []
        self._daemons: list[str] = []
        self._renewed_at = 0.0

    @property
    def healthy(self) -> bool:
        """Whether all of the daemon's own threads are running."""
        return all(thread.is_alive() for thread in self._threads)

    @property
    def ready(self) -> bool:
        """Whether the daemon holds its lease, and the server lets all its streams go on."""
        fresh = time.monotonic() - self._renewed_at < self._config.lease_seconds
        stalled = self._trouble or any(w.trouble for w in self._scheduler.workers().values())
        return fresh and self.healthy and not stalled and not self._leaving.is_set()

    def start(self) -> None:
        """Begin to serve. Raises ServerError if the server cannot be used."""
        self._listener.subscribe()
        self._renew()
        self._announce()
        self._threads = [
            threading.Thread(target=self._listener.run, args=[self._stopped], name="listen"),
            threading.Thread(target=self._keep_lease, name="lease"),
            threading.Thread(target=self._keep_share, name="share"),
            threading.Thread(target=self._scheduler.watch, args=[self._stopped], name="watch"),
        ]
        for thread in self._threads:
            thread.daemon = True
            thread.start()

    def stop(self, timeout: float = 30.0) -> None:
        """Checkpoint and give up every stream. What is not saved by then stays in the queue."""
        self._leaving.set()
        self._changed.set()
        deadline = time.monotonic() + timeout
        while (workers := self._scheduler.workers()) and time.monotonic() < deadline:
            self._dismiss([worker for worker in workers.values() if not worker.leaving])
            if time.monotonic() - self._renewed_at > self._config.lease_seconds / 2:
                log.warning("the server is away; what is not checkpointed stays in the queue")
                break
            time.sleep(0.01)
        self._stopped.set()
        for worker in self._scheduler.workers().values():
            self._scheduler.discard(worker)
        with suppress(StreamciError):
            self._announce()
        self._scheduler.close()
        for thread in self._threads:
            thread.join(1)
        with suppress(StreamciError):
            lease.resign(self._connection, self.id)

    def _announce(self) -> None:
        with self._connection.use() as redis:
            redis.publish(CHANGES, "")

    def _renew(self) -> None:
        lease.renew(self._connection, self.id, self._config.lease_seconds, self._listener.refused)
        self._renewed_at = time.monotonic()

    def _keep_lease(self) -> None:
        pause = self._config.lease_seconds / 6
        while not self._stopped.wait(settings.RETRY_SECONDS if self._trouble else pause):
            try:
                lapsed = time.monotonic() - self._renewed_at > self._config.lease_seconds
                self._renew()
                if lapsed:
                    self._announce()
                daemons = live_daemons(self._connection)
                if self.id not in daemons:
                    self._listener.doubt()
                # Without a subscription no change is announced.
                if daemons != self._daemons or self._listener.refused:
                    self._changed.set()
                if self._trouble:
                    log.info("the server is back")
                self._trouble = None
            except StreamciError as error:
                if not self._trouble:
                    log.warning("%s", error)
                self._trouble = error

    def _keep_share(self) -> None:
        while not self._leaving.is_set():
            self._changed.clear()
            try:
                settled = self._take_share()
            except StreamciError as error:
                log.debug("%s", error)
                settled = False
            self._changed.wait(_REVIEW_SECONDS if settled else settings.RETRY_SECONDS)

    def _take_share(self) -> bool:
        """Claim or give up streams, and return whether this daemon now has its share."""
        connection = self._connection
        self._daemons = daemons = live_daemons(connection)
        tokens = lease.read_tokens(connection, stream_names(connection))
        mine = []
        for name, worker in self._scheduler.workers().items():
            if tokens.get(name) != worker.lease.token:
                self._scheduler.discard(worker)
            elif not worker.leaving:
                mine.append(worker)
        if self.id not in daemons:
            return False
        share = fair_share(self.id, daemons, len(tokens))
        self._dismiss(mine[share:])
        # Asked again, or a daemon that joined just before the tokens were read would pass for dead.
        others = set(live_daemons(connection)) - {self.id}
        for name, token in tokens.items():
            free = lease_owner(token) not in others and self._scheduler.get(name) is None
            # A token of ours with no worker is a claim whose reply was lost; nobody else takes it.
            wanted = len(mine) < share or lease_owner(token) == self.id
            if not (free and wanted) or self._leaving.is_set():
                continue
            if claimed := lease.claim(connection, self.id, name, token):
                mine.append(Worker(claimed, self._config))
                self._scheduler.add(mine[-1])
        return len(mine) == share

    def _dismiss(self, workers: list[Worker]) -> None:
        for worker in workers:
            worker.leaving = True
            self._scheduler.wake(worker.name)
