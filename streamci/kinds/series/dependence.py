"""How much independent information a trace holds, and how far from normal its mean is."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamci.kinds.series.estimators import Estimator, Trace
from streamci.kinds.series.timeline import running_total
from streamci.numerics.arrays import Floats, Ints

_PIECES = 256
_SHORT_BATCHES = 50
_LONG_BATCHES = 10


@dataclass(frozen=True)
class Dependence:
    """What batches of a trace show, whichever batches the interval itself uses.

    ``effective_size`` is n·(variance of one term)/σ² and ``error`` the standard error of the
    trace's mean, both from batches of n/10 values. Batches of n/50 give the ``skewness``, the
    excess ``kurtosis``, and the ``short_size``: an effective size that varies far less, but is
    never much below 50.
    """

    effective_size: float
    error: float
    skewness: float
    kurtosis: float
    short_size: float

    @classmethod
    def of(cls, trace: Trace) -> Self:
        timeline, n = trace.timeline, trace.timeline.n
        cuts = timeline.split(_PIECES)
        edges = timeline.edges[cuts]
        totals = running_total(np.add.reduceat(trace.sums, cuts[:-1]))
        totals -= edges * (totals[-1] / n)

        def batches(count: int) -> tuple[Floats, float]:
            """Return the standardised sums of overlapping batches, and the σ² they give."""
            span = _span(cuts, count)
            sizes = edges[span:] - edges[:-span]
            roots = (totals[span:] - totals[:-span]) / np.sqrt(sizes * (1 - sizes / n))
            return roots, roots @ roots / len(roots)

        def size(long_run_variance: float) -> float:
            ratio = float(n * trace.variance / long_run_variance)
            return ratio if ratio > 0 else 0.0

        (_, long_run), (roots, short_run) = batches(_LONG_BATCHES), batches(_SHORT_BATCHES)
        return cls(size(long_run), math.sqrt(long_run / n), *_shape(roots), size(short_run))

    @property
    def skewness_of_estimate(self) -> float:
        return self.skewness / math.sqrt(_SHORT_BATCHES)

    @property
    def non_normality(self) -> float:
        """The squared skewness s², or its like for rare extremes that fall on both sides."""
        return max(self.skewness**2, self.kurtosis / 3 - 1)


def batch_shape(estimator: Estimator) -> tuple[float, float]:
    """Return the shape of the statistic itself on overlapping batches of n/50 values."""
    cuts = estimator.timeline.split(_PIECES)
    span = _span(cuts, _SHORT_BATCHES)
    return _shape(estimator.on(cuts[:-span], cuts[span:]))


def _span(cuts: Ints, batches: int) -> int:
    return max(1, round((len(cuts) - 1) / batches))


def _shape(values: Floats) -> tuple[float, float]:
    """Return the skewness and the excess kurtosis, or zeros where there are none."""
    centred = values - values.sum() / len(values)
    centred /= np.abs(centred).max()
    squares = centred * centred
    variance = float(squares.sum()) / len(values)
    if not variance > 0:
        return 0.0, 0.0
    third, fourth = float(squares @ centred) / len(values), float(squares @ squares) / len(values)
    return third / variance**1.5, fourth / variance**2 - 3
