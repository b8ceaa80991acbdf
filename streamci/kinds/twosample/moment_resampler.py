"""Resampling for the built-in statistics, in time linear in the number of values."""

from collections.abc import Callable, Iterator

import numpy as np

from streamci.kinds.twosample.sample import Moments, Numbers, Sample, moments_from_sums
from streamci.kinds.twosample.spec import RESAMPLED_UNITS
from streamci.kinds.twosample.statistics import Statistic
from streamci.kinds.twosample.variances import deleted_count
from streamci.numerics.arrays import Floats, Ints

# Temporaries of this length stay in the processor's cache.
_SLICE = 1 << 14
_DRAWS = 1 << 16


class MomentResampler:
    """Resamples the moments on which a built-in statistic depends."""

    def __init__(self, statistic: Statistic, random: Callable[[], np.random.Generator]) -> None:
        self._change, self._random = statistic.change, random
        self._first, self._second = statistic.samples.first, statistic.samples.second

    def without_each(self) -> tuple[Floats, Floats]:
        first, second, change = self._first, self._second, self._change
        return (
            _by_slice(len(first), lambda rows: change(first.without_each(rows), second.moments)),
            _by_slice(len(second), lambda rows: change(first.moments, second.without_each(rows))),
        )

    def without_each_pair(self) -> Floats:
        first, second, change = self._first, self._second, self._change
        return _by_slice(
            len(first), lambda rows: change(first.without_each(rows), second.without_each(rows))
        )

    def on_subsets(self, fraction: float, count: int) -> tuple[Floats, float]:
        rng = self._random()
        first, second = _unit_sums(rng, self._first, self._second)
        units = first.shape[1]
        kept = units - deleted_count(units, fraction)
        changes = []
        for rows in _portions(count, units):
            chosen = np.argpartition(rng.random((rows, units)), kept)[:, :kept]
            changes.append(self._change(_moments(first, chosen), _moments(second, chosen)))
        return np.hstack(changes), kept / (units - kept)

    def on_bootstraps(self, count: int) -> Floats:
        rng = self._random()
        both = _unit_sums(rng, self._first) + _unit_sums(rng, self._second)
        units = [sums.shape[1] for sums in both]
        changes = []
        for rows in _portions(count, max(units)):
            chosen = [rng.integers(size, size=(rows, size)) for size in units]
            changes.append(self._change(*map(_moments, both, chosen)))
        return np.hstack(changes)


def _by_slice(size: int, compute: Callable[[slice], Numbers]) -> Floats:
    result = np.empty(size)
    for start in range(0, size, _SLICE):
        rows = slice(start, start + _SLICE)
        result[rows] = compute(rows)
    return result


def _portions(count: int, units: int) -> Iterator[int]:
    step = max(1, _DRAWS // units)
    return (min(step, count - start) for start in range(0, count, step))


def _unit_sums(rng: np.random.Generator, *samples: Sample) -> list[Floats]:
    """Return the count, sum and sum of squares of each unit that is resampled as a whole.

    A unit is one value while there are few. After that it is a random set of values, the same
    positions in each of ``samples``, so that a replicate's cost stops growing.
    """
    size = len(samples[0])
    if size <= RESAMPLED_UNITS:
        return [np.stack([np.ones(size), s.deviations, s.deviations**2]) for s in samples]
    units = rng.integers(RESAMPLED_UNITS, size=size)
    counts = np.bincount(units).astype(np.float64)
    return [
        np.stack([counts, np.bincount(units, values), np.bincount(units, values**2)])[:, counts > 0]
        for values in (sample.deviations for sample in samples)
    ]


def _moments(sums: Floats, chosen: Ints) -> Moments:
    return moments_from_sums(*(row.take(chosen).sum(axis=1) for row in sums))
