"""Sums of powers, which are all that the built-in statistics need of many values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamci.numerics.arrays import Floats

TERMS = 6
"""A *form* is a polynomial in u and v, as the coefficients of 1, u, v, u², uv and v²."""


@dataclass(frozen=True)
class Sums:
    """The sums of the products of the six terms, over values x or over pairs (x, y).

    ``frame`` is (unit, x₀, y₀, β), with u = x/unit - x₀ and v = y/unit - y₀ - βu. The first block
    sets it so that neither an offset nor what a pair shares costs any digits.

    >>> columns = [np.array([1.0, 2.0, 6.0]) + 1e9]
    >>> sums = Sums.empty(columns, 1.0).after(columns)
    >>> form = sums.deviation(0)[2]
    >>> sums.total(form, form)
    14.0
    """

    frame: Floats
    products: Floats

    @classmethod
    def empty(cls, columns: Sequence[Floats], unit: float) -> Self:
        """Return the sums of no values, in a frame that suits ``columns``."""
        x, y = columns[0] / unit, columns[-1] / unit
        u, v = x - x.mean(), y - y.mean()
        slope = (u @ v) / spread if (spread := u @ u) else 0.0
        return cls(np.array([unit, x.mean(), y.mean(), slope]), np.zeros((TERMS, TERMS)))

    def __len__(self) -> int:
        return int(self.products[0, 0])

    @property
    def unit(self) -> float:
        return float(self.frame[0])

    @np.errstate(all="ignore")
    def after(self, columns: Sequence[Floats]) -> Self:
        unit, x0, y0, slope = self.frame
        u = columns[0] / unit - x0
        v = columns[-1] / unit - y0 - slope * u
        terms = np.stack([np.ones(len(u)), u, v, u * u, u * v, v * v])
        return type(self)(self.frame, self.products + terms @ terms.T)

    def deviation(self, column: int) -> tuple[float, float, Floats]:
        """Return a column's mean as the sum of two numbers, and the form of its deviations."""
        form = np.zeros(TERMS)
        form[1:3] = (self.frame[3], 1) if column else (1, 0)
        form[0] = -(rest := self.products[0] @ form / len(self))
        return float(self.frame[1 + column]), float(rest), form

    def total(self, form: Floats, other: Floats | None = None) -> float:
        """Return the sum over all values of a form, or of the product of two."""
        return float((self.products[0] if other is None else other @ self.products) @ form)


def squared(form: Floats) -> Floats:
    """Return the square of a linear form."""
    c, a, b = form[:3]
    return np.array([c * c, 2 * c * a, 2 * c * b, a * a, 2 * a * b, b * b])
