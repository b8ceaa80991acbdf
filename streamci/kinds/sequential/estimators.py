"""M-estimators of location. Each works on the rows of a matrix, one sample a row.

Equation numbers are those of Hlávka, Robust Sequential Methods.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import at_rank

# t of (4.38), in units of the spread. A narrower window makes the sizes erratic.
_MEDIAN_WINDOW = 5.0
_MAX_STEPS = 100


class Estimator(Protocol):
    def fit(self, samples: Floats) -> tuple[Floats, Floats]:
        """Return each row's estimate M and its asymptotic standard deviation σ̂."""

    def score_bounds(self, sample: Floats, estimate: float, critical: float) -> tuple[float, float]:
        """Return the ends of {t: |Σψ(x - t)| ≤ ξ√n·r}, r² = mean ψ²(x - M) (section 1.2.2)."""


def _squares(samples: Floats) -> Floats:
    sums: Floats = np.einsum("ij,ij->i", samples, samples)
    return sums


class Mean:
    """ψ(x) = x, with the sample standard deviation S of (1.4)."""

    def fit(self, samples: Floats) -> tuple[Floats, Floats]:
        means = samples.mean(axis=1)
        return means, np.sqrt(_squares(samples - means[:, None]) / (samples.shape[1] - 1))

    def score_bounds(self, sample: Floats, estimate: float, critical: float) -> tuple[float, float]:
        width = critical * float(sample.std()) / math.sqrt(len(sample))
        return estimate - width, estimate + width


@dataclass(frozen=True)
class Huber:
    """ψ(x) = x clipped to ± h, with σ̂² = mean ψ²(x - M)/(mean ψ′(x - M))².

    σ̂ is infinite where no value lies within h of the estimate.

    >>> Huber(1.5).fit(np.array([[-1.0, 0.0, 1.0, 100.0]]))[0]
    array([0.5])
    """

    h: float

    def fit(self, samples: Floats) -> tuple[Floats, Floats]:
        roots, squares, inside = self._solve(samples, 0.0)
        with np.errstate(divide="ignore"):
            return roots, np.sqrt(squares * samples.shape[1]) / inside

    def score_bounds(self, sample: Floats, estimate: float, critical: float) -> tuple[float, float]:
        total = critical * float(np.linalg.norm(np.clip(sample - estimate, -self.h, self.h)))
        if total >= self.h * len(sample):
            return -math.inf, math.inf
        low, high = (float(self._solve(sample[None], side)[0][0]) for side in (total, -total))
        return low, high

    def _solve(self, samples: Floats, total: float) -> tuple[Floats, Floats, Floats]:
        """Solve Σψ(x - t) = total by Newton's method; return t, and Σψ² and Σψ′ there.

        The root lies within h of the order statistic that solves the same equation for the sign
        function. That bracket takes over wherever a Newton step would leave it.
        """
        count, size = samples.shape
        roots = at_rank(samples, (size - total / self.h) / 2)
        low, high = roots - self.h, roots + self.h
        squares, inside = np.empty(count), np.empty(count)
        rows = np.arange(count)
        for _ in range(_MAX_STEPS):
            at = roots[rows]
            scores = samples - at[:, None]
            inside[rows] = np.count_nonzero((scores < self.h) & (scores > -self.h), axis=1)
            np.clip(scores, -self.h, self.h, out=scores)
            squares[rows] = _squares(scores)
            excess = scores.sum(axis=1) - total
            unsolved = np.abs(excess) > 1e-12 * np.sqrt(size * squares[rows])
            if not unsolved.any():
                break
            low, high = np.where(excess > 0, at, low), np.where(excess < 0, at, high)
            newton = at + excess / np.maximum(inside[rows], 0.5)
            step = np.where((low < newton) & (newton < high), newton, low / 2 + high / 2)
            rows, low, high = rows[unsolved], low[unsolved], high[unsolved]
            roots[rows] = step[unsolved]
            if len(rows) < len(samples):
                samples = samples[unsolved]
        return roots, squares, inside


class Median:
    """ψ(x) = sign x, for data in units of their spread. σ̂ is the difference quotient (4.38)."""

    def fit(self, samples: Floats) -> tuple[Floats, Floats]:
        size = samples.shape[1]
        medians = at_rank(samples, (size + 1) // 2 - 0.5)
        window = _MEDIAN_WINDOW / math.sqrt(size)
        near = np.count_nonzero(np.abs(samples - medians[:, None]) <= window, axis=1)
        return medians, window * size / near

    def score_bounds(self, sample: Floats, estimate: float, critical: float) -> tuple[float, float]:
        size = len(sample)
        return order_bounds(sample, math.ceil((size - critical * math.sqrt(size)) / 2))


def order_bounds(sample: Floats, rank: int) -> tuple[float, float]:
    """Return the ``rank``-th smallest and the ``rank``-th largest value; infinite below rank 1."""
    if rank < 1:
        return -math.inf, math.inf
    low, high = (float(at_rank(sample[None], at - 0.5)[0]) for at in (rank, len(sample) + 1 - rank))
    return low, high
