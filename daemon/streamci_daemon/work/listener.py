"""A daemon's subscription, by which queries, exports and news of changes reach it."""

import json
import logging
import threading
import time
from contextlib import suppress
from typing import Any

from streamci.errors import StreamciError
from streamci.results.interval import check_level
from streamci.transport.connection import Connection
from streamci.transport.keys import CHANGES, reply_channel, request_channel
from streamci_daemon import settings
from streamci_daemon.work.scheduler import Scheduler
from streamci_daemon.work.worker import Request

log = logging.getLogger("streamci")

_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RecursionError)


class Listener:
    """Passes requests to the workers, and sets ``changed`` when the streams need a review."""

    def __init__(
        self, connection: Connection, daemon: str, scheduler: Scheduler, changed: threading.Event
    ) -> None:
        self.refused = False
        """Whether the last attempt to subscribe failed, as it does on some full servers."""
        self._connection, self._scheduler, self._changed = connection, scheduler, changed
        self._channel = request_channel(daemon)
        self._subscription: Any = None
        self._doubted = False

    def subscribe(self) -> None:
        """Try to subscribe. The daemon counts and checkpoints without, so this never raises."""
        try:
            self._subscription = self._connection.subscribe(self._channel, CHANGES)
            self.refused = self._doubted = False
        except StreamciError as error:
            if not self.refused:
                log.warning("queries must wait for a report, as SUBSCRIBE fails: %s", error)
            self.refused = True

    def doubt(self) -> None:
        """Have the subscription replaced, since the primary does not know of it."""
        self._doubted = True

    def run(self, stopped: threading.Event) -> None:
        while not stopped.is_set():
            if self._subscription is None:
                self.subscribe()
                if self.refused:
                    stopped.wait(settings.RETRY_SECONDS)
                    continue
                self._after_reconnecting()
            with suppress(StreamciError):
                while not (self._doubted or stopped.is_set()):
                    self._receive()
            self._subscription.close()
            self._subscription = None

    def _receive(self) -> None:
        with self._connection.use():
            message = self._subscription.get_message(timeout=0.5)
        if message and message["type"] == "subscribe":
            # redis-py has reconnected by itself.
            self._after_reconnecting()
        elif message and message["channel"] == CHANGES.encode():
            self._changed.set()
        elif message:
            with suppress(*_MALFORMED):
                self._route(json.loads(message["data"]))

    def _after_reconnecting(self) -> None:
        self._changed.set()
        with suppress(StreamciError), self._connection.use() as redis:
            redis.publish(CHANGES, "")
        for name, worker in self._scheduler.workers().items():
            worker.verify = True
            self._scheduler.wake(name)

    def _route(self, data: Any) -> None:
        name, ticket = str(data["stream"]), str(data["ticket"])
        if (worker := self._scheduler.get(name)) is None:
            self._changed.set()
            return
        if "hold" in data:
            now = time.monotonic()
            holds = {key: until for key, until in worker.holds.items() if until > now}
            worker.holds = holds | {ticket: now + min(settings.HOLD_SECONDS, float(data["hold"]))}
        else:
            request = Request(str(data["client"]), ticket, *_question(data))
            reply_channel(request.client).encode()
            worker.inbox.append(request)
        self._scheduler.wake(name)


def _question(data: Any) -> tuple[float | None, tuple[str, ...] | None]:
    if "traces" in data:
        return None, tuple(map(str, data["traces"]))
    if data["level"] is None:
        return None, None
    check_level(level := float(data["level"]))
    return level, None
