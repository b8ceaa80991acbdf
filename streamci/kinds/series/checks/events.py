"""Whether a result rests on a handful of observations."""

import numpy as np

from streamci.kinds.series.statistics.base import Trace
from streamci.numerics.arrays import Floats

_LEAST_EVENTS = 10
# Fewer events than that make batches this far from normal, whatever their signs.
_NOT_NORMAL = 0.5
_SHARE_OF_TWO = 0.9


def rare_events(trace: Trace, non_normality: Floats) -> dict[int, int]:
    """Return the rows that vary in only a few places, or nearly only in two, and in how many."""
    rows = np.flatnonzero(non_normality > _NOT_NORMAL)
    if not len(rows):
        return {}
    means = np.sort(trace.pieces[rows] / (trace.piece_edges[1:] - trace.piece_edges[:-1]))
    distances = np.sort(np.abs(means - means[:, [means.shape[1] // 2]]))
    distances /= distances[:, -1:]
    counts = (distances > 1e-9).sum(axis=1)
    squares = distances * distances
    is_two = squares[:, -2:].sum(axis=1) > _SHARE_OF_TWO * squares.sum(axis=1)
    counts = np.where(is_two, np.minimum(counts, 2), counts)
    pairs = zip(rows.tolist(), counts.tolist(), strict=True)
    return {row: count for row, count in pairs if 0 < count < _LEAST_EVENTS}
