"""Least squares from a triangular factor, and the confidence ellipsoid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamci.numerics.arrays import Floats

BLOCK_ROWS = 4096
# A column that the earlier ones explain to this many digits adds only rounding error.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Ellipsoid:
    """A confidence region for all the coefficients of a regression together.

    It holds the vectors θ for which (θ - centre)′ matrix (θ - centre) ≤ radius², where ``centre``
    has the estimated coefficients. This is equation (6.5) of Hlávka (2000).

    >>> Ellipsoid(np.zeros(2), np.diag([1.0, 2.0]), 1.0).contains([0.0, 0.6])
    False
    """

    centre: Floats
    root: Floats
    """An upper triangle R with R′R = matrix, which keeps the digits that the product loses."""
    radius: float

    @property
    def matrix(self) -> Floats:
        """The matrix that gives the region its shape: X′X/n, for the n rows of predictors X."""
        return self.root.T @ self.root

    def contains(self, coefficients: ArrayLike) -> bool:
        """Whether these coefficients, the intercept first, lie in the region."""
        error = self.root @ (np.asarray(coefficients, np.float64) - self.centre)
        return bool(lengths(error[:, None])[0] <= self.radius)


def lengths(matrix: Floats) -> Floats:
    """Return the length of each column, with no overflow or underflow in the squares."""
    found: Floats = np.hypot.reduce(np.abs(matrix), axis=0)
    return found


def augmented(rows: Floats, origin: Floats | None) -> Floats:
    """Return [X y]. With an intercept, ones lead and the rest is taken from ``origin``."""
    return rows if origin is None else np.column_stack([np.ones(len(rows)), rows - origin])


class Factor:
    """The triangle R of [X y] = QR, for rows that only grow.

    Whole blocks are folded in once, so a fit costs what the new rows cost, and its rounding does
    not depend on when it was asked for. A new column starts it afresh.
    """

    def __init__(self) -> None:
        self._triangle: Floats | None = None
        self._folded = 0

    def of(self, n: int, table: Callable[[slice], Floats]) -> Floats:
        """``table`` returns some of the ``n`` rows of [X y]."""
        if self._triangle is not None and self._triangle.shape[1] != table(slice(1)).shape[1]:
            self._triangle, self._folded = None, 0
        while n - self._folded > BLOCK_ROWS:
            self._triangle = self._with(table(slice(self._folded, self._folded + BLOCK_ROWS)))
            self._folded += BLOCK_ROWS
        return self._with(table(slice(self._folded, n)))

    def _with(self, block: Floats) -> Floats:
        stacked = block if self._triangle is None else np.vstack([self._triangle, block])
        return np.asarray(np.linalg.qr(stacked, mode="r"))


def dependent_column(triangle: Floats) -> int | None:
    """Return the first column that is a combination of those before it."""
    dependent = np.abs(np.diag(triangle)) <= _RANK_TOLERANCE * lengths(triangle)
    return int(dependent.argmax()) if dependent.any() else None


def inverse(triangle: Floats) -> Floats:
    """Invert a triangle of full rank, whatever the units of its columns."""
    units = lengths(triangle)
    found: Floats = np.linalg.inv(triangle / units) / units[:, None]
    return found
