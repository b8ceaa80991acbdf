"""Gives each stream a turn on a thread when it has something to do, and none when it has not."""

import logging
import math
import queue
import threading
import time
from dataclasses import dataclass

from streamci.errors import ServerUnavailable, StreamciError
from streamci.transport.connection import Connection
from streamci_daemon import settings
from streamci_daemon.worker import Worker

log = logging.getLogger("streamci")

_BUSY_WATCH_SECONDS = 0.02
_IDLE_WATCH_SECONDS = 0.5
_MAX_POLL_SECONDS = 4.0


@dataclass
class _Slot:
    worker: Worker
    running: bool = False
    again: bool = False
    active_at: float = 0.0
    poll_at: float = 0.0


class Scheduler:
    """A slow report holds up only its own stream, and a flooded stream queues again each turn."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._slots: dict[str, _Slot] = {}
        self._lock = threading.Lock()
        self._ready: queue.SimpleQueue[_Slot | None] = queue.SimpleQueue()
        self._threads = 0
        self._running = 0

    def workers(self) -> dict[str, Worker]:
        with self._lock:
            return {name: slot.worker for name, slot in self._slots.items()}

    def get(self, name: str) -> Worker | None:
        slot = self._slots.get(name)
        return slot.worker if slot else None

    def add(self, worker: Worker) -> None:
        with self._lock:
            self._slots[worker.name] = _Slot(worker)
        self.wake(worker.name)

    def discard(self, worker: Worker) -> None:
        worker.ended = True
        with self._lock:
            if self.get(worker.name) is worker:
                del self._slots[worker.name]

    def wake(self, name: str) -> None:
        with self._lock:
            if (slot := self._slots.get(name)) is None:
                return
            if slot.running:
                slot.again = True
                return
            slot.running = True
            self._running += 1
            if self._threads < min(self._running, settings.WORKERS):
                self._threads += 1
                threading.Thread(target=self._take_turns, name="worker", daemon=True).start()
            self._ready.put(slot)

    def close(self) -> None:
        for _ in range(self._threads):
            self._ready.put(None)

    def _take_turns(self) -> None:
        while slot := self._ready.get():
            worker, slot.again = slot.worker, False
            if not worker.ended:
                worker.turn()
            if worker.ended:
                self.discard(worker)
            with self._lock:
                slot.active_at = slot.poll_at = time.monotonic()
                if not worker.ended and (slot.again or worker.due <= slot.active_at):
                    self._ready.put(slot)
                else:
                    slot.running = False
                    self._running -= 1

    def watch(self, stopping: threading.Event) -> None:
        """Wake the streams that have new input or a timer due, until ``stopping`` is set."""
        while not stopping.is_set():
            now = time.monotonic()
            with self._lock:
                resting = [slot for slot in self._slots.values() if not slot.running]
                busy = self._running > 0
            due = min((slot.worker.due for slot in resting), default=math.inf)
            if due <= now:
                self._wake_all([slot for slot in resting if slot.worker.due <= now])
                continue
            # Each wait names every stream, so with many of them it is renewed less often.
            idle = _IDLE_WATCH_SECONDS * min(3, 1 + len(resting) / 1000)
            seconds = min(due - now, _BUSY_WATCH_SECONDS if busy else idle)
            watched = [slot for slot in resting if slot.worker.position]
            try:
                if not watched:
                    stopping.wait(min(seconds, 0.05))
                elif self._connection.is_cluster:
                    stopping.wait(self._poll(watched, seconds))
                else:
                    self._block(watched, seconds)
            except ServerUnavailable:
                stopping.wait(settings.RETRY_SECONDS)
            except StreamciError as error:
                # One unreadable key spoils the whole read; its own turn will set it aside.
                log.debug("%s", error)
                self._wake_all(watched)
                stopping.wait(settings.RETRY_SECONDS)

    def _wake_all(self, slots: list[_Slot]) -> None:
        for slot in slots:
            self.wake(slot.worker.name)

    def _block(self, slots: list[_Slot], seconds: float) -> None:
        workers = {slot.worker.lease.keys.input: slot.worker for slot in slots}
        positions = {key: worker.position or "$" for key, worker in workers.items()}
        with self._connection.use() as redis:
            found = redis.xread(positions, count=1, block=math.ceil(seconds * 1000))
        for key, _ in found:
            self.wake(workers[key.decode()].name)

    def _poll(self, slots: list[_Slot], seconds: float) -> float:
        """Check the streams whose turn it is, and return how long to sleep.

        A cluster cannot block on keys of several slots. The longer a stream has been quiet, the
        more rarely it is checked; a query reads it at once.
        """
        now = time.monotonic()
        polled = [slot for slot in slots if slot.poll_at <= now]
        if polled:
            with self._connection.use() as redis:
                pipeline = redis.pipeline(transaction=False)
                for slot in polled:
                    pipeline.xrange(
                        slot.worker.lease.keys.input, f"({slot.worker.position or 0}", "+", 1
                    )
                found = pipeline.execute()
            self._wake_all([slot for slot, entries in zip(polled, found, strict=True) if entries])
        for slot in polled:
            # Powers of two on a common grid, so that quiet streams share their round trips.
            quiet = max(_BUSY_WATCH_SECONDS, (now - slot.active_at) / 8)
            step = min(_MAX_POLL_SECONDS, 2.0 ** math.floor(math.log2(quiet)))
            slot.poll_at = (now // step + 1) * step
        return max(0.0, min(seconds, min(slot.poll_at for slot in slots) - now))
