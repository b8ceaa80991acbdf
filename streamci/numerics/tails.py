"""How heavy the tail of a sample is, judged by a generalised Pareto law for its largest values.

The law's shape is 0 for an exponential tail and 1/a for a Pareto tail of index a. From a shape of
1/2 on there is no variance, and a standard error says too little about the error of a mean. The
tail is chosen as in Pareto-smoothed importance sampling (Vehtari et al. 2024).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from streamci.numerics.arrays import Floats

NO_VARIANCE = 0.5
_FEWEST = 10
# The standard errors from the estimated shape to each bound, which then holds with 95% confidence.
_ERRORS = 1.645
# The largest values count as a cluster below this chance. Closeness is tested at every rank, which
# multiplies its chance by about the second number. benchmarks.coverage.tails shows the effect.
_CLUSTER_CHANCE, _CLOSENESS_TESTS = 0.05, 10
# At a shape of 1 the mean is infinite, so ``unseen`` takes at most this one.
_HEAVIEST_MEAN = 0.9
# The ratios of shape to scale at which the likelihood is computed, times the median excess.
_RATIOS = np.expm1(math.log(2) * np.linspace(0.1, 1.8, 35) ** 2)


@dataclass(frozen=True)
class Tail:
    """The estimated shape with its lower and upper bound, each cut off near 0 and near 3."""

    shape: float
    low: float
    high: float
    cluster_chance: float
    """About how often the law would put its largest values so close together, or so far out."""
    unseen: float
    """How much larger the sample's mean would be if its tail were as the law says, with a shape
    that is one standard error above the estimate. It is never negative."""

    @property
    def is_cluster(self) -> bool:
        """Whether the largest values form a group of their own, which the law does not describe.

        Rare slow runs or cache misses are like that: the jump up to them makes the shape large,
        but there is nothing beyond them.
        """
        return self.cluster_chance < _CLUSTER_CHANCE

    @property
    def has_no_variance(self) -> bool:
        """Whether the sample shows that the variance does not exist."""
        return self.low > NO_VARIANCE and not self.is_cluster


def tail_size(count: int) -> int:
    """Return how many of the largest values ``fit_tail`` reads, from a sample of this size."""
    return int(min(count / 5, 3 * math.sqrt(count))) + 1


def fit_tail(
    values: Floats, count: int | None = None, run_length: float = 1.0, size: int | None = None
) -> Tail | None:
    """Fit the upper tail by profile likelihood, or return None if too few values lie in it.

    For both tails at once, give the distances from the median. ``values`` are in any order, and
    may be only the largest of a sample of ``count``. Where large values come in runs, as in a
    time series, ``run_length`` says how many of them are worth one independent value.
    ``size`` replaces ``tail_size``: a longer tail gives a surer shape, but of less extreme values.

    >>> rng = np.random.default_rng(0)
    >>> fit_tail(rng.pareto(1.2, 10_000)).has_no_variance
    True
    >>> fit_tail(rng.lognormal(size=10_000)).has_no_variance
    False
    """
    count = count or len(values)
    size = min(size or tail_size(count), len(values))
    if size <= _FEWEST:
        return None
    largest = np.sort(np.partition(values, -size)[-size:])[::-1]
    with np.errstate(all="ignore"):
        excess = largest[largest > largest[-1]] - largest[-1]
        if len(excess) < _FEWEST * run_length:
            return None
        unit = float(excess[len(excess) // 2])
        excess = excess / unit
        shapes, heights, slopes = _profile(excess, _RATIOS)
        if not np.isfinite(heights).all():
            return None
    best = np.interp(0.0, np.maximum.accumulate(-slopes), _RATIOS)
    (shape,), (peak,), _ = _profile(excess, np.array([best]))
    drops = 2 * len(excess) / run_length * np.maximum(peak - heights, 0)
    errors = np.maximum.accumulate(np.sign(shapes - shape) * np.sqrt(drops))
    low, high = np.interp([-_ERRORS, _ERRORS], errors, shapes)
    chance = _cluster_chance(np.log1p(best * excess) / shape, run_length)
    heavier = min(np.interp(1.0, errors, shapes), _HEAVIEST_MEAN)
    scale = heavier / np.interp(heavier, shapes, _RATIOS)
    unseen = max(float(scale / (1 - heavier) - excess.mean()), 0) * len(excess) / count * unit
    return Tail(float(shape), float(low), float(high), chance, unseen)


def _profile(excess: Floats, ratios: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the shapes at which these ratios of shape to scale fit best, and their likelihoods.

    The likelihoods are logarithms, per value. The third array is positive where they still rise.
    """
    scaled = ratios[:, None] * excess
    logs, shapes = np.log1p(scaled).mean(axis=1), 1 / (1 / (1 + scaled)).mean(axis=1) - 1
    heights = np.log(ratios / shapes) - (1 + 1 / shapes) * logs
    return shapes, heights, (logs - shapes) / shapes**2


def _cluster_chance(scores: Floats, run_length: float) -> float:
    """Test whether descending scores, which the fitted law makes exponential, start with a clump.

    The gap below the j-th largest, times j, should be exponential too. A clump shows as a first
    few gaps that are too small, or as one gap below them that is too large.
    """
    ranks = np.arange(1, len(scores))
    gaps = -np.diff(scores) * ranks
    closeness = gammainc(ranks / run_length, np.cumsum(gaps) / run_length).min()
    apartness = len(gaps) * math.exp(-gaps[1:].max() / run_length)
    return min(_CLOSENESS_TESTS * float(closeness), apartness, 1.0)
