"""The errors of least squares when the rows differ in variance.

All is in the coordinates in which the design Q has orthonormal columns, with the residuals e in
units of their usual σ̂. There the estimate has the covariance Q′ diag(e²/(1 - h)²) Q, where h is a
row's leverage (HC3, MacKinnon and White, 1985). With equal variances that is near the identity.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri, fdtri, stdtrit

from streamci.numerics.arrays import Floats, Mask
from streamci.numerics.quantiles import normal_quantile

# A row with less than this left of 1 - h is fitted exactly, whatever its error.
_ALONE = 1e-8
_FALSE_ALARMS = 0.01


def deleted(residuals: Floats, leverages: Floats) -> Floats:
    """Return each row's residual from the fit to the other rows; 1 where there is no such fit."""
    left = 1 - leverages
    return np.where(left > _ALONE, residuals / np.maximum(left, _ALONE), 1.0)


class _Trends:
    """The correlations of one variable with each of some columns, from blocks of rows."""

    def __init__(self, width: int) -> None:
        self._products, self._squares = np.zeros((2, width)), np.zeros(width)
        self._own = np.zeros((2, 2))

    def add(self, columns: Floats, values: Floats) -> None:
        both = np.stack([np.ones_like(values), values])
        self._products += both @ columns
        self._squares += np.einsum("ij,ij->j", columns, columns)
        self._own += both @ both.T

    def z(self) -> Floats:
        """Return √n times each correlation; 0 where either side is constant."""
        (n, total), (_, squares) = self._own
        sums, products = self._products
        spreads, spread = self._squares - sums**2 / n, squares - total**2 / n
        varies = (spreads > 1e-9 * self._squares) & (spread > 1e-9 * squares)
        scale = np.sqrt(np.where(varies, spreads * spread / n, np.inf))
        return np.asarray((products - sums * total / n) / scale)


@dataclass(frozen=True)
class Sandwich:
    """The arrays have an item for each coefficient, and a last one for the whole ellipsoid."""

    variances: Floats
    """Over what equal variances would give. The last is the mean over the ellipsoid's axes."""
    support: Floats
    """The degrees of freedom that the design gives each variance: m - 1 for a group of m."""
    is_alone: Mask
    """Whether a row that is fitted exactly bears on it, so that its variance is a guess."""
    rows: Floats
    """How many rows of equal weight each variance rests on, by the residuals: n/3 at best."""
    axes: float
    """The degrees of freedom of the χ² that matches the ellipsoid's error (Satterthwaite)."""
    is_unequal: bool
    """Whether the errors clearly grow along some coefficient's direction, or to both its ends."""
    lean: Floats
    """By coefficient: the z of the errors' growth toward the long tail of the rows' pulls on it,
    times the pulls' skewness up to 1."""

    @classmethod
    def of(cls, blocks: Iterable[tuple[Floats, Floats]], directions: Floats) -> Self:
        """``blocks`` are rows of Q with their residuals; ``directions`` has a unit column for
        each coefficient."""
        size = len(directions)
        meat, sums = np.zeros((size, size)), np.zeros((4, size + 1))
        trends, cubes, n = _Trends(2 * size), np.zeros(size), 0
        for basis, residuals in blocks:
            leverages = np.einsum("ij,ij->i", basis, basis)
            errors = deleted(residuals, leverages)
            scores = basis * errors[:, None]
            meat += scores.T @ scores
            pulls = basis @ directions
            weights = np.column_stack([np.square(pulls), leverages / size])
            cubes, n = cubes + np.einsum("ij,ij->j", pulls, weights[:, :-1]), n + len(basis)
            squares = np.square(errors)
            sums[:2] += np.stack([squares, 1 - leverages <= _ALONE]) @ weights
            terms = np.stack([np.square(squares), deleted(np.ones_like(errors), leverages)])
            sums[2:] += terms @ np.square(weights)
            # Sizes are capped, lest one outlier hide a trend or feign one.
            trends.add(np.hstack([pulls, weights[:, :-1]]), np.minimum(np.abs(residuals), 3))
        variances, alone, fourth, inverse_support = sums
        z, threshold = trends.z(), normal_quantile(1 - _FALSE_ALARMS / (3 * size))
        return cls(
            variances=variances,
            support=1 / inverse_support,
            is_alone=alone > _ALONE,
            rows=variances**2 / fourth,
            axes=float(np.trace(meat) ** 2 / np.square(meat).sum()),
            is_unequal=bool(max(z.max(), -z[:size].min()) > threshold),
            lean=z[:size] * np.clip(cubes * math.sqrt(n), -1, 1),
        )

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom of each variance."""
        return np.maximum(1, np.fmin(self.support, 3 * self.rows))

    def own_points(self, level: float) -> Floats:
        """Return Student's t for each coefficient by itself."""
        return np.asarray(stdtrit(self.freedom[:-1], (1 + level) / 2))

    def limit_point(self, level: float) -> float:
        """Return the ellipsoid's critical point, were the variances known."""
        return math.sqrt((len(self.rows) - 1) * chdtri(self.axes, 1 - level) / self.axes)

    def student_point(self, level: float) -> float:
        return math.sqrt((len(self.rows) - 1) * fdtri(self.axes, self.freedom[-1], level))
