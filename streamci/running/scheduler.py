"""Decides which replication to launch next, with which seed, and when its result counts."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from streamci.errors import InputError
from streamci.running.sinks import Sink

Handle = TypeVar("Handle")

_LOOK_AHEAD = 16
"""How many runs for each job may wait for one that was launched before them."""
_SEED_MASK = (1 << 31) - 1


def nth_seed(key: str, number: int) -> int:
    """Return a seed that fits 31 bits, and differs for every ``number`` under one ``key``.

    Each step can be undone, so no two numbers collide. Consecutive seeds would be simpler, but
    give some generators related streams.
    """
    seed = int.from_bytes(hashlib.sha256(key.encode()).digest()[:4]) + number
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        seed = seed * multiplier & _SEED_MASK
        seed ^= seed >> 15
    return seed


class Scheduler(Generic[Handle]):
    """Orders runs in rounds. A round runs each active arm once, and all its runs have one seed.

    Results count in launch order, since the time that a run takes may depend on its result. For
    the same reason, a round's arms are those that were active a fixed number of rounds before it.

    The caller does the running, up to ``jobs`` runs at a time, and stands for each run by a handle
    of its own, such as a future. Where nothing is compared, ``arms`` is one empty label.
    """

    def __init__(self, sink: Sink, arms: Sequence[str], seed_key: str, jobs: int) -> None:
        self._sink, self._arms, self._seed_key = sink, list(arms), seed_key
        ahead = -(-_LOOK_AHEAD * jobs // len(arms)) if jobs > 1 else 1
        self._rounds = deque([self._arms] * ahead)
        self._round, self._due = 0, deque[str]()
        self._ends_round = deque[bool]()
        self.pending = deque[Handle]()
        """The runs that were launched and have not yet counted, oldest first."""
        self.rounds_finish_units = bool(sink.spec.row_options().unit)
        """Turn this off if later rounds may give more rows for the units of earlier ones."""

    def launch(self, start: Callable[[str, int, int], Handle]) -> bool:
        """Call ``start(arm, round, seed)`` for the next run, or return False if none is due yet."""
        if not self._due:
            if not self._rounds:
                return False
            # Rotated, so that no arm is always the first, or always follows the same pause.
            self._due = deque(self._rounds.popleft())
            self._due.rotate(-self._round)
            self._round += 1
        seed = nth_seed(self._seed_key, self._round)
        self.pending.append(start(self._due.popleft(), self._round, seed))
        self._ends_round.append(not self._due)
        return True

    def results(self, is_done: Callable[[Handle], bool]) -> Iterator[Handle]:
        """Yield the finished runs whose turn has come, up to the final decision.

        Add each one's result to the sink before taking the next: later rounds depend on it.
        """
        while self.pending and is_done(self.pending[0]) and not self._sink.is_final():
            yield self.pending.popleft()
            if self._ends_round.popleft():
                if self.rounds_finish_units:
                    self._sink.finish()
                self._rounds.append(self._active())

    def _active(self) -> list[str]:
        """Return the arms that the report finds still worth running."""
        if len(self._arms) == 1 or (report := self._sink.report()).stale:
            return self._arms
        active = report.details.get("active", self._arms)
        if found := [arm for arm in self._arms if arm in active]:
            return found
        raise InputError(
            f"the stream wants more of {', '.join(active):.200}, and nothing that is run here has"
            " such a name; give the arms that it began with"
        )
