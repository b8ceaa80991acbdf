"""Finds a transient at the start of the sources, and how much to drop to be rid of it.

A head counts as a transient only if it both differs beyond doubt from the rest of its source and
moves the estimate. Trimming whatever lowers the standard error, as MSER does, would also remove
the high excursions of stationary output, and with them the coverage.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamci.kinds.series.state.timeline import range_sums
from streamci.kinds.series.statistics.base import ROUNDING, Influence
from streamci.numerics.arrays import Floats, Ints, true_rows

_HEAD_LENGTHS = np.array([0, 1, 2, *np.rint(2 ** np.arange(1.5, 62, 0.5))])
_PIECES = 16
# A t statistic with 15 degrees of freedom, at the best of some tens of lengths.
_BEYOND_DOUBT = 5.0
# A transient is slow if the head that stands out most has this share of its source, and this many
# values. It then fades unseen but still adds up, so the cut goes this many steps further.
_SLOW_SHARE, _SLOW_LENGTH, _SLOW_MARGIN = 1 / 16, 64, 3
# Where a transient is expected, this t is enough for a slow one, in a run whose effective size is
# too large for it to be an excursion. These were chosen on ``studies.series_hard.TUNING``.
_SUSPECT, _CALM_SIZE = 2.8, 1000
# The bias, in standard errors, that may be left in the second halves.
_LASTING_BIAS = 0.6
# Once a transient is certain, weaker evidence is enough for the stretch that follows it.
_LIKELY = 2.0
_LOOK_AHEAD = 2
# A start is worth dropping only if it moves the estimate by this many standard errors.
_MATERIAL_SHIFT = 0.5


def transients(influence: Influence, tests: int, is_expected: bool = False) -> dict[int, Ints]:
    """Return, for each row that has a transient, how many values of each source to drop.

    The ``tests`` of a report share one rate of false alarms.
    """
    return dict(_Heads(influence, tests, is_expected).transients())


def outlasting_rows(influence: Influence, rows: list[int]) -> list[int]:
    """Return those of these rows whose transient is likely to bias even the second halves.

    That is too faint to be seen there, so the decay over the first two quarters is carried on.
    In sources of a small effective size, an excursion would too often pass for it.
    """
    timeline = influence.timeline
    cuts = timeline.snap(timeline.starts + timeline.lengths * np.arange(5)[:, None] / 4)
    sums = range_sums(influence.sums[rows], cuts[:-1].ravel(), cuts[1:].ravel())
    sizes = np.diff(timeline.edges[cuts], axis=0).sum(axis=1)
    first, second, third, fourth = (sums.reshape(len(rows), 4, -1).sum(axis=2) / sizes).T
    late, middles = (third + fourth) / 2, np.minimum(cuts[2], timeline.bounds[1:] - 1)
    sigma = _late_sigma(influence, middles)[rows]
    error = sigma / np.sqrt(sizes[2:].sum())
    ratio = ((second - late) / (first - late)).clip(0, 1)
    bias = abs(second - late) * ratio * (1 + ratio) / 2
    # A start that ended abruptly leaves the last two quarters too much alike for that.
    is_fading = np.sign(first - late) * (third - fourth) > bias - 4 * error
    is_calm = timeline.lengths.max() * influence.variance[rows] > _CALM_SIZE * sigma**2
    return [rows[at] for at in true_rows(is_calm & is_fading & (bias > _LASTING_BIAS * error))]


class _Heads:
    """Candidate heads of every source, up to its middle, at lengths √2 apart."""

    def __init__(self, influence: Influence, tests: int, is_expected: bool) -> None:
        timeline = self._timeline = influence.timeline
        halves = timeline.lengths[:, None] // 2
        lengths = _HEAD_LENGTHS[: _HEAD_LENGTHS.searchsorted(max(1, halves.max())) + 1]
        cuts = timeline.snap(timeline.starts[:, None] + np.minimum(lengths, halves))
        self._cuts = cuts = np.minimum(cuts, timeline.bounds[1:, None] - 1)
        stretches = np.add.reduceat(influence.sums, cuts.ravel(), axis=1).reshape(-1, *cuts.shape)
        stretches[..., :-1][:, cuts[:, :-1] == cuts[:, 1:]] = 0
        # Summed from the end, so that a wild first value cannot swamp what follows it.
        self._sums = stretches[..., ::-1].cumsum(axis=2)[..., ::-1]
        self._left = timeline.edges[timeline.bounds[1:], None] - timeline.edges[cuts]
        self._sigma = _late_sigma(influence, cuts[:, -1])
        self._material = _MATERIAL_SHIFT * math.sqrt(timeline.n)
        self._threshold = self._first_threshold = _shared(_BEYOND_DOUBT, tests)
        self._is_slow = lengths >= max(_SLOW_SHARE * timeline.lengths.max(), _SLOW_LENGTH)
        if is_expected:
            is_calm = timeline.n * influence.variance > _CALM_SIZE * self._sigma**2
            is_lenient = is_calm[:, None] & self._is_slow
            self._first_threshold = np.where(is_lenient, _shared(_SUSPECT, tests), self._threshold)

    def transients(self) -> Iterator[tuple[int, Ints]]:
        """Yield the rows in which some head stands out, each with what to drop."""
        excess = self._excess(slice(None), np.zeros(len(self._cuts), np.int64))
        clear = self._clear_heads(*excess, self._first_threshold)
        for row in true_rows((self._sigma > 0) & clear.any(axis=1)):
            yield row, self._cut(row, clear[row])

    def _cut(self, row: int, steps: Ints) -> Ints:
        """The cut moves on until what follows it passes, and then further as a margin."""
        margin = np.where(self._is_slow[steps], _SLOW_MARGIN, 1)
        while (moved := self._advance(row, steps)) is not None:
            steps = moved
        steps = np.minimum(steps + (steps > 0) * margin, self._cuts.shape[1] - 1)
        dropped: Ints = self._timeline.lengths - self._left[np.arange(len(steps)), steps]
        return dropped

    def _excess(self, rows: slice, steps: Ints) -> tuple[Floats, Floats]:
        """Return how far each head from ``steps`` on exceeds what follows it, and its variance."""
        at, sums = (np.arange(len(steps)), steps), self._sums[rows]
        sizes = np.maximum(0, self._left[at][:, None] - self._left)
        growth = 1 + sizes / self._left
        excess = (sums[:, *at, None] - sums * growth) / self._sigma[rows, None, None]
        return np.where(sizes > 0, excess, 0), sizes * growth

    def _clear_heads(self, excess: Floats, variance: Floats, threshold: Any) -> Ints:
        """Return, by row and source, a head that is beyond doubt in it or in all together, or 0."""
        sources = len(variance)
        # Every source is another chance for an excursion, whose tail may be exponential.
        strict = np.atleast_2d(threshold)[:, None] + 2 * math.log(sources)
        own = _clearest(excess, variance, strict, self._material)
        if sources == 1:
            return own
        common = _clearest(*_pooled(excess, variance), threshold, self._material)
        return np.where(own.any(axis=1, keepdims=True), own, common[:, None])

    def _advance(self, row: int, steps: Ints) -> Ints | None:
        excess, variance = self._excess(slice(row, row + 1), steps)
        if (clear := self._clear_heads(excess, variance, self._threshold)[0]).any():
            return np.asarray(np.maximum(steps, clear))
        if (is_cut := steps > 0).any():
            near = np.s_[is_cut, : steps.max() + _LOOK_AHEAD + 1]
            if further := _clearest(*_pooled(excess[0][near], variance[near]), _LIKELY):
                return np.maximum(steps, further * is_cut)
        return None


def _shared(threshold: float, tests: int) -> Any:
    """Return the t that so many tests together exceed as seldom as one does ``threshold``."""
    if tests == 1:
        return threshold
    from scipy.special import stdtr, stdtrit

    return -float(stdtrit(_PIECES - 1, stdtr(_PIECES - 1, -threshold) / tests))


def _pooled(excess: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the sources' total excess and its variance.

    σ² overstates the variance of a short head. Enough sources show it by their own scatter.
    """
    total = variance.sum(axis=0)
    if len(variance) >= _PIECES:
        total = np.minimum(total, len(variance) * excess.var(axis=-2, ddof=1))
    return excess.sum(axis=-2), total


def _clearest(excess: Floats, variance: Floats, threshold: Any, least: float = 0) -> Ints:
    """Return the head that stands out most among those that pass both tests, or else 0."""
    size = np.abs(excess)
    score = size / np.sqrt(variance)
    clearest: Ints = np.where((score > threshold) & (size > least), score, 0).argmax(axis=-1)
    return clearest


def _late_sigma(influence: Influence, middles: Ints) -> Floats:
    """Return σ from batch means of the second halves, which a transient does not inflate."""
    timeline, kept = influence.timeline.after(middles)
    cuts = timeline.split(_PIECES)
    late = influence.sums[:, kept] if isinstance(kept, slice) else influence.sums.take(kept, axis=1)
    sums, edges = np.add.reduceat(late, cuts[:-1], axis=1), timeline.edges[cuts]
    sizes = edges[1:] - edges[:-1]
    centred = sums - sizes * (sums.sum(axis=1, keepdims=True) / timeline.n)
    varies = np.abs(centred).max(axis=1) > ROUNDING * np.abs(sums).max(axis=1)
    return np.where(varies, np.sqrt(np.vecdot(centred / sizes, centred) / (len(sizes) - 1)), 0)
