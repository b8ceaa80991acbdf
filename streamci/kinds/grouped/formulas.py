"""The formulas of Einmahl and He, section 2."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.numerics.arrays import Floats

Counts = NDArray[np.integer[Any]]


def count_variance(sizes: Counts, below: Counts, probability: float) -> float:
    """Return n·V(τ) = Σ L(m - L)/(m - 1), for groups of m values, L of them at most Q(τ).

    A group of one has no variance of its own. It adds (L - τ)², whose mean is that variance
    plus the square of the group's distance from τ, so it errs on the wide side.

    >>> count_variance(np.array([2, 2, 1]), np.array([1, 2, 0]), 0.5)
    1.25
    """
    products = np.multiply(below, sizes - below, dtype=np.float64)
    products /= np.maximum(sizes - 1, 1)
    singles = below[sizes == 1] - probability
    return float(products.sum() + np.square(singles).sum())


def variance_steps(groups: Counts) -> Floats:
    """Return what each value adds to Σ L(m - L)/(m - 1) as the limit passes it.

    ``groups`` are those of values in rising order. A group of one gives NaN.

    >>> variance_steps(np.array([7, 7, 2, 7]))
    array([ 1.,  0., nan, -1.])
    """
    places = np.arange(len(groups))
    keys = np.sort(groups.astype(np.int64) << 32 | places)
    firsts = np.flatnonzero(np.diff(keys >> 32, prepend=-1))
    sizes = np.diff(firsts, append=len(keys))
    steps, before = np.empty(len(keys)), places - firsts.repeat(sizes)
    steps[keys & 0xFFFFFFFF] = 1 - before * (2 / np.where(sizes > 1, sizes - 1, np.nan)).repeat(
        sizes
    )
    return steps


def margin(variance: float, n: int, z: float) -> float:
    """Return c = z·√(V/n): the interval runs from Q(τ - c) to Q(τ + c)."""
    return z * math.sqrt(variance / n)


def stopping_margin(variance: float, n: int, z: float) -> float:
    """Return c·(1 + 1/√(nV)), which is z more values on each side.

    The width rests on about 2z·√(nV) spacings and is noisy. A run stops when it happens to be
    small, and coverage then falls by an amount of the order of 1/√(nV).
    """
    return margin(variance, n, z) + z / n


def count_for_bounds(probability: float, z: float) -> float:
    """Return the n above which τ ± c stays inside (0, 1) even at the largest V, τ(1 - τ).

    >>> round(count_for_bounds(0.99, 1.96))
    380
    """
    tail = min(probability, 1 - probability)
    return z**2 * (1 - tail) / tail
