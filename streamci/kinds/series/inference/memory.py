"""Long memory: a correlation that dies out too slowly for batches of any length to show all of it.

Benchmark timings and network traffic often have it. Their swings are the stronger the slower they
are, so those that outlast the run add an error that no batch sees. The slow end of the spectrum is
therefore held against two families of models: fractional Gaussian noise, whose missing error is
known, and processes with one correlation time, which have none. Both may lie under white noise.

The constants were chosen on ``TUNING`` in ``studies.series_hard`` and ``studies.series_stops``.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, Self

import numpy as np

from streamci.kinds.series.checks.dependence import excess_kurtosis
from streamci.kinds.series.statistics.base import Influence
from streamci.numerics.arrays import Floats, Ints

_STRETCHES = 1024
# The k-th cosine makes k half swings over the run. Their powers are added up in these bands of k.
_BANDS = np.array([1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450])
_SWINGS, _SIZES = np.arange(1, _BANDS[-1]), np.diff(_BANDS)
_PHASES = np.exp(-0.5j * np.pi * _SWINGS / _STRETCHES)

# The mean of n values of fractional noise has an error that falls as n to the power of H - 1, and
# the k-th cosine has a power of k to the power of 1 - 2H. White noise takes over at some k, if any.
_HURST, _TAKEOVER = np.array(list(product(np.linspace(0.7, 0.95, 6), [np.inf, 200]))).T
_SLOPE = 1 - 2 * _HURST
# The other family has the power 1 up to a corner, and then falls to that of its white noise. The
# last one's corner is far beyond the bands.
_CORNER, _FLOOR = np.array([*product(30 * 2 ** np.arange(0, 6, 0.5), [0, 0.7]), (1e9, 0)]).T
_NOISE = np.append(_TAKEOVER**_SLOPE, _FLOOR)
_POWERS = np.vstack([_SWINGS ** _SLOPE[:, None], 1 / (1 + (_SWINGS / _CORNER[:, None]) ** 2)])
_SPECTRA = (np.add.reduceat(_POWERS, _BANDS[:-1] - 1, axis=1) / _SIZES).T + _NOISE
# Each family is as likely as the other beforehand, and within it white noise is the less likely.
_IS_LONG = np.arange(len(_NOISE)) < len(_HURST)
_PRIOR = np.where(_NOISE, 0.3, 1) / np.where(_IS_LONG, len(_HURST), len(_CORNER))
_TOTALS = (_PRIOR * [_IS_LONG, ~_IS_LONG, np.append(_HURST, 0 * _CORNER)]).T

# Each model but the last also predicts the variance of single values, to within this share. If it
# fails to, it keeps a little of its odds, since the quick swings may have a cause of their own.
_VARIANCE_ERROR, _MISFIT = 0.12, 0.01
_STRICTNESS = np.append(np.full(len(_PRIOR) - 1, -0.5 / _VARIANCE_ERROR**2), 0)
# Where a few bursts make most of the swings, the cosines all tell the same story. They count for
# half if the sums of four stretches have this excess kurtosis.
_BURSTY = 3
# The log of the odds on long memory starts to count at the first number, and in full at the second.
# A stop falls where the slow swings happen to hide, so it takes less to convince.
_LIVE_EVIDENCE, _STOP_EVIDENCE = (1.5, 4.5), (-1.0, 1.0)
# The same for the count, since few values leave the odds near even whatever they are.
_COUNTS = 150, 400


@dataclass(frozen=True)
class Memory:
    """The log of each row's odds on long memory, and its H if it has that."""

    evidence: Floats
    hurst: Floats
    n: int

    @classmethod
    def of(cls, influence: Influence) -> Self:
        """Weigh the models by Whittle's likelihood, in which the cosines are independent."""
        n, pieces = influence.timeline.n, influence.pieces.shape[1]
        if n <= _COUNTS[0]:
            return cls(np.zeros(len(influence.sums)), np.full(len(influence.sums), 0.5), n)
        counts, total, shapes = _counted(pieces)
        totals = influence.totals.take(_cuts(pieces), axis=1)
        # In these units white noise has the power 1.
        scales = np.log(_band_powers(totals) @ counts / (influence.variance * (n / 2))[:, None])
        bursts = np.fmax(excess_kurtosis(totals[:, 4::4] - totals[:, :-4:4]), 0)
        heights = (total * scales + shapes) / (2 + 2 / _BURSTY * bursts)[:, None]
        odds = np.exp(heights.min(axis=1, keepdims=True) - heights)
        odds *= np.exp(np.square(scales + _log_variances(n)) * _STRICTNESS) + _MISFIT
        long, short, hursts = (odds @ _TOTALS).T
        return cls(np.log(long / short), hursts / long, n)

    def widening(self, fraction: Any, at_stop: bool = False) -> Floats:
        """Return the factor on a standard error from batches of this share of the run."""
        evidence = _STOP_EVIDENCE if at_stop else _LIVE_EVIDENCE
        if not np.count_nonzero(self.evidence > evidence[0]):
            return np.ones(len(self.evidence))
        most = min(1, max(0, self.n - _COUNTS[0]) / (_COUNTS[1] - _COUNTS[0]))
        belief = np.interp(self.evidence, evidence, (0, most))
        shown = (fraction ** (2 * self.hurst - 1) - fraction) / (1 - fraction)
        factor: Floats = np.fmax(1, shown ** (-belief / 2))
        return factor


@lru_cache(maxsize=64)
def _cuts(pieces: int) -> Ints:
    """Each piece goes whole to one stretch, so that white noise stays white."""
    return (np.arange(_STRETCHES + 1) * pieces + _STRETCHES // 2) // _STRETCHES


def _band_powers(totals: Floats) -> Floats:
    """Return the total power of the stretches' cosines in each band, by Makhoul's reordering."""
    folded, half = np.empty((len(totals), _STRETCHES)), _STRETCHES // 2
    np.subtract(totals[:, 1::2], totals[:, :-1:2], out=folded[:, :half])
    np.subtract(totals[:, :0:-2], totals[:, -2::-2], out=folded[:, half:])
    cosines = (np.fft.rfft(folded)[:, 1 : _BANDS[-1]] * _PHASES).real
    powers: Floats = np.add.reduceat(cosines * cosines, _BANDS[:-1] - 1, axis=1)
    return powers


@lru_cache(maxsize=64)
def _counted(pieces: int) -> tuple[Floats, float, Floats]:
    """Return the bands' weights in each model's scale, the cosines' count, and their log powers.

    Swings that are nearly as quick as the pieces are blurred by them, so they fade out.
    """
    shares = (pieces / _BANDS[1:] - 1.5).clip(0, 1)
    total = shares @ _SIZES
    return shares[:, None] / _SPECTRA / total, total, (shares * _SIZES) @ np.log(_SPECTRA)


def _log_variances(n: int) -> Floats:
    """Return the log of each model's variance, which is the mean power of all n cosines."""
    long = (float(n) ** (1 + _SLOPE) - 1) / (1 + _SLOPE)
    variances: Floats = np.concatenate([long, _CORNER * np.arctan(n / _CORNER)]) / n + _NOISE
    return np.log(variances)
