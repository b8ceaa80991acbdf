"""Whether the largest pulls on a statistic are so large that its standard error misleads.

The tail is that of the single values, or later of the blocks: a sum inherits a heavy tail.
"""

import math
from collections.abc import Iterator

import numpy as np

from streamci.kinds.series.checks.dependence import excess_kurtosis
from streamci.kinds.series.statistics.base import Influence
from streamci.numerics.arrays import Floats, true_rows

# The constants were chosen on ``TUNING`` in ``studies.series_hard`` and ``studies.series_stops``.
# A tail is fitted only where the pieces have this excess kurtosis, since fitting takes time.
_LEAST_KURTOSIS = 10
# It can show that there is no variance only if the largest pieces' mean excess is this many times
# their median excess. That ratio is 1.44 for an exponential tail, and 2.41 at the edge.
_LEAST_LEAN = 1.9
# What a tail still holds back is judged by this many times √n values. It starts to count at the
# first of these shapes, and counts in full at the second.
_TAIL_ROOTS, _HEAVY = 10, (0.38, 0.45)
# Below this chance the largest values are a cluster, such as cache misses, and hold nothing back.
_PLAIN_CLUSTER = 1e-4
# Before a stop, it is judged only with an effective size of this share of the count. The excursions
# of dependent values pass for a heavy tail, and the correction for skewness allows for those.
_INDEPENDENT = 1 / 3


def rows_without_variance(influence: Influence, effective_size: Floats) -> Iterator[int]:
    for row, pulls, run_length in _suspects(influence, effective_size, _LEAST_LEAN):
        from streamci.numerics.tails import fit_tail

        if (tail := fit_tail(pulls, run_length=run_length)) and tail.has_no_variance:
            yield row


def unseen_pull(influence: Influence, effective_size: Floats, at_stop: bool) -> Floats:
    """Return how far each row's mean would move if the run had met its share of large values.

    A run looks most precise just when it has met too few, so a stop allows for them on a weaker
    sign. The sums of a queue's blocks are skewed throughout, so of blocks only the far tail tells.
    """
    timeline, unseen = influence.timeline, np.zeros(len(effective_size))
    size = int(min(timeline.n / 2, _TAIL_ROOTS * math.sqrt(timeline.n))) * timeline.is_exact
    is_judged = at_stop | (effective_size > _INDEPENDENT * timeline.n)
    if not np.count_nonzero(is_judged):
        return unseen
    least_lean = 0 if at_stop and timeline.is_exact else _LEAST_LEAN
    for row, pulls, run_length in _suspects(influence, effective_size, least_lean):
        from streamci.numerics.tails import fit_tail

        tail = fit_tail(pulls, run_length=run_length, size=size or None)
        if is_judged[row] and tail and tail.cluster_chance > _PLAIN_CLUSTER:
            share = np.interp(tail.shape, _HEAVY, (0, 1))
            unseen[row] = share * tail.unseen * timeline.cells / timeline.n
    return unseen


def _suspects(
    influence: Influence, effective_size: Floats, least_lean: float
) -> Iterator[tuple[int, Floats, float]]:
    """Yield a row, its cells' distances from their median, and how many cells make one anew."""
    timeline, kurtosis = influence.timeline, excess_kurtosis(influence.pieces)
    for row in true_rows(kurtosis > _LEAST_KURTOSIS):
        sizes = np.sort(np.abs(influence.pieces[row]))
        excess = sizes[-3 * math.isqrt(len(sizes)) :]
        if excess.mean() - excess[0] < least_lean * (excess[len(excess) // 2] - excess[0]):
            continue
        sums, counts = influence.sums[row], timeline.counts
        means = sums if timeline.is_exact else sums / counts
        sample = np.sort(means[:: timeline.cells // 1024 | 1])
        centred = sums - counts * (sums.sum() / timeline.n)
        long_run = timeline.n**2 * influence.variance[row] / effective_size[row]
        run_length = long_run / np.einsum("i,i", centred, centred)
        yield row, np.abs(sums - sample[len(sample) // 2] * counts), max(1.0, run_length)
