"""Finds clear serial dependence in data that a kind assumes to be independent."""

import math

import numpy as np
from scipy.special import chdtrc

from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import middle, spread_of_deviations

WINDOW = 1 << 15
"""The most values that one check reads, which keeps a report cheap."""

DEPENDENCE_REMEDY = "use --kind series, or if they were sorted, give them in the order of arrival"

_MIN_COUNT = 20
_BLOCKS = 16
# Each test raises a false alarm on fewer than one independent sample in a thousand.
_CORRELATION_Z = 3.3
_BLOCKS_P = 1e-4
# A smaller correlation costs about a point of coverage at most, however significant it is.
_MATERIAL_CORRELATION = 0.05


def thinned(n: int, size: int = WINDOW) -> slice:
    """Return at most ``size`` evenly spaced positions out of ``n``."""
    return slice(0, n, -(-n // size))


def windows(n: int, size: int = WINDOW) -> list[slice]:
    """Return the positions to check, if any: the latest, and for slow drift a thinned whole."""
    if n < _MIN_COUNT:
        return []
    return [slice(0, n)] if n <= size else [slice(n - size, n), thinned(n, size)]


def dependence(values: Floats, negative: bool = True) -> str | None:
    """Describe clear serial dependence, if there is any.

    The values are clipped first, so that outliers neither hide nor feign it. Without
    ``negative``, correlation below zero passes: it only makes an interval wider than it need be.

    >>> dependence(np.arange(100.0))
    'autocorrelated (0.97 at lag 1)'
    """
    for rows in windows(len(values)):
        some = values[rows]
        deviations = some - middle(some)
        if 0 < (unit := spread_of_deviations(deviations)[0]) < math.inf:
            scores = np.clip(deviations / unit, -2, 2)
            if found := score_dependence(scores - scores.mean(), negative):
                return found
    return None


def score_dependence(scores: Floats, negative: bool) -> str | None:
    """The same for bounded scores of mean 0.

    The lag-1 correlation finds short memory, and the variance of block means finds slow drift.
    """
    n, total = len(scores), float(np.einsum("i,i", scores, scores))
    if n < _MIN_COUNT or not total:
        return None
    correlation = float(np.einsum("i,i", scores[1:], scores[:-1])) / total
    excess = abs(correlation + 1 / n) if negative else correlation + 1 / n
    if excess > max(_CORRELATION_Z / math.sqrt(n), _MATERIAL_CORRELATION):
        return f"autocorrelated ({correlation:.2f} at lag 1)"
    blocks = scores[n % _BLOCKS :].reshape(_BLOCKS, -1)
    between = blocks.size * float(blocks.mean(axis=1).var())
    if chdtrc(_BLOCKS - 1, between * (n - 1) / total) < _BLOCKS_P:
        return "autocorrelated (their level drifts)"
    return None
