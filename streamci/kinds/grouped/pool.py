"""All values of a grouped stream, and counts by group that follow a moving limit."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamci.core.storage import LabelIndex, Log
from streamci.kinds.grouped.runs import SortedRuns

_ONE = np.int32(1)
_SLICE = 1 << 20


@dataclass
class _Tally:
    """For each group, how many of the first ``seen`` values are at most ``limit``."""

    limit: float
    seen: int = 0
    counts: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))


class Pool:
    """The values and their groups in order of arrival, and what is derived from them.

    Adding only appends to the logs. The sorted runs and the tallies catch up when asked, and
    are exact, so they need no place in a snapshot.
    """

    def __init__(self, labels: LabelIndex, groups: Log, values: Log) -> None:
        self.labels, self.groups, self.values = labels, groups, values
        self._runs = SortedRuns()
        self._sizes = _Tally(math.inf)
        self._tallies: dict[Hashable, _Tally] = {}

    def __len__(self) -> int:
        return len(self.values)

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
        if new := len(self.labels) - len(tally.counts):
            tally.counts = np.concatenate([tally.counts, np.zeros(new, np.int32)])
        for start in range(tally.seen, len(self), _SLICE):
            part = slice(start, start + _SLICE)
            counted = self.values.array[part] <= tally.limit
            np.add.at(tally.counts, self.groups.array[part][counted], _ONE)
        tally.seen = len(self)
