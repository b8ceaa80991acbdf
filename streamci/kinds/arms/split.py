"""Follows how the values are shared among the arms, and finds a share that drifts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import kl_div

from streamci.core.snapshot import Snapshot
from streamci.numerics.arrays import Ints

_BLOCKS = 64
_FIRST_LENGTH = 32
# A Brownian bridge strays this far once in 30,000 runs.
_PLAIN_EXCURSION = 2.35
# A drift matters if the odds of one arm against the other change by this factor.
_MATERIAL_ODDS = 1.1


def surprise(first: float, second: float, odds: float) -> float:
    """Return the standard errors by which two counts miss the planned ``odds`` of the second.

    It is the root of the likelihood ratio statistic, which stays near normal for a rare arm.

    >>> round(surprise(5100, 4900, 1), 2), round(surprise(900, 100, 1 / 9), 2)
    (2.0, 0.0)
    """
    expected = (first + second) * np.array([1, odds]) / (1 + odds)
    return math.sqrt(2 * max(kl_div([first, second], expected).sum(), 0))


class Split:
    """Counts by arm in stretches of equal length, which doubles whenever they run out."""

    def __init__(self) -> None:
        self._counts = np.zeros((_BLOCKS, 0), np.int64)
        self._switches = np.zeros(_BLOCKS, np.int64)
        """How often a value's arm was not that of the value before."""
        self._n, self._length, self._latest = 0, _FIRST_LENGTH, 0

    def widen(self, arms: int) -> None:
        self._counts = np.pad(self._counts, [(0, 0), (0, arms - self._counts.shape[1])])

    def reorder(self, places: Ints) -> None:
        self._counts = self._counts[:, places.argsort()]
        self._latest = int(places[self._latest]) if self._n else 0

    def add(self, arms: Ints) -> None:
        while len(arms):
            room = self._length - self._n % self._length
            self._add_to_stretch(arms[:room])
            arms = arms[room:]

    def _add_to_stretch(self, arms: Ints) -> None:
        block = self._n // self._length
        self._counts[block] += np.bincount(arms, minlength=self._counts.shape[1])
        self._switches[block] += np.count_nonzero(arms[1:] != arms[:-1]) + (arms[0] != self._latest)
        self._n, self._latest = self._n + len(arms), int(arms[-1])
        if self._n == _BLOCKS * self._length:
            self._length *= 2
            for table in (self._counts, self._switches):
                table[: _BLOCKS // 2], table[_BLOCKS // 2 :] = table[::2] + table[1::2], 0

    def drift(self, first: int, second: int, until: int) -> tuple[float, float] | None:
        """Return the second arm's earlier and later share of the two, if they plainly differ.

        The stretches are read up to the count ``until`` or the end of either arm, so that one may
        end early, or come wholly after the other. Arms that come in bursts get a wider allowance.
        """
        both = self._counts[: until // self._length + 1, [first, second]]
        running = [np.flatnonzero(column) for column in both.T]
        if not all(map(len, running)):
            return None
        inner = slice(min(at[0] for at in running), min(at[-1] for at in running))
        seen, own = both[inner].sum(axis=1).cumsum(), both[inner, 1].cumsum()
        if len(seen) < 2 or not 0 < own[-1] < seen[-1]:
            return None
        share = own[-1] / seen[-1]
        excess = np.abs(own - share * seen)
        at, burst = int(excess.argmax()), self._burst(inner)
        spread = math.sqrt(seen[-1] * share * (1 - share))
        # A burst is longer than ``burst`` times a run of chance, and random ones vary in length.
        if excess[at] <= _PLAIN_EXCURSION * spread * math.sqrt(2 * burst - 1) + 4 * burst:
            return None
        before, after = own[at] / seen[at], (own[-1] - own[at]) / (seen[-1] - seen[at])
        low, high = sorted([before * (1 - after), after * (1 - before)])
        return (before, after) if high > _MATERIAL_ODDS * low else None

    def _burst(self, blocks: slice) -> float:
        """Return how many times longer the arms' runs are than chance would make them."""
        totals = self._counts[blocks].sum(axis=0).astype(np.float64)
        by_chance = totals.sum() - totals @ totals / totals.sum()
        return max(1.0, float(by_chance / max(self._switches[blocks].sum(), 1)))

    def state(self) -> Snapshot:
        meta = {"split": [self._length, self._latest]}
        return Snapshot(meta, {"split": self._counts, "switches": self._switches})

    def load(self, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        """Take over a result of ``state``, after ``widen``."""
        self._length, self._latest = map(int, meta["split"])
        self._counts = arrays["split"].reshape(self._counts.shape)
        self._switches, self._n = arrays["switches"].reshape(_BLOCKS), int(self._counts.sum())
        if self._n >= _BLOCKS * self._length:
            raise ValueError("its split does not match its count")
