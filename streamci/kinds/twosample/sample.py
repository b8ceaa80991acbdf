"""Samples as deviations from their means, and the moments of what is left after resampling."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from streamci.kinds.twosample.sums import Sums
from streamci.numerics.arrays import Floats

Numbers = Floats | float


class Moments(NamedTuple):
    """A sample or many resamples: size, mean less the whole sample's mean, and unbiased S²."""

    n: Numbers
    move: Numbers
    variance: Numbers


class Summed(NamedTuple):
    """Stands in for deviations that are no longer kept: their form, and some of them."""

    sums: Sums
    form: Floats
    windows: list[Floats]


@dataclass(frozen=True)
class Sample:
    """Values less their mean. The mean is ``centre + rest``, which holds more digits than a float.

    >>> sample = Sample.of(np.array([1.0, 2.0, 6.0]) + 1e9)
    >>> sample.deviations, sample.variance
    (array([-2., -1.,  3.]), 7.0)
    """

    deviations: Floats
    centre: float
    rest: float
    squares: float
    summed: Summed | None = None

    @classmethod
    def of(cls, values: Floats, unit: float = 1.0) -> Self:
        deviations = values / unit
        centre = float(deviations.mean())
        deviations -= centre
        rest = float(deviations.mean())
        deviations -= rest
        return cls(deviations, centre, rest, float(np.square(deviations).sum()))

    def __len__(self) -> int:
        return len(self.summed.sums if self.summed else self.deviations)

    @property
    def mean(self) -> float:
        return self.centre + self.rest

    @property
    def variance(self) -> float:
        return self.squares / max(len(self) - 1, 1)

    @property
    def moments(self) -> Moments:
        return Moments(len(self), 0.0, self.variance)

    def without_each(self, rows: slice) -> Moments:
        """Return the moments after deleting each value of ``rows`` in turn, in closed form."""
        n, deleted = len(self), self.deviations[rows]
        squares = self.squares - n / (n - 1) * np.square(deleted)
        # Where one value holds nearly all the variance, the subtraction keeps no digits.
        for at in np.flatnonzero(squares < 1e-4 * self.squares):
            squares[at] = (n - 1) * np.delete(self.deviations, rows.start + at).var()
        return Moments(n - 1, deleted / (1 - n), squares / (n - 2))


@dataclass(frozen=True)
class Samples:
    """Both samples, measured in a ``unit`` in which no square overflows."""

    first: Sample
    second: Sample
    unit: float

    @classmethod
    def of(cls, first: Floats, second: Floats) -> Self:
        unit = unit_for(first, second)
        return cls(Sample.of(first, unit), Sample.of(second, unit), unit)

    @property
    def gap(self) -> float:
        """The first mean less the second."""
        return (self.first.centre - self.second.centre) + (self.first.rest - self.second.rest)


def unit_for(*samples: Floats) -> float:
    """Return a power of two near the largest value. Dividing by it loses no digits."""
    largest = max(max(values.max(), -values.min()) for values in samples)
    return math.ldexp(0.5, math.frexp(largest)[1])


def moments_from_sums(n: Numbers, total: Floats, squares: Floats) -> Moments:
    """Return the moments of resamples from their sums of deviations and of squared deviations."""
    move = total / n
    return Moments(n, move, np.maximum(squares - total * move, 0) / (n - 1))
