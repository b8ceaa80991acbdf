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
# What a tail still holds back is judged by this many times √n values, if its shape is above the
# second number, and unless its largest values are a cluster beyond the third, a chance.
_TAIL_ROOTS, _HARMLESS_SHAPE, _PLAIN_CLUSTER = 10, 0.4, 1e-4


def rows_without_variance(influence: Influence, effective_size: Floats) -> Iterator[int]:
    for row, pulls, run_length in _suspects(influence, effective_size, _LEAST_LEAN):
        from streamci.numerics.tails import fit_tail

        if (tail := fit_tail(pulls, run_length=run_length)) and tail.has_no_variance:
            yield row


def unseen_pull(influence: Influence, effective_size: Floats) -> Floats:
    """Return how far each row's mean would move if the run had met its share of large values.

    A run looks most precise just when it has met too few, so a stop has to allow for them.
    """
    timeline, unseen = influence.timeline, np.zeros(len(effective_size))
    size = int(min(timeline.cells / 2, _TAIL_ROOTS * math.sqrt(timeline.cells)))
    # The sums of a queue's blocks are skewed throughout, so there only the far tail tells.
    is_exact = timeline.is_exact
    for row, pulls, run_length in _suspects(
        influence, effective_size, _LEAST_LEAN * (not is_exact)
    ):
        from streamci.numerics.tails import fit_tail

        tail = fit_tail(pulls, run_length=run_length, size=size if is_exact else None)
        if tail and tail.shape > _HARMLESS_SHAPE and tail.cluster_chance > _PLAIN_CLUSTER:
            unseen[row] = tail.unseen * timeline.cells / timeline.n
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
