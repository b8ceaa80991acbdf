"""What a very long tail does to a mean: most samples lack the values that make up much of it."""

import math

from streamci.kinds.sequential.skew import l_skewness
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.numerics.tails import NO_VARIANCE, fit_tail

# The constants were chosen on Pareto(1.5), lognormal and importance-weighted values and slow runs.
# benchmarks.coverage.tails reports them on other draws and other populations.
# A mean is in no danger from its tail below the first L-skewness, since the errors on its two sides
# then cancel. Up to the second, the corrections for skew are enough. Lognormal data have 0.46.
_LOPSIDED, _VERY_LONG = 0.15, 0.5
# On fewer values, one or two slow runs would pass for a tail without a variance.
_FEWEST_DOUBTED = 100
# The law is fitted to the upper half of the values, but to at most this times √n of them.
_TAIL_ROOTS = 10
# Nothing counts as unseen if the shape is surely below the first of these, or if the largest values
# are a cluster. A run looks often, and would stop at a chance cluster, so that must be very plain.
_HARMLESS_SHAPE, _PLAIN_CLUSTER = 0.4, 1e-4
# The unseen part enters the live interval gradually between these counts. On few values it is
# erratic.
_LIVE_FROM, _LIVE_IN_FULL = 50, 150

AT_STOP = 2
"""A run stops when its tail happens to look short, so there the unseen part counts this often."""


def weigh_tail(values: Floats) -> tuple[float, Note | None]:
    """Return how far values beyond all those seen could move the mean, and any doubt about it.

    The first is negative if the long tail is the lower one, and 0 for all ordinary data.

    >>> from numpy.random import default_rng
    >>> rng = default_rng(0)
    >>> weigh_tail(rng.exponential(size=1000))
    (0.0, None)
    >>> unseen, doubt = weigh_tail(-rng.pareto(1.2, 1000))
    >>> unseen < 0, doubt.code
    (True, 'mean-without-variance')
    """
    n, lean = len(values), l_skewness(values)[0]
    if not abs(lean) > (_LOPSIDED if n >= _FEWEST_DOUBTED else _VERY_LONG):
        return 0.0, None
    values, unseen, doubt = values if lean > 0 else -values, 0.0, None
    tail = fit_tail(values, size=int(min(n / 2, _TAIL_ROOTS * math.sqrt(n))) + 1)
    if tail is None:
        return 0.0, None
    if abs(lean) > _VERY_LONG and tail.high > _HARMLESS_SHAPE:
        unseen = math.copysign(tail.unseen, lean) * (tail.cluster_chance > _PLAIN_CLUSTER)
    # The far end alone is swayed by a few slow runs, and the whole tail by a wide lognormal body.
    is_heavy = n >= _FEWEST_DOUBTED and tail.low > NO_VARIANCE
    if is_heavy and (far := fit_tail(values)) and far.has_no_variance:
        doubt = note("mean-without-variance", shape=far.shape)
    return unseen, doubt


def live_share(n: int) -> float:
    """Return the share of the unseen part by which the live interval of ``n`` values grows."""
    return min(max(n - _LIVE_FROM, 0) / (_LIVE_IN_FULL - _LIVE_FROM), 1)
