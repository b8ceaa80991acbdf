"""Critical points ξ: a region of radius ξσ̂/√n about the estimate should hold the truth."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import bdtr, chdtri, fdtri

from streamci.kinds.sequential.estimators import Estimator
from streamci.kinds.sequential.sandwich import deleted
from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import normal_point

MAX_RESAMPLE = 5000
"""The size of a resample of a larger sample, which keeps a bootstrap's cost free of n."""

_BLOCK_VALUES = 1 << 16


def limit_point(level: float, dimension: float = 1) -> float:
    """Return √χ² for ``dimension`` degrees of freedom: z for one.

    >>> round(limit_point(0.95), 2)
    1.96
    """
    return math.sqrt(chdtri(dimension, 1 - level))


def student_point(level: float, freedom: int, dimension: float = 1) -> float:
    """Return √(pF) of (6.4), exact for normal errors: Student's t for one dimension.

    >>> round(student_point(0.95, 19), 3)
    2.093
    """
    return math.sqrt(dimension * fdtri(dimension, freedom, level))


def sign_rank(level: float, n: int) -> int:
    """Return the largest k for which the k-th values from either end enclose the median.

    >>> sign_rank(0.95, 5), sign_rank(0.95, 6), sign_rank(0.95, 100)
    (0, 1, 40)
    """
    tail = (1 - level) / 2
    rank = max(0, math.floor((n - normal_point(level) * math.sqrt(n)) / 2) + 2)
    while rank and bdtr(min(rank - 1, n), n, 0.5) > tail:
        rank -= 1
    return rank


def location_pivots(
    sample: Floats, estimator: Estimator, studentized: bool, count: int, rng: np.random.Generator
) -> Floats:
    """Return ``count`` draws of √n|M* - M|/σ̂ (4.77), or of √n|M* - M|/σ̂* (4.78)."""
    (estimate,), (sigma,) = estimator.fit(sample[None])

    def pivots(resamples: Floats) -> Floats:
        estimates, sigmas = estimator.fit(resamples)
        errors = math.sqrt(resamples.shape[1]) * np.abs(estimates - estimate)
        return _ratio(errors, sigmas if studentized else sigma)

    return _resample(sample, pivots, count, rng)


def residual_pivots(
    basis: Floats, residuals: Floats, studentized: bool, count: int, rng: np.random.Generator
) -> Floats:
    """Return ``count`` draws of ‖X(Θ* - Θ̂)‖/σ̂, or of ‖X(Θ* - Θ̂)‖/σ̂* (section 6.1.2).

    ``basis`` has orthonormal columns that span the design, or MAX_RESAMPLE of its rows. The
    residuals are centred (6.13), and σ̂ is their standard deviation.
    """
    centred = residuals - residuals.mean()
    size, dimension = basis.shape

    def pivots(errors: Floats) -> Floats:
        explained = np.square(errors @ basis).sum(axis=1)
        left = np.maximum(np.einsum("ij,ij->i", errors, errors) - explained, 0)
        sigmas = np.sqrt(left / (size - dimension)) if studentized else np.float64(sigma)
        return _ratio(np.sqrt(explained), sigmas)

    sigma = float(centred.std())
    return _resample(centred, pivots, count, rng)


def wild_pivots(basis: Floats, residuals: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return ``count`` draws of ‖X(Θ* - Θ̂)‖/σ̂*, where each row keeps its own variance.

    A row's error is its residual with a random sign, and σ̂*² is the mean of the sandwich's
    variances.
    """
    size, dimension = basis.shape
    leverages = np.einsum("ij,ij->i", basis, basis)
    sizes = deleted(residuals, leverages) * np.sqrt(np.maximum(1 - leverages, 0))
    weights = np.square(deleted(np.ones(size), leverages)) * leverages / dimension

    def pivots(shape: tuple[int, int]) -> Floats:
        errors = rng.integers(0, 2, shape, np.int8) * (2 * sizes) - sizes
        fitted = errors @ basis
        errors -= fitted @ basis.T
        sigmas = np.sqrt(np.square(errors, out=errors) @ weights)
        return _ratio(np.linalg.norm(fitted, axis=1), sigmas)

    return np.concatenate([pivots(shape) for shape in _blocks(count, size)])


def bootstrap_point(pivots: Floats, level: float) -> float:
    """Return the ceil((B + 1)·level)-th smallest of B pivots."""
    return float(np.sort(pivots)[math.ceil(level * (len(pivots) + 1)) - 1])


def _resample(
    values: Floats, statistic: Callable[[Floats], Floats], count: int, rng: np.random.Generator
) -> Floats:
    shapes = _blocks(count, min(len(values), MAX_RESAMPLE))
    return np.concatenate([statistic(values[rng.integers(0, len(values), s)]) for s in shapes])


def _blocks(count: int, size: int) -> list[tuple[int, int]]:
    """Return shapes that fit the cache and add up to ``count`` rows of ``size``."""
    block = _BLOCK_VALUES // size
    return [(min(block, count - done), size) for done in range(0, count, block)]


def _ratio(errors: Floats, sigmas: Floats | np.float64) -> Floats:
    """Divide. A resample of equal values has a σ̂* of mere rounding error, which counts as 0."""
    ratios = np.full(len(errors), np.inf)
    np.divide(errors, sigmas, out=ratios, where=sigmas > 1e-7 * errors)
    return ratios
