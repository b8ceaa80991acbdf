"""The sum-type statistics and Python functions, on any stretch of cells."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.store import View
from streamci.kinds.series.timeline import Timeline, range_sums
from streamci.numerics.arrays import Floats, Ints

ROUNDING = 1e-11
"""Relative differences between sums up to this are rounding, as on periodic data."""


@dataclass(frozen=True)
class Trace:
    """A series whose mean moves as a statistic does (its influence function), summed by cell.

    ``variance`` is that of a single term. Neither the unit nor an added constant matters.
    """

    timeline: Timeline
    sums: Floats
    variance: float


class Estimator(ABC):
    """One statistic of one view of the data, whose value is ``offset + unit * on(...)``."""

    offset = 0.0
    unit = 1.0
    limits = (-math.inf, math.inf)
    is_sum = False
    """Whether ``on`` costs little however long the stretches are."""
    least_batch = 1
    tail_count = math.inf
    """How many observations lie in the tail on which the statistic rests."""
    shows_level = True
    """Whether the trace follows the level of the values, so that theirs need not be checked."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.timeline = view.timeline

    @abstractmethod
    def on(self, first: Ints, last: Ints) -> Floats:
        """Return the statistic of the cells from ``first[j]`` to ``last[j]``, for each j."""

    @abstractmethod
    def trace(self) -> Trace:
        """Return the series on which to check the assumptions."""

    @cached_property
    def overall(self) -> float:
        """The sectioning estimator (8): the statistic of all the data."""
        return float(self.on(np.array([0]), np.array([self.timeline.cells]))[0])

    def neighbours(self, margin: float) -> tuple[float, ...]:
        """Return the next values either side that an error of ``margin`` in the trace allows."""
        return ()

    def _sizes(self, first: Ints, last: Ints) -> Ints:
        return self.timeline.edges[last] - self.timeline.edges[first]


class Mean(Estimator):
    is_sum = True

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self.offset, self.unit = view.units.shift, view.units.scale
        self._sums, self._squares = view.sums("powers").T[:2]

    @cached_property
    def overall(self) -> float:
        return float(self._sums.sum()) / self.timeline.n

    def on(self, first: Ints, last: Ints) -> Floats:
        return range_sums(self._sums, first, last) / self._sizes(first, last)

    def trace(self) -> Trace:
        variance = self._squares.sum() / self.timeline.n - self.overall * self.overall
        return Trace(self.timeline, self._sums, variance)


class Variance(Estimator):
    """The sample variance, with the divisor n - 1."""

    is_sum = True
    limits = (0.0, math.inf)
    least_batch = 2
    shows_level = False

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self.unit = view.units.scale * view.units.scale
        self._powers = view.sums("powers")

    def on(self, first: Ints, last: Ints) -> Floats:
        sums, squares = range_sums(self._powers[:, :2], first, last).T
        sizes = self._sizes(first, last)
        variances: Floats = np.maximum(0, squares - sums**2 / sizes) / np.maximum(1, sizes - 1)
        return variances

    def trace(self) -> Trace:
        m1, m2, m3, m4 = self._powers.sum(axis=0) / self.timeline.n
        fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
        sums = self._powers[:, 1] - 2 * m1 * self._powers[:, 0]
        return Trace(self.timeline, sums, fourth - (m2 - m1**2) ** 2)


class Exceedance(Estimator):
    """The share of the values above a threshold."""

    is_sum = True
    limits = (0.0, 1.0)

    def __init__(self, view: View, threshold: float) -> None:
        super().__init__(view)
        self._above = view.sums("exceed", threshold)[:, 0]
        above = float(self._above.sum())
        self.tail_count = min(above, self.timeline.n - above)

    def on(self, first: Ints, last: Ints) -> Floats:
        return range_sums(self._above, first, last) / self._sizes(first, last)

    def trace(self) -> Trace:
        return Trace(self.timeline, self._above, self.overall * (1 - self.overall))


class Autoregression(Estimator):
    """The last coefficient of a least-squares AR(K) fit with an intercept.

    A value brings its K predecessors in its source into whichever batch holds it.
    """

    shows_level = False

    def __init__(self, view: View, order: float) -> None:
        super().__init__(view)
        self._size = int(order) + 2
        self.least_batch = self._size + 1
        self._products = view.sums("ar", order)
        self._upper = np.triu_indices(self._size)

    def on(self, first: Ints, last: Ints) -> Floats:
        return self._fit(range_sums(self._products, first, last))[2][:, -1]

    def trace(self) -> Trace:
        means, inverse, slopes = (part[0] for part in self._fit(self._products.sum(axis=0)[None]))
        # The influence of a value is its residual times a weighted sum of its centred lags.
        weights = np.array([-inverse[-1] @ means[:-1], *inverse[-1], 0])
        residual = np.array([slopes @ means[:-1] - means[-1], *-slopes, 1])
        sums = self._products @ self._form(weights, residual)
        totals = self._products.sum(axis=0)
        error = totals @ self._form(residual, residual) / totals[0]
        return Trace(self.timeline, sums, error * inverse[-1, -1])

    def _form(self, left: Floats, right: Floats) -> Floats:
        """Return the weights that turn the products into (left·v)(right·v)."""
        outer = np.outer(left, right)
        return (outer + np.tril(outer, -1).T)[self._upper]

    def _fit(self, products: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the means of lags and value, the lags' inverse covariance, and the slopes."""
        moments = np.empty((len(products), self._size, self._size))
        rows, columns = self._upper
        moments[:, rows, columns] = moments[:, columns, rows] = products / products[:, :1]
        means = moments[:, 0, 1:]
        covariance = moments[:, 1:, 1:] - means[:, :, None] * means[:, None, :]
        usable = np.isfinite(covariance).all(axis=(1, 2), keepdims=True)
        inverse = np.linalg.pinv(np.where(usable, covariance, 0)[:, :-1, :-1], hermitian=True)
        return means, inverse, (inverse @ covariance[:, :-1, -1:])[:, :, 0]


class Function(Estimator):
    """Any function of an array. Where it raises, the result is NaN and ``failure`` says why."""

    def __init__(self, view: View, function: Callable[[Any], Any]) -> None:
        super().__init__(view)
        assert view.values is not None
        self._values, self._function = view.values, function
        self.failure = ""

    def on(self, first: Ints, last: Ints) -> Floats:
        return np.fromiter(map(self._call, first.tolist(), last.tolist()), np.float64, len(first))

    def trace(self) -> Trace:
        # The function may well be a robust one, so outliers alone must not count against it.
        sample = np.sort(self._values[:: len(self._values) // 4096 + 1])
        low, high = sample[len(sample) // 100], sample[-1 - len(sample) // 100]
        values = self._values.clip(low, high) if low < high else self._values
        standard = self.view.units.standardise(values)
        return Trace(self.timeline, standard, float(standard.var()))

    def _call(self, first: int, last: int) -> float:
        try:
            # A copy, because a function is free to sort its argument in place.
            return float(self._function(self._values[first:last].copy()))
        except Exception as error:
            self.failure = f"on {last - first:,} values it raised {error!r:.120}"
            return math.nan
