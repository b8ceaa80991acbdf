"""Resampling for the built-in statistics, in time linear in the number of values."""

from collections.abc import Callable, Iterator

import numpy as np

from streamci.kinds.twosample.sample import Moments, Numbers, Sample, moments_from_sums
from streamci.kinds.twosample.spec import RESAMPLED_UNITS
from streamci.kinds.twosample.statistics import Statistic
from streamci.kinds.twosample.sums import squared
from streamci.kinds.twosample.variances import deleted_count
from streamci.numerics.arrays import Floats, Ints

# Temporaries of this length stay in the processor's cache.
_SLICE = 1 << 14
_DRAWS = 1 << 16
_STEP = 1e-6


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


def variance_from_sums(statistic: Statistic, paired: bool) -> float:
    """Return the limit that every way of resampling approaches, for samples that are summed.

    A value with deviation d moves the mean by d/n and the variance by (d² - S²)/n, so its influence
    is a form. A sample that is still whole has its values deleted in turn.
    """
    samples, variance, forms = (statistic.samples.first, statistic.samples.second), 0.0, []
    for at, sample in enumerate(samples):

        def change(moments: Moments, at: int = at) -> Numbers:
            both = [moments if k == at else item.moments for k, item in enumerate(samples)]
            return statistic.change(*both)

        if sample.summed is None:
            changes = change(sample.without_each(slice(0, None)))
            variance += len(sample) * float(np.var(changes, ddof=1))
        elif sample.variance:
            n, own, steps = len(sample), sample.variance, np.array([-_STEP, _STEP])
            moves = Moments(n, steps * own**0.5, own), Moments(n, 0 * steps, own * (1 + steps))
            by_mean, by_variance = (np.diff(np.asarray(change(x)))[0] / (2 * _STEP) for x in moves)
            form = sample.summed.form / own**0.5
            forms.append((sample.summed.sums, by_mean * form + by_variance * squared(form)))
    if paired and forms:
        forms = [(forms[0][0], np.sum([form for _, form in forms], axis=0))]
    for sums, form in forms:
        n = len(sums)
        variance += max(sums.total(form, form) - sums.total(form) ** 2 / n, 0) / n / (n - 1)
    return variance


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
