"""The values that are kept as they came, and counts by group that follow a moving limit."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamci.core.storage import Log
from streamci.kinds.grouped.runs import SortedRuns

_ONE = np.int32(1)


@dataclass
class _Tally:
    """For each group, how many of the first ``seen`` values are at most ``limit``."""

    limit: float
    seen: int = 0
    counts: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))


class Block:
    """The values and their groups in order of arrival, and what is derived from them.

    Adding only appends to the logs. The sorted runs and the tallies catch up when asked, and
    are exact, so they need no place in a snapshot.
    """

    def __init__(self) -> None:
        self.groups, self.values = Log(np.int32), Log(np.float64)
        self._group_count = 0
        self._runs = SortedRuns()
        self._sizes = _Tally(math.inf)
        self._tallies: dict[Hashable, _Tally] = {}

    @classmethod
    def of(cls, groups: NDArray[Any], values: NDArray[Any], count: int, labels: int) -> Self:
        """Rebuild a block of ``count`` values from its logs, for a stream of so many ``labels``."""
        if groups.dtype != np.int32 or values.dtype != np.float64:
            raise ValueError("its values or groups have the wrong type")
        if not groups.shape == values.shape == (count,) or np.isnan(values).any():
            raise ValueError("its values do not match its count")
        if groups.min(initial=0) < 0 or groups.max(initial=-1) >= labels:
            raise ValueError("its groups do not match its labels")
        block = cls()
        block.groups, block.values, block._group_count = Log.of(groups), Log.of(values), labels
        return block

    def __len__(self) -> int:
        return len(self.values)

    def add(self, groups: NDArray[Any], values: NDArray[Any]) -> None:
        self.groups.extend(groups)
        self.values.extend(values)
        self._group_count = max(self._group_count, int(groups.max()) + 1)

    @property
    def sorted(self) -> SortedRuns:
        if (start := len(self._runs)) < len(self):
            self._runs.add(self.values.array[start:], self.groups.array[start:])
        return self._runs

    def sizes(self) -> NDArray[np.int32]:
        """Return m, the size of each group."""
        self._catch_up(self._sizes)
        return self._sizes.counts

    def at_most(self, limit: float, key: Hashable) -> NDArray[np.int32]:
        """Return L, each group's number of values at most ``limit``.

        The work is the values added and the values passed since the last call with this ``key``.
        """
        tally = self._tallies.setdefault(key, _Tally(limit))
        self._catch_up(tally)
        step = _ONE if limit > tally.limit else -_ONE
        for groups in self.sorted.groups_between(min(limit, tally.limit), max(limit, tally.limit)):
            np.add.at(tally.counts, groups, step)
        tally.limit = limit
        return tally.counts

    def _catch_up(self, tally: _Tally) -> None:
        if new := self._group_count - len(tally.counts):
            tally.counts = np.concatenate([tally.counts, np.zeros(new, np.int32)])
        counted = self.values.array[tally.seen :] <= tally.limit
        np.add.at(tally.counts, self.groups.array[tally.seen :][counted], _ONE)
        tally.seen = len(self)
