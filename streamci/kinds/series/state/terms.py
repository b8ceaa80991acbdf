"""The terms whose sums are kept, and the units they are taken in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from streamci.kinds.series.state.rows import DenseRows
from streamci.numerics.arrays import Floats, Ints

# BLAS is quicker up to here. Beyond it starts threads, which would take a simulation's cores.
_UNTHREADED = 8192
_ONES = np.ones(_UNTHREADED)
# From this many variables on, a call for each stretch is quicker than numpy's pass for each column.
_WIDE = 16


@dataclass(frozen=True)
class Units:
    """Each variable's shift and scale, under which its powers neither cancel nor overflow."""

    shift: Floats
    scale: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Choose them from the middle of each column, where a few wild values have no say."""
        sample = np.sort(values[:: len(values) // 64 + 1], axis=0)
        if np.isinf(sample).any():
            return cls.of(np.where(np.isinf(values), 0, values))
        middle = sample[len(sample) // 2]
        spread = sample[len(sample) * 3 // 4] / 2 - sample[len(sample) // 4] / 2
        shift = np.where(abs(middle) < 8 * spread, 0, middle)
        if not spread.all():
            spread = np.where(spread, spread, values.max(axis=0) / 2 - values.min(axis=0) / 2)
            spread = np.where(spread, spread, abs(shift))
        exponent = np.frexp(spread)[1]
        return cls(shift, np.where(abs(exponent) < 100, 1, np.ldexp(0.5, exponent)))

    def __getitem__(self, columns: Ints) -> "Units":
        """Return those of some variables, given in rising order."""
        is_all = len(columns) == len(self.shift)
        return self if is_all else Units(self.shift[columns], self.scale[columns])

    def standardise(self, values: Floats) -> Floats:
        if np.count_nonzero(self.scale != 1):
            return values / self.scale - self.shift / self.scale
        return values - self.shift if np.count_nonzero(self.shift) else values


class Terms(ABC):
    """Numbers made from each value, whose sums over any stretch determine a statistic there.

    A subclass is a frozen dataclass, so that statistics which need the same terms share them.
    """

    @property
    @abstractmethod
    def key(self) -> str:
        """Their name in a stored state."""

    @property
    def width(self) -> int:
        """How many there are."""
        return 1

    @property
    def lags(self) -> int:
        """How many earlier values of the same source they read."""
        return 0

    @abstractmethod
    def of(self, dense: DenseRows, standard: Floats, history: Floats) -> Iterator[Floats]:
        """Yield each term in the shape of the values. ``standard`` is those in their units.

        ``history`` has the last ``lags`` standard values of each run's source, and is moved on.
        """

    def weighted(self, dense: DenseRows, standard: Floats, history: Floats) -> Iterator[Floats]:
        for term in self.of(dense, standard, history):
            yield term if dense.weights is None else term * dense.weights[:, None]

    def sums(self, dense: DenseRows, standard: Floats, history: Floats, firsts: Ints) -> Floats:
        """Return the sums over the stretches that start at ``firsts``, by term and variable."""
        sums = np.empty((len(firsts), self.width, len(dense.columns)))
        for number, term in enumerate(self.weighted(dense, standard, history)):
            _stretch_sums(term, firsts, sums[:, number])
        return sums


@dataclass(frozen=True)
class Powers(Terms):
    """The value and its square, which are kept for every variable."""

    key = "powers"
    width = 2

    def of(self, dense: DenseRows, standard: Floats, history: Floats) -> Iterator[Floats]:
        yield standard
        yield standard * standard

    def sums(self, dense: DenseRows, standard: Floats, history: Floats, firsts: Ints) -> Floats:
        sizes = firsts[2:] - firsts[1:-1]
        if dense.weights is not None or not len(sizes) or np.count_nonzero(sizes != sizes[0]):
            return super().sums(dense, standard, history, firsts)
        # Whole blocks of one source are summed without storing the squares, in half the time.
        sums = np.empty((len(firsts), 2, standard.shape[1]))
        parts = (
            np.s_[:1, 1:-1, -1:],
            (slice(firsts[1]), slice(firsts[1], firsts[-1]), slice(firsts[-1], None)),
        )
        for rows, values in zip(*parts, strict=True):
            _power_sums(
                standard[values].reshape(len(sums[rows]), -1, standard.shape[1]), sums[rows]
            )
        return sums


@dataclass(frozen=True)
class Weights(Terms):
    """The weight and its square."""

    key = "weights"
    width = 2

    def of(self, dense: DenseRows, standard: Floats, history: Floats) -> Iterator[Floats]:
        assert dense.weights is not None
        yield np.ones_like(standard)
        yield np.broadcast_to(dense.weights[:, None], standard.shape)


POWERS, WEIGHTS = Powers(), Weights()


def _stretch_sums(values: Floats, firsts: Ints, out: Floats) -> None:
    if values.shape[1] < _WIDE:
        np.add.reduceat(values, firsts, out=out)
    else:
        for row, (start, end) in enumerate(pairwise([*firsts.tolist(), len(values)])):
            np.add.reduce(values[start:end], out=out[row])


def _power_sums(blocks: Floats, out: Floats) -> None:
    """Sum the values and their squares, given by block, row and variable."""
    if blocks.shape[2] < _WIDE and blocks.shape[1] <= _UNTHREADED:
        columns = blocks.transpose(0, 2, 1)
        np.vecdot(columns, _ONES[: blocks.shape[1]], out=out[:, 0])
        np.vecdot(columns, columns, out=out[:, 1])
    else:
        np.einsum("bij->bj", blocks, out=out[:, 0])
        np.einsum("bij,bij->bj", blocks, blocks, out=out[:, 1])
