"""Order statistics of a growing set of values."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamci.numerics.arrays import Floats

Groups = NDArray[np.int32]

# Runs stop merging at this length, which bounds the time and the scratch memory of one merge.
_LONGEST = 1 << 20
_SHORTEST = 1 << 12


class _Run(NamedTuple):
    values: Floats
    groups: Groups


class SortedRuns:
    """Values with their groups, in a few sorted runs, so that adding costs what is added.

    >>> runs = SortedRuns()
    >>> runs.add(np.array([3.0, 1.0, 2.0]), np.array([0, 0, 1], np.int32))
    >>> runs.select(2), runs.count(2.5)
    (2.0, 2)
    """

    def __init__(self, shortest: int = _SHORTEST, longest: int = _LONGEST) -> None:
        self._shortest, self._longest = shortest, longest
        self._runs: list[_Run] = []
        self._size = 0
        self._marks: Floats | None = None

    def __len__(self) -> int:
        return self._size

    def add(self, values: Floats, groups: Groups) -> None:
        for start in range(0, len(values), self._longest):
            part = slice(start, start + self._longest)
            order = np.argsort(values[part])
            self._runs.append(_Run(values[part][order], groups[part][order]))
            self._size += len(order)
            self._marks = None
            self._merge()

    def count(self, limit: float) -> int:
        """Return how many values are at most ``limit``."""
        return sum(int(run.values.searchsorted(limit, "right")) for run in self._runs)

    def groups_between(self, low: float, high: float) -> Iterator[Groups]:
        """Yield the groups of the values above ``low`` and at most ``high``."""
        for values, groups in self._runs:
            yield groups[values.searchsorted(low, "right") : values.searchsorted(high, "right")]

    def select(self, rank: int) -> float:
        """Return the value at ``rank``, counted from 1."""
        if len(self._runs) == 1:
            return float(self._runs[0].values[rank - 1])
        low, high = self._bracket(rank)
        rank -= self.count(low)
        if rank <= 0:
            return low
        # Leaving out both ends keeps this short however many values are tied there.
        inside = np.concatenate(
            [run[run.searchsorted(low, "right") : run.searchsorted(high)] for run, _ in self._runs]
        )
        return high if rank > len(inside) else float(np.partition(inside, rank - 1)[rank - 1])

    def _bracket(self, rank: int) -> tuple[float, float]:
        """Return two values that enclose the one at ``rank``, with few others between them."""
        count = len(self._runs)
        step = math.isqrt(self._size // count)
        if self._marks is None:
            self._marks = np.sort(np.concatenate([run[step - 1 :: step] for run, _ in self._runs]))
        # A mark stands for `step` values at or below it, and each run hides fewer than `step`
        # more between its last mark and the one in question.
        first, last = (rank - 1) // step - count, (rank - 1) // step
        return (
            float(self._marks[first]) if first >= 0 else -math.inf,
            float(self._marks[last]) if last < len(self._marks) else math.inf,
        )

    def _merge(self) -> None:
        runs = self._runs
        while len(runs) > 1:
            runs.sort(key=lambda run: -len(run.values))
            for at in range(len(runs) - 2, -1, -1):
                longer, shorter = len(runs[at].values), len(runs[at + 1].values)
                if longer <= max(2 * shorter, self._shortest) and longer + shorter <= self._longest:
                    break
            else:
                return
            values, groups = map(np.concatenate, zip(*runs[at : at + 2], strict=True))
            # The stable sort finds the two sorted halves and merges them in linear time.
            order = np.argsort(values, kind="stable")
            runs[at : at + 2] = [_Run(values[order], groups[order])]
