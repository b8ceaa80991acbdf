"""Formulas on histograms whose bins know their smallest and largest value.

A bin's count is spread evenly between the two, so a bin that holds one tied value is exact.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.state.layout import bands
from streamci.numerics.arrays import Floats

_PIECE_BINS = 32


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
        return _share_below(self.low, self.high, values[:, None], inclusive)

    def regroup(self, counts: NDArray[np.float32], cuts: Floats) -> None:
        """Turn histograms on these bins, one a row, into histograms on the bins between ``cuts``.

        >>> counts = np.array([[8, 1, 2]], np.float32)
        >>> Bins(np.array([0.0, 4, 5]), np.array([4.0, 4, 5])).regroup(counts, np.array([1.0, 4]))
        >>> counts
        array([[2., 6., 3.]], dtype=float32)
        """
        # A cut's place is the number of bins below it, with a fraction for the one that it splits.
        split = np.minimum(self.high.searchsorted(cuts), len(cuts))
        shares = _share_below(self.low[split], self.high[split], cuts, inclusive=False)
        places = np.concatenate([[0], split + shares, [len(cuts) + 1]])
        # The matrix from old bins to new is zero but for a band, so only that is multiplied.
        pieces = []
        for start in range(0, len(cuts) + 1, _PIECE_BINS):
            ends = places[start : start + _PIECE_BINS + 1]
            old = slice(math.floor(ends[0]), math.ceil(ends[-1]))
            below = (ends - np.arange(old.start, old.stop)[:, None]).clip(0, 1)
            pieces.append((old, below[:, 1:] - below[:, :-1], slice(start, start + _PIECE_BINS)))
        for band in bands(len(counts)):
            before = counts[band].astype(np.float64)
            for old, weights, new in pieces:
                counts[band, new] = before[:, old] @ weights

    def excess_change(self, old: float, new: Floats) -> Floats:
        """Return how the mean of (x - t)⁺ in each bin changes as t moves from old to each new."""
        both = np.append(new, old)
        share = self.share_below(both)
        inside = (self.high - self.low) * (share - share**2 / 2)
        below = np.minimum(both[:, None], self.low)
        change: Floats = (below[-1] - below[:-1]) + (inside[-1] - inside[:-1])
        return change


def _share_below(low: Floats, high: Floats, values: Floats, inclusive: bool) -> Floats:
    with np.errstate(all="ignore"):
        ramp = (values / 2 - low / 2) / (high / 2 - low / 2)
    step = values >= low if inclusive else values > low
    return np.where(high / 2 > low / 2, ramp.clip(0, 1), step)


def ranks_around(level: float, n: int, count: int) -> Floats:
    """Return ``count`` ranks that are even within a sampling error of ``level``, then ever sparser.

    Geometric steps would waste most of them far away, where a small relative error is harmless.
    """
    error = 2 * math.sqrt(level * (1 - level) / n) + 1 / n
    first, last = np.arcsinh(np.arcsinh([-level / error, (1 - level) / error]))
    offsets = error * np.sinh(np.sinh(np.linspace(first, last, count)))
    return np.rint((level + offsets) * n).clip(1, n)


def cuts_from(values: Floats, sample: Floats, centre: float) -> Floats:
    """Return as many cuts as ``values``, with a bin of its own for a value that repeats.

    Further repeats are spare. They go between the steps of rounded data about ``centre``, as the
    sorted ``sample`` shows them, so that a step which has not occurred yet will share no bin.

    >>> cuts_from(np.array([1.0, 1, 1, 1, 4]), np.array([0.0, 1, 4]), 1).round(9).tolist()
    [0.5, 1.0, 1.0, 1.5, 4.0]
    """
    cuts = np.sort(values)
    repeats = np.flatnonzero(cuts[1:] == cuts[:-1]) + 1
    spare = np.flatnonzero(cuts[2:] == cuts[:-2]) + 2
    cuts[repeats] = np.nextafter(cuts[repeats], np.inf)
    if len(spare) and sample[0] < sample[-1]:
        gaps = np.diff(sample)
        origin = sample[min(int(sample.searchsorted(centre)), len(sample) - 1)]
        step = gaps[gaps > 0].min()
        offsets = np.arange(len(spare)) - len(spare) // 2 + np.rint((centre - origin) / step)
        cuts[spare] = origin + step * (offsets + 0.5)
    return np.sort(np.nan_to_num(cuts))


def evenly_weighted(values: Floats, weights: Floats) -> Floats:
    """Return as many sorted values of equal weight, with nearly the same distribution.

    >>> evenly_weighted(np.array([2.0, 1, 3, 4]), np.array([3.0, 1, 0, 0]))
    array([1., 2., 2., 2.])
    """
    order = np.argsort(values, kind="stable")
    totals = weights[order].cumsum()
    places = totals.searchsorted((np.arange(len(values)) + 0.5) * (totals[-1] / len(values)))
    return np.asarray(values[order.take(places, mode="clip")])
