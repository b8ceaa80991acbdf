"""Gives each stream a turn on a thread when it has something to do, and none when it has not."""

import logging
import math
import queue
import threading
import time
from dataclasses import dataclass

from streamci.errors import StreamciError
from streamci.transport.connection import Connection
from streamci_daemon import settings
from streamci_daemon.work.worker import Worker

log = logging.getLogger("streamci")

_TICK_SECONDS = 2.0**-7
# A stream that has long been quiet is checked this often, or less if many must share the checks.
_IDLE_SECONDS = 2.0**-4
_IDLE_CHECKS_PER_SECOND = 500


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
        self._rested = threading.Event()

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
        self._rested.set()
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
                    self._rested.set()

    def watch(self, stopping: threading.Event) -> None:
        """Wake the streams that have new input or a timer due, until ``stopping`` is set."""
        while not stopping.wait(_TICK_SECONDS):
            self._rested.clear()
            now = time.monotonic()
            with self._lock:
                resting = [slot for slot in self._slots.values() if not slot.running]
            for slot in resting:
                if slot.worker.due <= now:
                    self.wake(slot.worker.name)
            self._poll([slot for slot in resting if slot.poll_at <= now and not slot.running], now)
            due = min((min(slot.worker.due, slot.poll_at) for slot in resting), default=now + 1)
            if not stopping.is_set():
                self._rested.wait(due - time.monotonic() - _TICK_SECONDS)

    def _poll(self, slots: list[_Slot], now: float) -> None:
        """Wake those whose queues have grown, and plan the next check of each.

        A blocking read would be prompter, but its reply holds an entry of any size, and a cluster
        cannot block on keys of several slots. A query has its stream read at once.
        """
        longest = max(_IDLE_SECONDS, len(self._slots) / _IDLE_CHECKS_PER_SECOND)
        for slot in slots:
            # Powers of two on a common grid, so that quiet streams share their round trips.
            quiet = min(longest, max(_TICK_SECONDS, (now - slot.active_at) / 8))
            step = 2.0 ** math.floor(math.log2(quiet))
            slot.poll_at = (now // step + 1) * step
        workers = [slot.worker for slot in slots if slot.worker.entries_read is not None]
        try:
            with self._connection.use() as redis:
                pipeline = redis.pipeline(transaction=False)
                for worker in workers:
                    pipeline.xlen(worker.lease.keys.input)
                lengths = pipeline.execute(raise_on_error=False)
        except StreamciError as error:
            log.debug("%s", error)
            return
        for worker, length in zip(workers, lengths, strict=True):
            # That goes for an error too, which the stream's own turn will meet and judge.
            if length != worker.entries_read:
                self.wake(worker.name)
