"""Decides which replication to launch next, with which seed, and when its result counts."""

import hashlib
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Generic, NamedTuple, Protocol, TypeVar

from streamci.errors import InputError
from streamci.grid import Grid, Scenario

Result = TypeVar("Result")
At = Mapping[str, str] | None
"""The labels of a scenario by their fields, or None in a stream that has no scenarios."""

_SPARE_PER_JOB, _SPARE_SHARE = 2, 0.04
"""Runs that may be launched before they are known to be needed: this many for each job, or this
share of those counted so far."""
_LOOK_AHEAD = 16
"""How many runs for each job may wait behind a slow one, where a job would otherwise be idle."""
_SEED_MASK = (1 << 31) - 1


def nth_seed(key: str, number: int) -> int:
    """Return a seed that fits 31 bits, and differs for every ``number`` under one ``key``.

    Each step can be undone, so no two numbers collide. Consecutive seeds would be simpler, but
    give some generators related streams.
    """
    seed = _offset(key) + number
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        seed = seed * multiplier & _SEED_MASK
        seed ^= seed >> 15
    return seed


@lru_cache(16)
def _offset(key: str) -> int:
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:4])


class Judge(Protocol):
    """What the scheduler needs to know about the results that have counted. A ``Sink`` is one."""

    def room(self, at: At) -> int:
        """Return how many more runs a scenario is sure to need, which is 0 once it has ended."""

    def active(self, at: At) -> Sequence[str] | None:
        """Return the arms that are still worth running in a scenario, if that is known."""

    def finish(self, at: At) -> None:
        """Say that every unit of a scenario so far has given all its rows."""


class Batch(NamedTuple):
    """Runs to launch: one arm of one scenario, in consecutive rounds."""

    scenario: Scenario
    arm: str
    rounds: range


class _Track(Generic[Result]):
    """The runs of one scenario."""

    def __init__(self, scenario: Scenario, at: At, arms: Sequence[str]) -> None:
        self.scenario, self.at, self.active = scenario, at, arms
        self.round, self.counted, self.room = 0, 0, 1
        self.due = deque[str]()
        """The arms of the current round that have not counted yet."""
        self.launched = dict.fromkeys(arms, 0)
        """The latest round that was launched of each arm."""
        self.results: dict[tuple[int, str], Result] = {}

    def arms_of(self, number: int) -> deque[str]:
        """They are rotated, so that no arm is always the first, or always follows one pause."""
        arms = deque(self.active)
        arms.rotate(1 - number)
        return arms

    def next_run(self) -> tuple[int, str]:
        """Return the round and the arm of the earliest run that has not been launched."""
        for arm in self.due:
            if self.launched[arm] < self.round and (self.round, arm) not in self.results:
                return self.round, arm
        firsts = {}
        for arm in self.active:
            firsts[arm] = max(self.launched[arm], self.round) + 1
            while (firsts[arm], arm) in self.results:
                firsts[arm] += 1
        number = min(firsts.values())
        return number, next(arm for arm in self.arms_of(number) if firsts[arm] == number)

    def round_after(self, runs: int) -> int:
        """Return the round that so many more runs would reach."""
        return self.round + math.ceil(max(0, runs - len(self.due)) / len(self.active))

    def take(self, most: int) -> list[tuple[int, str, Result]]:
        """Remove and return the results whose turn has come."""
        block: list[tuple[int, str, Result]] = []
        while len(block) < most:
            if not self.due:
                # Which arms are active is known only after the first round.
                if block and self.round == 1:
                    break
                self.round += 1
                self.due = self.arms_of(self.round)
            if (key := (self.round, self.due[0])) not in self.results:
                break
            block.append((self.round, self.due.popleft(), self.results.pop(key)))
        self.counted += len(block)
        return block


class Scheduler(Generic[Result]):
    """Orders each scenario's runs in rounds. A round runs each active arm once, with one seed.

    Results count in launch order, since the time that a run takes may depend on its result. They
    count exactly as if one job had made them: a run that was launched ahead is thrown away if its
    scenario has ended by its turn, or its arm is no longer active.

    The caller does the running, up to ``jobs`` at a time. Where nothing is compared, ``arms`` is
    one empty label.
    """

    def __init__(self, judge: Judge, grid: Grid, arms: Sequence[str], jobs: int) -> None:
        self._judge, self._arms, self._jobs = judge, list(arms), jobs
        self._going = {x: _Track[Result](x, grid.at(x) or None, self._arms) for x in grid.listed}
        self._out = 0
        """How many batches were launched and have not come back."""
        self._ready: dict[Scenario, None] = {}
        self._queues: list[dict[Scenario, None]] = [{}, {}, {}]
        """The scenarios that may have runs to launch: needed ones, spare ones, and further ones."""
        self.rounds_finish_units = False
        """Whether a round's results are whole units, to which no later round adds rows."""
        for track in list(self._going.values()):
            self._review(track)

    @property
    def is_done(self) -> bool:
        return not self._going

    def launch(self, most: Callable[[Scenario], int] = lambda scenario: 1) -> Batch | None:
        """Return the runs to start next, or None if none is due. ``most`` limits their number."""
        is_idle = self._out < self._jobs
        tiers = 2 + is_idle if self._jobs > 1 else int(is_idle)
        for tier, queue in enumerate(self._queues[:tiers]):
            while queue:
                track = self._going[scenario := next(iter(queue))]
                # Others who feed the same stream may have ended it meanwhile.
                if not self._judge.room(track.at):
                    self._review(track)
                elif batch := self._batch(track, tier, most(scenario)):
                    # The arms of a round stay together, and then the next scenario has its turn.
                    if track.next_run()[0] > batch.rounds[0]:
                        queue[scenario] = queue.pop(scenario)
                    self._out += 1
                    return batch
                queue.pop(scenario, None)
        return None

    def deliver(self, batch: Batch, results: Sequence[Result]) -> None:
        """Hand in a result for each run of a batch that ``launch`` gave."""
        self._out -= 1
        self.recall(batch, results)

    def recall(self, batch: Batch, results: Sequence[Result]) -> None:
        """Hand in the results of runs that were made earlier, and so need not be launched."""
        if track := self._going.get(batch.scenario):
            keys = [(number, batch.arm) for number in batch.rounds]
            track.results.update(zip(keys, results, strict=True))
            self._ready[batch.scenario] = None

    def results(self, most: int = 1) -> Iterator[tuple[Scenario, list[tuple[int, str, Result]]]]:
        """Yield a scenario with the round, the arm and the result of runs whose turn has come.

        Count them before taking the next, since that depends on them. ``most`` may be above 1 only
        if each run is one observation.
        """
        while self._ready:
            track = self._going[scenario := next(iter(self._ready))]
            if not (block := track.take(1 if self.rounds_finish_units else min(most, track.room))):
                del self._ready[scenario]
                continue
            yield scenario, block
            if self.rounds_finish_units and not track.due and self._judge.room(track.at):
                self._judge.finish(track.at)
            self._review(track)

    def _review(self, track: _Track[Result]) -> None:
        scenario, track.room = track.scenario, self._judge.room(track.at)
        if not track.room:
            del self._going[scenario]
            for queue in (self._ready, *self._queues):
                queue.pop(scenario, None)
            return
        if len(self._arms) > 1 and track.counted >= len(self._arms):
            track.active = self._among(self._judge.active(track.at) or self._arms)
        for queue in self._queues:
            queue.setdefault(scenario)

    def _among(self, active: Sequence[str]) -> list[str]:
        if found := [arm for arm in self._arms if arm in active]:
            return found
        raise InputError(
            f"the stream wants more of {', '.join(active):.200}, and nothing that is run here has"
            " such a name; give the arms that it began with"
        )

    def _batch(self, track: _Track[Result], tier: int, most: int) -> Batch | None:
        jobs, (first, arm) = self._jobs, track.next_run()
        spare = max(_SPARE_PER_JOB * jobs / len(self._going), _SPARE_SHARE * track.counted)
        runs = [track.room, track.room + math.ceil(spare), _LOOK_AHEAD * jobs][tier]
        last = track.round_after(min(runs, _LOOK_AHEAD * jobs * most))
        if first > last:
            return None
        # The jobs share what there is to do.
        size = min(most, math.ceil((last + 1 - first) / jobs))
        size = size if tier < 2 and arm in track.active else 1
        taken = (x for x in range(first, first + size) if (x, arm) in track.results)
        end = next(taken, first + size) if track.results else first + size
        track.launched[arm] = end - 1
        return Batch(track.scenario, arm, range(first, end))
