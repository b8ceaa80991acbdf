"""Keeps an executor busy with the runs that the scheduler asks for."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from pickle import PicklingError
from queue import Empty, SimpleQueue
from typing import Any

from streamci.errors import InputError, StreamciError
from streamci.grid import Grid, Scenario
from streamci.running.calls import Failure, Outcome, call_many
from streamci.running.ledger import Ledger
from streamci.running.log import RunLog
from streamci.running.pools import Inline
from streamci.running.progress import StatusLine
from streamci.running.sameness import Copies
from streamci.running.scheduler import Batch, Scheduler, nth_seed
from streamci.running.settings import Settings

_BATCH_SECONDS = 0.1
"""Quick calls go to a worker in batches that take about this long."""
_BATCH_GROWTH, _LARGEST_BATCH = 4, 4096
_WAIT_SECONDS = 0.1

Answer = Future[tuple[list[Outcome], float]]


class Driver:
    def __init__(
        self, settings: Settings, grid: Grid, ledger: Ledger, seed_key: str, jobs: int
    ) -> None:
        self._settings, self._ledger, self._seed_key, self._jobs = settings, ledger, seed_key, jobs
        self._scheduler = Scheduler[Outcome](ledger.patience, grid, list(settings.arms), jobs)
        self._sizes = dict.fromkeys(grid.listed, 1)
        self._out: dict[Answer, Batch] = {}
        self._answers = SimpleQueue[Answer]()
        self._copies = Copies()
        self._is_interrupted = self._is_calling = False

    def run(
        self, executor: Executor, log: RunLog | None, deadline: float, line: StatusLine
    ) -> str | None:
        """Run until every scenario has ended. If something else ends the work, return its name."""
        self._executor, self._log = executor, log
        with self._interrupts_deferred():
            for batch, result in log.read() if log else ():
                self._scheduler.recall(batch, self._ledger.checked(batch, [result]))
            self._count()
            while not (self._scheduler.is_done or self._is_interrupted):
                if time.monotonic() > deadline:
                    return "max_time ran out"
                self._launch()
                if self._out:
                    self._collect()
                self._count()
                line.tick(self._ledger.runs)
        return None if self._scheduler.is_done else "the runs were interrupted"

    def cancel(self) -> None:
        """Withdraw the batches that an executor has not begun."""
        for answer in self._out:
            answer.cancel()

    def _launch(self) -> None:
        # A worker has its next batch waiting, so that it need not wait for this process.
        slots = self._jobs * (1 if isinstance(self._executor, Inline) else 2)
        while len(self._out) < slots and (batch := self._scheduler.launch(self._sizes.__getitem__)):
            answer = self._submit(batch, [nth_seed(self._seed_key, x) for x in batch.rounds])
            self._out[answer] = batch
            answer.add_done_callback(self._answers.put)

    def _submit(self, batch: Batch, seeds: list[int]) -> Answer:
        settings = self._settings.of(batch.scenario, batch.arm)
        self._is_calling = isinstance(self._executor, Inline)
        try:
            return self._executor.submit(call_many, self._settings.function, settings, seeds)
        except BrokenExecutor as error:
            raise self._crash() from error
        finally:
            self._is_calling = False

    def _collect(self) -> None:
        """Take in the batches that have come back, and wait a little if none has."""
        with suppress(Empty):
            self._receive(self._answers.get(timeout=_WAIT_SECONDS))
            while not self._answers.empty():
                self._receive(self._answers.get())

    def _receive(self, answer: Answer) -> None:
        try:
            outcomes, seconds = answer.result()
        except BrokenExecutor as error:
            if self._is_interrupted:
                return
            raise self._crash() from error
        except PicklingError as error:
            raise InputError(
                "the function or a setting cannot be sent to another process, as when it holds an"
                " open file or a lock; open that inside the function, or use jobs=1"
            ) from error
        batch, last = self._out.pop(answer), outcomes[-1]
        if isinstance(last, Failure) and isinstance(last.error, KeyboardInterrupt):
            self._is_interrupted = True
            outcomes = [outcome for outcome in outcomes if outcome is not last]
            batch = batch._replace(rounds=batch.rounds[: len(outcomes)])
        outcomes = self._ledger.checked(batch, outcomes)
        self._check_copies(batch, outcomes)
        if self._log:
            self._log.add(batch, outcomes)
        self._scheduler.deliver(batch, outcomes)
        self._resize(batch.scenario, len(outcomes), seconds)

    def _resize(self, scenario: Scenario, runs: int, seconds: float) -> None:
        fitting = int(runs * _BATCH_SECONDS / max(seconds, 1e-9))
        most = min(max(self._sizes[scenario], _BATCH_GROWTH * runs), _LARGEST_BATCH)
        self._sizes[scenario] = max(1, min(fitting, most))

    def _count(self) -> None:
        self._scheduler.rounds_finish_units = bool(self._ledger.unit)
        for scenario, runs in self._scheduler.results(sys.maxsize):
            self._ledger.count(scenario, runs)

    def _check_copies(self, batch: Batch, outcomes: list[Outcome]) -> None:
        """Results may repeat by chance. If they do, one seed is tried twice to tell."""
        if isinstance(self._executor, Inline) or not self._copies.are_suspected(
            batch[:2], outcomes
        ):
            return
        seed = nth_seed(self._seed_key, batch.rounds[0])
        one, other = self._submit(batch, [seed, seed]).result()[0]
        if repr(one) != repr(other):
            raise InputError(
                "different seeds gave the same result, and one seed gave two: the function ignores"
                " its seed, and each worker repeats a copy of one random generator; make the"
                " generator inside the function, as in np.random.default_rng(seed)"
            )

    def _crash(self) -> StreamciError:
        firsts = [(*x[:2], nth_seed(self._seed_key, x.rounds[0])) for x in self._out.values()]
        calls = " or ".join(self._settings.call(*first) for first in firsts[:3])
        return StreamciError(
            "a worker died, as by a crash or for lack of memory, or could not load the function;"
            f" the runs under way began with {calls}"
        )

    @contextmanager
    def _interrupts_deferred(self) -> Iterator[None]:
        """Ctrl-C may break into the user's function, but not into the counting of a result."""

        def interrupt(*frame: Any) -> None:
            self._is_interrupted = True
            if self._is_calling:
                raise KeyboardInterrupt

        is_ours = threading.current_thread() is threading.main_thread()
        if is_ours := is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        except KeyboardInterrupt:
            self._is_interrupted = True
        finally:
            if is_ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
