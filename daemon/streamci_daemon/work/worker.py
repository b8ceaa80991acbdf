"""Serves one stream, in bounded turns: read, fold, checkpoint, answer."""

import json
import logging
import math
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from streamci.errors import ForeignKey, ServerError, StreamciError
from streamci.notes import note
from streamci.results.report import Report
from streamci.transport.changes import MARK
from streamci.transport.entries import last_entry_id, read_page
from streamci.transport.keys import reply_channel
from streamci_daemon import settings
from streamci_daemon.settings import Settings
from streamci_daemon.state.checkpoint import Checkpoints, Progress, Publication, Rewound
from streamci_daemon.state.lease import Fenced, Lease
from streamci_daemon.work import consume
from streamci_daemon.work.rate import RateMeter
from streamci_daemon.work.remedies import Remedies

log = logging.getLogger("streamci")

# Reports that nobody asked for may take a fifth of a stream's time.
_REPORT_REST = 4
_SHORTAGE_SECONDS = 5.0


@dataclass(frozen=True)
class Request:
    """A query. A client that has waited a while repeats it with the same ticket."""

    client: str
    ticket: str
    level: float | None
    traces: tuple[str, ...] | None = None
    """The intervals whose traces are wanted in place of a report."""


class Worker:
    """The daemon's side of one stream. Only one thread at a time may run ``turn``."""

    def __init__(self, lease: Lease, config: Settings) -> None:
        self.lease = lease
        self.name = lease.keys.name
        self.inbox: deque[Request] = deque()
        self.due = 0.0
        """When the next turn is wanted even if nothing arrives."""
        self.leaving = False
        """Set to have the next turn checkpoint and give up the stream."""
        self.verify = False
        """Set to have the next turn check that the server still has our checkpoint."""
        self.holds: dict[str, float] = {}
        """Until when each export wants the stream left as it is. Replace it, never change it."""
        self.trouble: str | None = None
        """What, through no fault of the stream, keeps it from going on for now."""
        self.ended = False
        self._config = config
        self._store: Checkpoints | None = None
        self._progress = Progress("0-0")
        self._waiting: dict[Request, str] = {}
        self._failure: str | None = None
        self._resume_at = 0.0
        self._save_at = self._report_at = self._rested_at = 0.0
        self._unannounced = False
        self._meter = RateMeter()
        self._remedies: Remedies | None = None

    @property
    def entries_read(self) -> int | None:
        """How many of the queue's entries are read, or None if new ones are of no interest now."""
        is_reading = self._store and not self.trouble and not self._paused_until()
        return self._progress.entries if is_reading else None

    def turn(self) -> None:
        """Do a bounded amount of work and set ``due``. It never raises."""
        self.due = self._paused_until() or math.inf
        if self.due < math.inf:
            return
        try:
            self._guarded_turn()
            self.trouble = None
        except Fenced:
            log.info("%s: deleted, or taken over by another daemon", self.name)
            self.ended, self._store = True, None
        except Rewound:
            self._store, self.due = None, 0.0
        except StreamciError as error:
            self._stall(str(error), settings.RETRY_SECONDS)
        except (MemoryError, OSError) as error:
            # The accumulator may hold half a page, so it has to be loaded again.
            self._store, self._resume_at = None, time.monotonic() + _SHORTAGE_SECONDS
            self._stall(f"it lacks memory or another resource ({error!r})", _SHORTAGE_SECONDS)

    def _paused_until(self) -> float | None:
        until = max([self._resume_at, *self.holds.values()])
        return until if until > time.monotonic() and not self.leaving else None

    def _stall(self, trouble: str, seconds: float) -> None:
        if not self.trouble:
            log.warning("%s: waiting to go on: %s", self.name, trouble)
        self.trouble, self.due = trouble, time.monotonic() + seconds
        with suppress(StreamciError):
            for request in self._take_requests():
                self._reply(request, {"error": f"the daemon cannot checkpoint: {trouble}"})

    def _guarded_turn(self) -> None:
        if self._failure is None:
            try:
                self._work()
            except Exception as error:
                if not _is_the_streams_fault(error):
                    raise
                expected = isinstance(error, StreamciError)
                self._failure = str(error) if expected else f"{type(error).__name__}: {error}"
                self._store = None
                log.error("%s: set aside: %s", self.name, self._failure, exc_info=not expected)
        if self._failure is not None:
            self.lease.mark_failed(self._failure)
            for request in self._take_requests():
                self._reply(request, {})
        if self.leaving and (self._failure or not self._progress.entries):
            self.lease.release()
            self.ended = True

    def _work(self) -> None:
        store = self._store or self._load()
        if self.inbox:
            # Counted before the queue is read, so that the target covers each of these requests.
            requests = self._drain_inbox()
            target = last_entry_id(self.lease.connection, self.lease.keys.input)
            for request in requests:
                self._waiting.setdefault(request, target)
        more = not self.leaving and self._read(store)
        reached = _id_order(self._progress.position)
        ready = [
            request
            for request, target in self._waiting.items()
            if not more or _id_order(target) <= reached
        ]
        ready = [] if self.leaving else ready
        self._settle(store, [request for request in ready if request.traces is None])
        self._send_traces(store, ready)
        # A slow answer gives the clients time to repeat what has now been answered.
        if ready:
            self.inbox.extend([item for item in self._drain_inbox() if item not in ready])
        if more or store.changes.is_any_due:
            self.due = 0.0
        elif self._progress.entries:
            self.due = min(self._save_at, self._report_at)
        elif self._unannounced:
            self.due = self._report_at

    def _load(self) -> Checkpoints:
        self._store = store = Checkpoints(self.lease)
        self._progress = Progress(store.position)
        self._unannounced, self._report_at = True, 0.0
        self._meter = RateMeter()
        return store

    def _read(self, store: Checkpoints) -> bool:
        """Fold the next entries, and return whether there may be more."""
        progress, lease = self._progress, self.lease
        if progress.size >= settings.UNSAVED_BYTES:
            return True
        if store.changes.may_lack_marks:
            store.changes.refresh()
        page = read_page(lease.connection, lease.keys.input, progress.position)
        if any(entry[1].startswith(MARK) for entry in page.entries):
            store.changes.refresh()
        if not page.marked:
            # The key is new or was replaced. A checkpoint marks it and starts it from the top.
            self._save(store, None)
            self._unannounced = True
            return True
        if not page.entries:
            return store.apply_change(None)
        size, packed = consume.fold(
            store.accumulator, page.entries, store.ignored, store.apply_change
        )
        if not progress.entries:
            self._save_at = time.monotonic() + self._config.checkpoint_every
        if len(store.accumulator.ended_scenarios) != store.ended:
            # Producers learn of a scenario's end from the checkpoint.
            self._save_at = min(self._save_at, self._rested_at)
        progress.position = page.position
        progress.entries += len(page.entries)
        progress.size += size
        progress.packed_bytes += packed
        self._unannounced = True
        return page.more or store.changes.is_any_due

    def _settle(self, store: Checkpoints, ready: list[Request]) -> None:
        """Checkpoint if something calls for it, and only then let anyone see a report."""
        now, decision = time.monotonic(), store.accumulator.decision
        announce = ""
        if decision and decision.final and store.action != decision.action:
            announce = "decision"
        elif store.has_untold_changes or (
            self._unannounced and (self.leaving or now >= self._report_at)
        ):
            announce = "report"
        if announce or ready:
            report = self._publish(store, announce)
            self._answer(store, report, ready)
        elif self.verify or (
            self._progress.entries
            and (now >= self._save_at or self._progress.size >= settings.UNSAVED_BYTES)
        ):
            self._unannounced |= not self._save(store, None)

    def _publish(self, store: Checkpoints, announce: str) -> Report:
        start = time.monotonic()
        bare = store.accumulator.report()
        end = time.monotonic()
        store.history.offer(bare)
        rest = max(self._config.report_every, _REPORT_REST * (end - start))
        rate = self._meter.measure(bare.n, start, rest) if announce else (0.0, 0.0)
        while True:
            report = self._dressed(store, bare)
            if self._save(store, Publication(report, announce, rate)):
                break
        if announce:
            self._unannounced = False
            self._report_at = end + rest
        if announce == "decision" and report.decision:
            outcome = report.decision.verdict or report.decision.action
            log.info("%s: %s at n = %d", self.name, outcome, report.decision.n)
        return report

    def _save(self, store: Checkpoints, publication: Publication | None) -> bool:
        self.verify, start = False, time.monotonic()
        complete = store.save(self._progress, publication)
        self._rested_at = start + (1 + _REPORT_REST) * (time.monotonic() - start)
        self._progress = Progress(store.position)
        return complete

    def _answer(self, store: Checkpoints, report: Report, ready: list[Request]) -> None:
        answers: dict[float | None, dict[str, Any]] = {}
        for request in ready:
            level = request.level
            if level not in answers:
                own = (
                    report
                    if level is None
                    else self._dressed(store, store.accumulator.report(level))
                )
                answers[level] = {"report": own.to_dict()}
            self._reply(request, answers[level])
            del self._waiting[request]

    def _send_traces(self, store: Checkpoints, ready: list[Request]) -> None:
        for request in ready:
            if request.traces is not None:
                self._reply(request, {"traces": store.accumulator.traces(request.traces)})
                del self._waiting[request]

    def _dressed(self, store: Checkpoints, report: Report) -> Report:
        """Add what only the daemon knows."""
        accumulator = store.accumulator
        if self._remedies is None or self._remedies.spec is not accumulator.spec:
            self._remedies = Remedies(self.name, accumulator.spec)
        report = self._remedies.added_to(report)
        notes = list(report.notes)
        if any(item.status == "unreliable" for item in report.intervals) and accumulator.doubts:
            notes.append(note("doubts-stand", stream=self.name))
        if refusal := store.changes.unheard_refusal:
            notes.append(note("change-refused", reason=refusal))
        if store.changes.unknown_marks:
            notes.append(note("change-lost", count=store.changes.unknown_marks))
        if store.lost:
            notes.append(note("entries-lost", count=store.lost))
        if store.deletions:
            notes.append(note("input-deleted"))
        if store.ignored:
            names = ", ".join(sorted(store.ignored))
            notes.append(note("fields-ignored", kind=report.kind, fields=names))
        return replace(report, stream=self.name, notes=tuple(notes), lost=store.lost)

    def _drain_inbox(self) -> list[Request]:
        # One at a time, since the listening thread may append meanwhile.
        return [self.inbox.popleft() for _ in range(len(self.inbox))]

    def _take_requests(self) -> list[Request]:
        requests = [*self._waiting, *self._drain_inbox()]
        self._waiting.clear()
        return requests

    def _reply(self, request: Request, answer: dict[str, Any]) -> None:
        message = json.dumps({"ticket": request.ticket, **answer}, allow_nan=False)
        with self.lease.connection.use() as redis:
            redis.publish(reply_channel(request.client), message)


def _is_the_streams_fault(error: Exception) -> bool:
    """Whether ``error`` lies in what the stream holds, and not in the server or the machine."""
    passing = Fenced | Rewound | ServerError | MemoryError | OSError
    return isinstance(error, ForeignKey) or not isinstance(error, passing)


def _id_order(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))
