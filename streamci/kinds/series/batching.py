"""The variance estimators of Su et al., Overlapping Batch Confidence Intervals (section 3)."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamci.kinds.series.critical import critical_value, ob2_bias
from streamci.kinds.series.estimators import Estimator
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.timeline import Timeline
from streamci.numerics.arrays import Floats, Ints

_LARGE_BATCHES = 101
_SMALL_BATCHES = 4096
# Where each batch costs a sort or a fit, more than this add time but no precision.
_MOST_COSTLY_BATCHES = 5000
_AREA_STEPS = 32
_AREA_BLOCKS = 4
_MAX_AREA_TERMS = 1 << 20


@dataclass(frozen=True)
class Batching:
    """A method with its batch fraction β (0 for batches of √n) and its batch count b."""

    method: str = "ob1"
    fraction: float = 0.1
    count: int = _LARGE_BATCHES

    @classmethod
    def of(cls, spec: SeriesSpec) -> Self:
        fraction = 0.0 if spec.method == "subsampling" else spec.batch_fraction
        count = spec.batches or (_LARGE_BATCHES if fraction else _SMALL_BATCHES)
        return cls(spec.method, fraction, count)

    def length(self, n: int) -> int:
        """Return the batch length m."""
        if not self.fraction:
            return math.isqrt(n)
        return min(n - 1, math.floor(self.fraction * n * (1 + 2**-51)))

    def critical_value(self, probability: float) -> float:
        return critical_value(self.method, self.fraction, self.count, probability)

    def stretches(self, timeline: Timeline) -> tuple[Ints, Ints]:
        """Return the first and the last edge of each batch."""
        n, length = timeline.n, self.length(timeline.n)
        count = self.count if self.fraction else min(self.count, n - length + 1)
        if not timeline.is_exact:
            blocks = _AREA_BLOCKS if self.method == "ob3" else 1
            length = max(length, min(n // 2, blocks * int(timeline.counts.max())))
        starts = np.rint(np.arange(count) * float(n - length) / (count - 1))
        first = np.minimum(timeline.snap(starts), timeline.cells - 1)
        return first, np.maximum(timeline.snap(starts + length), first + 1)


@dataclass(frozen=True)
class Fit:
    """A centre and its standard error σ̂/√n, in the estimator's units.

    ``roots`` are the batches' √(m/n)·(θ_j - θ), whose quantiles subsampling uses.
    """

    centre: float
    error: float
    roots: Floats


def fit(estimator: Estimator, batching: Batching) -> Fit:
    """Apply OB-I (12), OB-II (13), OB-III (15), or subsampling (appendix A.1)."""
    timeline, centre = estimator.timeline, estimator.overall
    if batching.count > _MOST_COSTLY_BATCHES and (batching.method == "ob3" or not estimator.is_sum):
        batching = replace(batching, count=_MOST_COSTLY_BATCHES)
    first, last = batching.stretches(timeline)
    shares = (timeline.edges[last] - timeline.edges[first]) / timeline.n
    deviations = estimator.on(first, last) - centre
    bias = 1 - batching.fraction
    if batching.method == "ob2":
        shift = float(deviations.mean())
        centre, deviations = centre + shift, deviations - shift
        bias = ob2_bias(batching.fraction, batching.count)
    elif batching.method == "ob3":
        deviations, bias = _areas(estimator, first, last), 1
    roots = np.sqrt(shares) * deviations
    return Fit(centre, _root_mean_square(roots) / math.sqrt(bias), roots)


def _areas(estimator: Estimator, first: Ints, last: Ints) -> Floats:
    """Return ±√(A_j/m) of equation (16), with the weight function √12.

    Sums of single values use every prefix of a batch. Otherwise the trapezoid rule runs over a
    grid of prefixes, and is scaled by its own variance on a Brownian bridge.
    """
    timeline = estimator.timeline
    starts, sizes = timeline.edges[first, None], (timeline.edges[last] - timeline.edges[first])
    longest = int(sizes.max())
    is_full = estimator.is_sum and timeline.is_exact and longest * len(first) <= _MAX_AREA_TERMS
    steps = longest if is_full else max(2, min(longest // estimator.least_batch, _AREA_STEPS))
    ends = timeline.snap(starts + sizes[:, None] * (np.arange(1, steps + 1) / steps))
    ends = np.maximum(ends, first[:, None] + 1)
    parts = [slice(start, start + 256) for start in range(0, len(first), 256)]
    prefixes = np.concatenate(
        [estimator.on(first[part].repeat(steps), ends[part].ravel()) for part in parts]
    ).reshape(ends.shape)
    times = (timeline.edges[ends] - starts) / sizes[:, None]
    widths = np.diff(times, prepend=0)
    bridge = (times * (prefixes - prefixes[:, -1:]))[:, :-1]
    area = (bridge * (widths[:, :-1] + widths[:, 1:]) / 2).sum(axis=1)
    variance = 1 if is_full else np.maximum(1 - (widths**3).sum(axis=1), 1e-9)
    scaled: Floats = area * np.sqrt(12 / variance)
    return scaled


def _root_mean_square(values: Floats) -> float:
    largest = float(np.abs(values).max())
    if not 0 < largest < math.inf:
        return largest
    scaled = values / largest
    return largest * math.sqrt(scaled @ scaled / len(values))
