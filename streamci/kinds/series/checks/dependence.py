"""How much independent information a series holds, and how far from normal its mean is."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.state.timeline import running_total
from streamci.kinds.series.statistics.base import Influence, Statistic
from streamci.numerics.arrays import Floats, Ints

SHORT_BATCHES = 50
_PIECES = 256
_LONG_BATCHES = 10
_FEW_LAGS = 6


@dataclass(frozen=True)
class Dependence:
    """What long and short batches of an influence function show.

    ``effective_size`` is n·(variance of one term)/σ² and ``error`` the standard error of the
    influence's mean, both from long batches. Batches of n/50 give the ``skewness``, the excess
    ``kurtosis``, and the ``short_size``: an effective size that varies far less, but is never much
    below 50.
    """

    effective_size: Floats
    error: Floats
    skewness: Floats
    kurtosis: Floats
    short_size: Floats

    @classmethod
    def of(cls, influence: Influence) -> Self:
        """Take the long batches as a tenth of the run."""
        timeline, n = influence.timeline, influence.timeline.n
        cuts = timeline.split(_PIECES)
        edges = timeline.edges[cuts]
        totals = running_total(influence.between(cuts))
        totals -= edges * (totals[:, -1:] / n)

        def batches(count: int) -> tuple[Floats, Floats]:
            """Return the standardised sums of overlapping batches, and the σ² they give."""
            span = _span(cuts, count)
            sizes = edges[span:] - edges[:-span]
            roots = (totals[:, span:] - totals[:, :-span]) / np.sqrt(sizes * (1 - sizes / n))
            return roots, np.vecdot(roots, roots) / len(sizes)

        (_, long_run), (roots, short_run) = batches(_LONG_BATCHES), batches(SHORT_BATCHES)
        long_size, short_size = np.fmax(0, n * influence.variance / np.array([long_run, short_run]))
        return cls(long_size, np.sqrt(long_run / n), *shape(roots), short_size)

    @cached_property
    def non_normality(self) -> Floats:
        """The squared skewness s², or its like for rare extremes that fall on both sides."""
        return np.maximum(self.skewness**2, self.kurtosis / 3 - 1)


def batch_shape(statistic: Statistic) -> tuple[Floats, Floats]:
    """Return the shape of the statistic itself on overlapping batches of n/50 values."""
    cuts = statistic.timeline.split(_PIECES)
    span = _span(cuts, SHORT_BATCHES)
    return shape(statistic.on(cuts[:-span], cuts[span:]))


def effective_size(influence: Influence) -> Floats:
    """Return how many independent terms would be as precise, by Geyer's initial monotone sequence.

    Neighbouring autocovariances are added in pairs, which on a reversible chain are positive and
    fall. The sum ends at the first pair that is within its own standard error of 0.
    """
    pieces, count = influence.pieces, influence.pieces.shape[1]
    lags = max(2, count // 8 * 2)
    # The first few lags often settle it, at a third of the cost of all.
    few = [
        np.vecdot(pieces[:, lag:], pieces[:, : count - lag]) for lag in range(min(_FEW_LAGS, lags))
    ]
    first, pairs = few[0], _initial_pairs(np.array(few).T, count)
    total = 2 * pairs.sum(axis=1) - first
    if len(rows := pairs[:, -1].nonzero()[0]):
        step = 1 << max(1, count.bit_length() - 3)
        spectrum = np.fft.rfft(pieces[rows], -(-(count + lags) // step) * step)
        pairs = _initial_pairs(np.fft.irfft(spectrum * spectrum.conj())[:, :lags], count)
        total[rows] = 2 * pairs.sum(axis=1) - first[rows]
    # Strong alternation could take the sum to 0.
    size: Floats = influence.timeline.n**2 * influence.variance / np.maximum(total, first / 20)
    return size


def _initial_pairs(covariances: Floats, count: int) -> Floats:
    pairs: Floats = np.minimum.accumulate(covariances[:, ::2] + covariances[:, 1::2], axis=1)
    pairs *= pairs > covariances[:, :1] * (2 / count) ** 0.5
    return pairs


def shape(values: Floats) -> tuple[Floats, Floats]:
    """Return each row's skewness and excess kurtosis, or zeros where there are none."""
    count = values.shape[1]
    centred = values - values.sum(axis=1, keepdims=True) / count
    centred /= np.abs(centred).max(axis=1, keepdims=True)
    squares = centred * centred
    variance = squares.sum(axis=1) / count
    third, fourth = np.vecdot(squares, centred) / count, np.vecdot(squares, squares) / count
    skewness, kurtosis = np.where(
        variance > 0, [third / variance**1.5, fourth / variance**2 - 3], 0
    )
    return skewness, kurtosis


def excess_kurtosis(centred: Floats) -> Floats:
    """Return that alone, of rows whose mean is 0."""
    squares = centred * centred
    ratio = np.vecdot(squares, squares) / np.vecdot(centred, centred) ** 2
    return np.asarray(centred.shape[1] * ratio - 3)


def _span(cuts: Ints, batches: int) -> int:
    return max(1, round((len(cuts) - 1) / batches))
