"""Checks of what the procedures assume: independence, and a nearly normal estimate."""

import math

import numpy as np
from scipy.special import chdtrc

from streamci.batch import Floats
from streamci.sequential.estimators import middle, spread

WINDOW = 1 << 15
"""The most values that one check reads, which keeps a report cheap."""

_MIN_COUNT = 20
_BLOCKS = 16
# Each test raises a false alarm on fewer than one independent sample in a thousand.
_CORRELATION_Z = 3.3
_BLOCKS_P = 1e-4
# A smaller correlation costs about a point of coverage at most, however significant it is.
_MATERIAL_CORRELATION = 0.05


def thinned(n: int) -> slice:
    """Return at most WINDOW evenly spaced positions out of ``n``."""
    return slice(0, n, -(-n // WINDOW))


def windows(n: int) -> list[slice]:
    """Return the positions to check: the latest, and for slow drift a thinned whole."""
    return [thinned(n)] if n <= WINDOW else [slice(n - WINDOW, n), thinned(n)]


def dependence(values: Floats) -> str | None:
    """Describe clear serial dependence, if there is any.

    The values are clipped first, so that outliers neither hide nor feign it. The lag-1
    correlation finds short memory, and the variance of block means finds slow drift.

    >>> dependence(np.arange(100.0))
    'autocorrelated (0.97 at lag 1)'
    """
    n = len(values)
    if n < _MIN_COUNT or not 0 < (unit := spread(values)[0]) < math.inf:
        return None
    scores = np.clip((values - middle(values)) / unit, -2, 2)
    scores -= scores.mean()
    total = float(scores @ scores)
    correlation = float(scores[1:] @ scores[:-1]) / total
    if abs(correlation + 1 / n) > max(_CORRELATION_Z / math.sqrt(n), _MATERIAL_CORRELATION):
        return f"autocorrelated ({correlation:.2f} at lag 1)"
    blocks = scores[n % _BLOCKS :].reshape(_BLOCKS, -1)
    between = blocks.size * float(blocks.mean(axis=1).var())
    if chdtrc(_BLOCKS - 1, between * (n - 1) / total) < _BLOCKS_P:
        return "autocorrelated (their level drifts)"
    return None


def size_for_skewness(standardized: Floats) -> int:
    """Return Cochran's rule of thumb, 25·skewness², for the size at which a mean is normal."""
    return math.ceil(25 * float(np.mean(standardized * standardized * standardized)) ** 2)
