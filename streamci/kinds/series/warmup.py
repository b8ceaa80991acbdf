"""Finds a transient at the start of the sources, and how much to drop to be rid of it.

A head counts as a transient only if it both differs beyond doubt from the rest of its source and
moves the estimate. Trimming whatever lowers the standard error, as MSER does, would also remove
the high excursions of stationary output, and with them the coverage.
"""

import math

import numpy as np

from streamci.kinds.series.estimators import ROUNDING, Trace
from streamci.numerics.arrays import Floats, Ints

_HEAD_LENGTHS = np.array([0, 1, 2, *np.rint(2 ** np.arange(1.5, 62, 0.5))])
_PIECES = 16
# A t statistic with 15 degrees of freedom, at the best of some tens of lengths.
_BEYOND_DOUBT = 5.0
# Once a transient is certain, weaker evidence is enough for the stretch that follows it.
_LIKELY = 2.0
_LOOK_AHEAD = 2
_MATERIAL_SHIFT = 0.5


class Heads:
    """Candidate heads of every source, up to its middle, at lengths √2 apart."""

    def __init__(self, trace: Trace) -> None:
        timeline = self._timeline = trace.timeline
        halves = timeline.lengths[:, None] // 2
        lengths = _HEAD_LENGTHS[: _HEAD_LENGTHS.searchsorted(max(1, halves.max())) + 1]
        cuts = timeline.snap(timeline.starts[:, None] + np.minimum(lengths, halves))
        self._cuts = np.minimum(cuts, timeline.bounds[1:, None] - 1)
        stretches = np.add.reduceat(trace.sums, self._cuts.ravel()).reshape(cuts.shape)
        stretches[:, :-1][self._cuts[:, :-1] == self._cuts[:, 1:]] = 0
        # Summed from the end, so that a wild first value cannot swamp what follows it.
        self._sums = stretches[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._left = timeline.edges[timeline.bounds[1:], None] - timeline.edges[self._cuts]
        self._sigma = _late_sigma(trace, self._cuts[:, -1])
        self._material = _MATERIAL_SHIFT * math.sqrt(timeline.n)

    def transient(self) -> Ints | None:
        """Return how many values of each source to drop, or None if there is no transient.

        The cut moves on until what follows it passes, and then one step more as a margin.
        """
        if not self._sigma > 0:
            return None
        steps = np.zeros(len(self._cuts), np.int64)
        while (moved := self._advance(steps)) is not None:
            steps = moved
        if not steps.any():
            return None
        steps = np.minimum(steps + (steps > 0), self._cuts.shape[1] - 1)
        dropped: Ints = self._timeline.lengths - self._left[np.arange(len(steps)), steps]
        return dropped

    def _advance(self, steps: Ints) -> Ints | None:
        at = np.arange(len(steps)), steps
        sizes = np.maximum(0, self._left[at][:, None] - self._left)
        excess = self._sums[at][:, None] - self._sums * (1 + sizes / self._left)
        excess = np.where(sizes > 0, excess / self._sigma, 0)
        variance = sizes * (1 + sizes / self._left)
        if np.abs(excess).max() > self._material:
            # Every source is another chance for an excursion, whose tail may be exponential.
            threshold = _BEYOND_DOUBT + 2 * math.log(len(steps))
            own = _clearest(excess, variance, threshold, self._material)
            if own.any():
                return np.maximum(steps, own)
        pooled = _pooled(excess, variance) if len(steps) > 1 else None
        if pooled and (common := _clearest(*pooled, _BEYOND_DOUBT, self._material)):
            return np.maximum(steps, common)
        if (is_cut := steps > 0).any():
            near = np.s_[is_cut, : steps.max() + _LOOK_AHEAD + 1]
            if further := _clearest(*_pooled(excess[near], variance[near]), _LIKELY):
                return np.maximum(steps, further * is_cut)
        return None


def _pooled(excess: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the sources' total excess and its variance.

    σ² overstates the variance of a short head. Enough sources show it by their own scatter.
    """
    total = variance.sum(axis=0)
    if len(excess) >= _PIECES:
        total = np.minimum(total, len(excess) * excess.var(axis=0, ddof=1))
    return excess.sum(axis=0), total


def _clearest(excess: Floats, variance: Floats, threshold: float, least: float = 0) -> Ints:
    """Return the head that stands out most among those that pass both tests, or else 0."""
    size = np.abs(excess)
    score = size / np.sqrt(variance)
    clearest: Ints = np.where((score > threshold) & (size > least), score, 0).argmax(axis=-1)
    return clearest


def _late_sigma(trace: Trace, middles: Ints) -> float:
    """Return σ from batch means of the second halves, which a transient does not inflate."""
    timeline, kept = trace.timeline.after(middles)
    cuts = timeline.split(_PIECES)
    sums, edges = np.add.reduceat(trace.sums[kept], cuts[:-1]), timeline.edges[cuts]
    sizes = edges[1:] - edges[:-1]
    centred = sums - sizes * (sums.sum() / timeline.n)
    if np.abs(centred).max() <= ROUNDING * np.abs(sums).max():
        return 0.0
    return float(np.sqrt((centred / sizes) @ centred / (len(sums) - 1)))
