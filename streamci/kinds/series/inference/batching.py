"""The variance estimators of Su et al., Overlapping Batch Confidence Intervals (section 3)."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamci.kinds.series.inference.critical import critical_value, ob2_bias
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.state.timeline import Timeline
from streamci.kinds.series.statistics.base import Statistic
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
        given = cls.fraction if spec.batch_fraction == "auto" else spec.batch_fraction
        fraction = 0.0 if spec.method == "subsampling" else given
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
    """A centre and its standard error σ̂/√n, in the statistic's units.

    ``roots`` are the batches' √(m/n)·(θ_j - θ), whose quantiles subsampling uses.
    """

    centre: Floats
    error: Floats
    roots: Floats


def fit(statistic: Statistic, batching: Batching) -> Fit:
    """Apply OB-I (12), OB-II (13), OB-III (15), or subsampling (appendix A.1)."""
    timeline, centre = statistic.timeline, statistic.overall
    if batching.count > _MOST_COSTLY_BATCHES and (batching.method == "ob3" or not statistic.is_sum):
        batching = replace(batching, count=_MOST_COSTLY_BATCHES)
    first, last = batching.stretches(timeline)
    shares = (timeline.edges[last] - timeline.edges[first]) / timeline.n
    deviations = statistic.on(first, last) - centre[:, None]
    bias = 1 - batching.fraction
    if batching.method == "ob2":
        shift = deviations.mean(axis=1)
        centre, deviations = centre + shift, deviations - shift[:, None]
        bias = ob2_bias(batching.fraction, batching.count)
    elif batching.method == "ob3":
        deviations, bias = _areas(statistic, first, last), 1
    roots = np.sqrt(shares) * deviations
    return Fit(centre, _root_mean_square(roots) / math.sqrt(bias), roots)


def _areas(statistic: Statistic, first: Ints, last: Ints) -> Floats:
    """Return ±√(A_j/m) of equation (16), with the weight function √12.

    Sums of single values use every prefix of a batch. Otherwise the trapezoid rule runs over a
    grid of prefixes, and is scaled by its own variance on a Brownian bridge.
    """
    timeline = statistic.timeline
    starts, sizes = timeline.edges[first, None], (timeline.edges[last] - timeline.edges[first])
    longest = int(sizes.max())
    is_full = statistic.is_sum and timeline.is_exact and longest * len(first) <= _MAX_AREA_TERMS
    steps = longest if is_full else max(2, min(longest // statistic.least_batch, _AREA_STEPS))
    ends = timeline.snap(starts + sizes[:, None] * (np.arange(1, steps + 1) / steps))
    ends = np.maximum(ends, first[:, None] + 1)
    times = (timeline.edges[ends] - starts) / sizes[:, None]
    widths = np.diff(times, prepend=0)
    weights = times[:, :-1] * (widths[:, :-1] + widths[:, 1:]) / 2
    area = np.empty((len(statistic.overall), len(first)))
    at_once = min(256, max(1, _MAX_AREA_TERMS // (steps * len(area))))
    for part in (slice(start, start + at_once) for start in range(0, len(first), at_once)):
        prefixes = statistic.on(first[part].repeat(steps), ends[part].ravel())
        prefixes = prefixes.reshape(len(area), -1, steps)
        area[:, part] = np.vecdot(prefixes[..., :-1] - prefixes[..., -1:], weights[part])
    variance = 1 if is_full else np.maximum(1 - (widths**3).sum(axis=1), 1e-9)
    scaled: Floats = area * np.sqrt(12 / variance)
    return scaled


def _root_mean_square(values: Floats) -> Floats:
    largest = np.abs(values).max(axis=1)
    scaled = values / largest[:, None]
    return np.where(largest == 0, 0, largest * np.sqrt(np.vecdot(scaled, scaled) / values.shape[1]))
