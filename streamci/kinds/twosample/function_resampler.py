"""Resampling for a caller's own function of two arrays, by calling it on every resample."""

from collections.abc import Callable, Iterable

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.twosample.spec import DELETED_UNITS, Function
from streamci.kinds.twosample.variances import deleted_count
from streamci.numerics.arrays import Floats, Ints


class FunctionFailed(Exception):
    """The caller's function raised, or gave something other than a finite number."""


class FunctionResampler:
    """Calls ``function`` on copies, which it may sort or overwrite."""

    def __init__(
        self,
        function: Function,
        first: Floats,
        second: Floats,
        random: Callable[[], np.random.Generator],
    ) -> None:
        self._function, self._first, self._second, self._random = function, first, second, random
        self.value = self._call(first.copy(), second.copy())

    def without_each(self) -> tuple[Floats, Floats]:
        return self._without_each

    def without_each_pair(self) -> Floats:
        return self._without_each_pair

    def on_subsets(self, fraction: float, count: int) -> tuple[Floats, float]:
        rng, pairs = self._random(), len(self._first)
        kept = pairs - deleted_count(pairs, fraction)
        subsets = (rng.permutation(pairs) < kept for _ in range(count))
        changes = self._changes((self._first[rows], self._second[rows]) for rows in subsets)
        return changes, kept / (pairs - kept)

    def on_bootstraps(self, count: int) -> Floats:
        rng, first, second = self._random(), self._first, self._second
        return self._changes(
            (rng.choice(first, len(first)), rng.choice(second, len(second))) for _ in range(count)
        )

    @cached_property
    def _without_each(self) -> tuple[Floats, Floats]:
        first, second = self._first, self._second
        return (
            self._changes((np.delete(first, rows), second.copy()) for rows in self._units(first)),
            self._changes((first.copy(), np.delete(second, rows)) for rows in self._units(second)),
        )

    @cached_property
    def _without_each_pair(self) -> Floats:
        first, second = self._first, self._second
        return self._changes(
            (np.delete(first, i), np.delete(second, i)) for i in self._units(first)
        )

    def _units(self, values: Floats) -> Iterable[int | Ints]:
        """Return what to delete in turn: single values, or random sets once there are many."""
        if len(values) <= DELETED_UNITS:
            return range(len(values))
        return np.array_split(self._random().permutation(len(values)), DELETED_UNITS)

    def _changes(self, resamples: Iterable[tuple[Floats, Floats]]) -> Floats:
        return np.array([self._call(*resample) - self.value for resample in resamples])

    def _call(self, first: Floats, second: Floats) -> float:
        try:
            value = float(self._function(first, second))
        # A look happens in the middle of a batch, whose remainder must still be counted.
        except Exception as error:
            raise FunctionFailed(f"failed with {type(error).__name__}: {error!s:.200}") from error
        if not np.isfinite(value):
            raise FunctionFailed(f"gave {value} on samples of {len(first)} and {len(second)}")
        return value
