"""One estimate of location from all the values so far, with what is wrong with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamci.kinds.sequential.estimators import Estimator, Huber, Mean, Median
from streamci.kinds.sequential.fit import Fit
from streamci.kinds.sequential.tail import weigh_tail
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import dependence, dependence_notes, thinned
from streamci.numerics.quantiles import at_rank, middle, spread

_LEAST_COUNT = {"mean": 2, "huber": 5, "median": 6}
_OUTLIER_COUNT = 20
# One value should not make up half of a mean's variance. Among 20 mildly skewed values one often
# does, so the adaptive rule allows this share, less this much for each value. That flags about 1%
# of lognormal(0.5) samples of 20, as benchmarks.coverage.adaptive shows.
_OUTLIER_SHARE, _OUTLIER_SLOPE = 0.85, 1 / 150
_FAR = 1e100
# √n times the relative standard error of a MAD: 1.2 for normal and 1.6 for Cauchy data.
_MAD_ERROR = 1.6


@dataclass(frozen=True)
class Scaled:
    """Data as (x - centre)/unit, where nothing overflows, and the estimator for those units."""

    values: Floats
    centre: float
    unit: float
    estimator: Estimator

    @classmethod
    def of(cls, values: Floats, name: str, clip: float) -> "Scaled":
        """``clip`` is Huber's h in the units of the data."""
        some = values[thinned(len(values))]
        centre = middle(some)
        unit = max(float(values.max()) - centre, centre - float(values.min()))
        estimator: Estimator = Mean()
        if name == "huber":
            clip = clip or unit
            unit = min(unit, clip)
            estimator = Huber(min(clip / unit, 1e6))
        elif name == "median":
            unit, estimator = spread(some)[0] or unit, Median()
        scaled = values - centre
        scaled /= unit
        # A mean's unit is the distance to the farthest value, so there is nothing to clip.
        if name != "mean":
            np.clip(scaled, -_FAR, _FAR, out=scaled)
        return cls(scaled, centre, unit, estimator)

    def fit(self) -> tuple[float, float]:
        (estimate,), (sigma,) = self.estimator.fit(self.values[None])
        return self.centre + self.unit * float(estimate), self.unit * float(sigma)

    def score_bounds(self, estimate: float, critical: float) -> tuple[float, float]:
        at = (estimate - self.centre) / self.unit
        low, high = self.estimator.score_bounds(self.values, at, critical)
        return self.centre + self.unit * low, self.centre + self.unit * high


def made_finite(values: Floats) -> Floats:
    """Return the values with the infinite ones well beyond the rest, as a median sees them."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    low, high = (values[is_finite].min(), values[is_finite].max()) if is_finite.any() else (0, 0)
    margin = (high - low) or abs(high) or 1
    return np.asarray(np.clip(values, low - margin, high + margin))


def is_binary(values: Floats) -> bool:
    return all(((some == 0) | (some == 1)).all() for some in (values[:100], values))


def locate(given: Floats, name: str, clip: float, is_adaptive: bool) -> Fit:
    """Fit the estimator called ``name``. Only a median may be ``given`` infinite values."""
    n, values = len(given), given
    too_few = note("too-few", count=_LEAST_COUNT[name], what="observations")
    if not n:
        return Fit([name], problem=too_few)
    if name == "median":
        median, values = float(at_rank(given[None], (n + 1) // 2 - 0.5)[0]), made_finite(given)
        if math.isinf(median):
            return Fit([name], problem=note("infinite-quantile"))
    low, high = values.min(), values.max()
    if low == high:
        constant = note("constant", subject="the values")
        return Fit([name], [values[0]], problem=constant if n > 1 else too_few)
    if not math.isfinite(2 * (high - low)):
        return Fit([name], problem=note("overflow"))
    sample = Scaled.of(values, name, clip)
    estimate, sigma = sample.fit()
    fit = Fit([name], [median if name == "median" else estimate], [1.0], sigma)
    if n < _LEAST_COUNT[name]:
        return replace(fit, problem=too_few)
    farthest, share = sample.unit, 0.5
    if is_adaptive:
        farthest = max(high - estimate, estimate - low)
        share = max(share, _OUTLIER_SHARE - _OUTLIER_SLOPE * n)
    doubts = tuple(_doubts(values, fit, farthest > sigma * math.sqrt(n * share), clip))
    if not 0 < sigma < math.inf:
        return replace(fit, problem=doubts[-1] if name == "huber" and doubts else note("overflow"))
    unseen, heavy = weigh_tail(sample.values) if name == "mean" else (0.0, None)
    return replace(fit, doubts=(heavy, *doubts) if heavy else doubts, unseen=unseen * sample.unit)


def error_of_clip(values: Floats, centre: float, clip: float) -> float:
    """Return what the error in the MAD adds to σ̂ of Huber's estimate.

    If more values are clipped on one side than on the other, the estimate moves with the clip.
    Half a standard error of that imbalance is put down to chance.
    """
    deviations = values[thinned(len(values))] - centre
    above, below = int(np.sum(deviations > clip)), int(np.sum(deviations < -clip))
    imbalance = max(abs(above - below) - math.sqrt(above + below) / 2, 0)
    return _MAD_ERROR * clip * imbalance / max(len(deviations) - above - below, 1)


def _doubts(values: Floats, fit: Fit, has_outlier: bool, clip: float) -> Iterator[Note]:
    n, (name,) = len(values), fit.names
    yield from dependence_notes("the observations", dependence(values), shuffles=True)
    if name == "mean" and n >= _OUTLIER_COUNT and has_outlier:
        data, other = ("0 and 1", "proportion") if is_binary(values) else ("heavy tails", "huber")
        yield note("one-outlier", data=data, estimator=other)
    elif name == "huber":
        some = values[thinned(n)]
        if np.count_nonzero(np.abs(some - fit.estimates[0]) < clip) < math.sqrt(len(some)):
            yield note("all-clipped")
