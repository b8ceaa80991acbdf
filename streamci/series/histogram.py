"""Formulas on histograms whose bins know their smallest and largest value.

A bin's count is spread evenly between the two, so a bin that holds one tied value is exact.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamci.batch import Floats, Ints

_SLOTS = 1 << 15


@dataclass(frozen=True)
class Bins:
    """The range of the values in each bin, in rising order."""

    low: Floats
    high: Floats

    @classmethod
    def between(cls, cuts: Floats, low: Floats, high: Floats) -> Self:
        """Place the bins in which no value has been seen in the middle of their cuts."""
        padded = np.concatenate([cuts[:1], cuts, cuts[-1:]])
        middle, seen = padded[:-1] / 2 + padded[1:] / 2, low <= high
        return cls(np.where(seen, low, middle), np.where(seen, high, middle))

    def values_at(self, counts: Floats, ranks: Floats) -> Floats:
        """Return the value of rank ``ranks[j]``, from 1, in the histogram ``counts[j]``."""
        totals = counts.cumsum(axis=1)
        wanted = np.minimum(ranks - 0.5, totals[:, -1])
        bins = (totals < wanted[:, None]).sum(axis=1)
        rows = np.arange(len(counts))
        size = counts[rows, bins]
        # The first value of a bin is its ``low`` and the last its ``high``.
        share = (wanted - totals[rows, bins] + size - 0.5) / np.maximum(size - 1, 1e-9)
        low, high = self.low[bins], self.high[bins]
        share = share.clip(0, 1)
        values: Floats = (low * (1 - share) + high * share).clip(low, high)
        return values

    def share_below(self, values: Floats, inclusive: bool = False) -> Floats:
        """Return the share of each bin (columns) that lies below each value (rows)."""
        column = values[:, None]
        ramp = (column / 2 - self.low / 2) / (self.high / 2 - self.low / 2)
        step = column >= self.low if inclusive else column > self.low
        return np.where(self.high / 2 > self.low / 2, ramp.clip(0, 1), step)

    def excess_change(self, old: float, new: Floats) -> Floats:
        """Return how the mean of (x - t)⁺ in each bin changes as t moves from old to each new."""
        both = np.append(new, old)
        share = self.share_below(both)
        inside = (self.high - self.low) * (share - share**2 / 2)
        below = np.minimum(both[:, None], self.low)
        change: Floats = (below[-1] - below[:-1]) + (inside[-1] - inside[:-1])
        return change


def ranks_around(level: float, n: int, count: int) -> Floats:
    """Return ``count`` ranks that are even within a sampling error of ``level``, then geometric."""
    error = 2 * math.sqrt(level * (1 - level) / n) + 1 / n
    steps = np.linspace(math.asinh(-level / error), math.asinh((1 - level) / error), count)
    return np.rint((level + error * np.sinh(steps)) * n).clip(1, n)


def cuts_from(values: Floats) -> Floats:
    """Return as many cuts as ``values``, with a bin of its own for a value that repeats."""
    cuts = np.sort(values)
    repeats = np.flatnonzero(cuts[1:] == cuts[:-1]) + 1
    cuts[repeats] = np.minimum(np.nextafter(cuts[repeats], np.inf), np.finfo(float).max)
    return np.sort(cuts)


def bin_numbers(cuts: Floats, bins: Bins, values: Floats) -> tuple[Ints, Ints]:
    """Return ``cuts.searchsorted(values, "right")``, and the values that may widen their bins.

    A table of even slots places the values that lie well inside the range of a bin, in a tenth
    of the time of a search.
    """
    start, end = cuts[len(cuts) // 64], cuts[-1 - len(cuts) // 64]
    density = 0.5 * _SLOTS / (end - start)
    if not 0 < density < math.inf:
        return cuts.searchsorted(values, "right"), np.arange(len(values))

    def slots(points: Floats) -> Ints:
        scaled = points - (start - (end - start) / 2)
        scaled *= density
        return np.asarray(scaled.clip(0, _SLOTS - 1, out=scaled), np.int64)

    first, last = slots(bins.low) + 1, slots(bins.high)
    wide = np.flatnonzero(first < last)
    edges = np.concatenate([[0], np.column_stack([first[wide], last[wide]]).ravel(), [_SLOTS]])
    entries = np.full(len(edges) - 1, -1)
    entries[1::2] = wide
    found = entries.repeat(edges[1:] - edges[:-1]).take(slots(values), mode="clip")
    unsure = np.flatnonzero(found < 0)
    found[unsure] = cuts.searchsorted(values[unsure], "right")
    return found, unsure
