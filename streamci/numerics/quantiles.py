"""Quantiles as every kind defines them: of samples, and of the normal distribution."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from streamci.numerics.arrays import Floats

_MAD_OF_NORMAL = NormalDist().inv_cdf(0.75)


def normal_quantile(probability: float) -> float:
    return NormalDist().inv_cdf(min(probability, 1 - 2**-53))


def normal_point(level: float) -> float:
    """Return z, the standard errors to each side of a two-sided normal interval.

    >>> round(normal_point(0.95), 2)
    1.96
    """
    return -normal_quantile((1 - level) / 2)


def quantile_rank(counts: Any, level: Any) -> Any:
    """Return ceil(n·p), the rank of the sample quantile, unmoved by rounding in the product.

    >>> int(quantile_rank(100, 0.07))
    7
    """
    return np.maximum(1, np.ceil(counts * level * (1 - 2**-51)))


def at_rank(samples: Floats, rank: float) -> Floats:
    """Return the ceil(rank)-th smallest of each row, or the midpoint to the next if it is whole."""
    at = math.ceil(rank)
    ordered = np.partition(samples, at - 1, axis=1)
    lower = ordered[:, at - 1]
    found: Floats = lower / 2 + ordered[:, at:].min(axis=1) / 2 if at == rank else lower.copy()
    return found


def middle(values: Floats) -> float:
    """Return the median, halfway between the two middle values of an even count."""
    return float(at_rank(values[None], len(values) / 2)[0])


def spread(values: Floats) -> tuple[float, bool]:
    """Return the MAD and False, or, where that is 0, the mean absolute deviation and True.

    Both are scaled to estimate the standard deviation of normal data, as in Hlávka's (4.65).

    >>> spread(np.array([1.0, 1.0, 1.0, 5.0]))
    (1.2533141373155001, True)
    """
    return spread_of_deviations(values - middle(values))


def spread_of_deviations(deviations: Floats) -> tuple[float, bool]:
    """The same for values from which their median has been taken."""
    deviations = np.abs(deviations)
    if mad := middle(deviations):
        return mad / _MAD_OF_NORMAL, False
    return float(np.sum(deviations / len(deviations))) * math.sqrt(math.pi / 2), True
