"""How much independent information a trace holds, and how far from normal its mean is."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamci.kinds.series.state.timeline import running_total
from streamci.kinds.series.statistics.base import Statistic, Trace
from streamci.numerics.arrays import Floats, Ints

SHORT_BATCHES = 50
_PIECES = 256
_LONG_BATCHES = 10
# Cells are added up to so many pieces, unless there are not many more of them than that.
_FINE_PIECES = 1024
_MOST_CELLS = 2200


@dataclass(frozen=True)
class Dependence:
    """What batches of a trace show, whichever batches the interval itself uses.

    ``effective_size`` is n·(variance of one term)/σ² and ``error`` the standard error of the
    trace's mean, both from batches of n/10 values. Batches of n/50 give the ``skewness``, the
    excess ``kurtosis``, and the ``short_size``: an effective size that varies far less, but is
    never much below 50.
    """

    effective_size: Floats
    error: Floats
    skewness: Floats
    kurtosis: Floats
    short_size: Floats

    @classmethod
    def of(cls, trace: Trace) -> Self:
        timeline, n = trace.timeline, trace.timeline.n
        cuts = timeline.split(_PIECES)
        edges = timeline.edges[cuts]
        totals = running_total(trace.between(cuts))
        totals -= edges * (totals[:, -1:] / n)

        def batches(count: int) -> tuple[Floats, Floats]:
            """Return the standardised sums of overlapping batches, and the σ² they give."""
            span = _span(cuts, count)
            sizes = edges[span:] - edges[:-span]
            roots = (totals[:, span:] - totals[:, :-span]) / np.sqrt(sizes * (1 - sizes / n))
            return roots, np.vecdot(roots, roots) / len(sizes)

        (_, long_run), (roots, short_run) = batches(_LONG_BATCHES), batches(SHORT_BATCHES)
        long_size, short_size = np.fmax(0, n * trace.variance / np.array([long_run, short_run]))
        return cls(long_size, np.sqrt(long_run / n), *_shape(roots), short_size)

    @property
    def non_normality(self) -> Floats:
        """The squared skewness s², or its like for rare extremes that fall on both sides."""
        return np.maximum(self.skewness**2, self.kurtosis / 3 - 1)


def batch_shape(statistic: Statistic) -> tuple[Floats, Floats]:
    """Return the shape of the statistic itself on overlapping batches of n/50 values."""
    cuts = statistic.timeline.split(_PIECES)
    span = _span(cuts, SHORT_BATCHES)
    return _shape(statistic.on(cuts[:-span], cuts[span:]))


def fine_pieces(trace: Trace) -> tuple[Ints, Floats]:
    """Return the edges of one to two thousand pieces at most, and their sums about the mean."""
    timeline = trace.timeline
    is_few = timeline.cells <= _MOST_CELLS
    cuts = np.arange(timeline.cells + 1) if is_few else timeline.split(_FINE_PIECES)
    edges, sums = timeline.edges[cuts], trace.between(cuts)
    return edges, sums - (edges[1:] - edges[:-1]) * (sums.sum(axis=1, keepdims=True) / timeline.n)


def squared_error_of_sum(pieces: Floats) -> Floats:
    """Return the variance of each row's sum, by Geyer's initial monotone sequence.

    Neighbouring autocovariances are added in pairs, which on a reversible chain are positive and
    fall. The sum ends where noise first breaks that.
    """
    count = pieces.shape[1]
    length = 1 << (3 * count // 2).bit_length()
    spectrum = np.fft.rfft(pieces, length)
    covariances = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, : max(2, count // 4 * 2)]
    pairs = np.minimum.accumulate(covariances[:, ::2] + covariances[:, 1::2], axis=1)
    total: Floats = 2 * np.maximum(pairs, 0).sum(axis=1) - covariances[:, 0]
    # Strong alternation could take the sum to 0.
    return np.maximum(total, covariances[:, 0] / 20)


def _span(cuts: Ints, batches: int) -> int:
    return max(1, round((len(cuts) - 1) / batches))


def _shape(values: Floats) -> tuple[Floats, Floats]:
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
