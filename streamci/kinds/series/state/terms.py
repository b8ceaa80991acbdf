"""The terms whose sums are kept, and the units they are taken in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from streamci.kinds.series.state.rows import Strand
from streamci.numerics.arrays import Floats, Ints

# BLAS is quicker up to here. Beyond it starts threads, which would take a simulation's cores.
_UNTHREADED = 8192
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
        middle = sample[len(sample) // 2]
        spread = sample[len(sample) * 3 // 4] / 2 - sample[len(sample) // 4] / 2
        shift = np.where(abs(middle) < 8 * spread, 0, middle)
        if not spread.all():
            spread = np.where(spread, spread, values.max(axis=0) / 2 - values.min(axis=0) / 2)
            spread = np.where(spread, spread, abs(shift))
        exponent = np.frexp(spread)[1]
        return cls(shift, np.where(abs(exponent) < 100, 1, np.ldexp(0.5, exponent)))

    def __getitem__(self, columns: Ints) -> "Units":
        return Units(self.shift[columns], self.scale[columns])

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
    def of(self, strand: Strand, standard: Floats, history: Floats) -> Iterator[Floats]:
        """Yield each term in the shape of the values. ``standard`` is those in their units.

        ``history`` has the last ``lags`` standard values of each run's source, and is moved on.
        """

    def weighted(self, strand: Strand, standard: Floats, history: Floats) -> Iterator[Floats]:
        for term in self.of(strand, standard, history):
            yield term if strand.weights is None else term * strand.weights[:, None]

    def sums(self, strand: Strand, standard: Floats, history: Floats, firsts: Ints) -> Floats:
        """Return the sums over the stretches that start at ``firsts``, by term and variable."""
        sums = np.empty((len(firsts), self.width, len(strand.columns)))
        for number, term in enumerate(self.weighted(strand, standard, history)):
            _stretch_sums(term, firsts, sums[:, number])
        return sums


@dataclass(frozen=True)
class Powers(Terms):
    """The value and its square, which are kept for every variable."""

    key = "powers"
    width = 2

    def of(self, strand: Strand, standard: Floats, history: Floats) -> Iterator[Floats]:
        yield standard
        yield standard * standard

    def sums(self, strand: Strand, standard: Floats, history: Floats, firsts: Ints) -> Floats:
        # Storing the squares would double the cost of a mean, so the common cases do without.
        width, sizes = standard.shape[1], firsts[2:] - firsts[1:-1]
        is_even = width == 1 and len(sizes) and not np.count_nonzero(sizes != sizes[0])
        if strand.weights is not None or not (is_even or width >= _WIDE):
            return super().sums(strand, standard, history, firsts)
        sums = np.empty((len(firsts), 2, width))
        _stretch_sums(standard, firsts, sums[:, 0])
        if is_even:
            values, squares = standard[:, 0], sums[:, 1, 0]
            squares[1:-1] = _squares(values[firsts[1] : firsts[-1]].reshape(len(sizes), -1))
            squares[0], squares[-1] = _squares(values[: firsts[1]]), _squares(values[firsts[-1] :])
        else:
            for row, part in enumerate(_stretches(standard, firsts)):
                np.einsum("ij,ij->j", part, part, out=sums[row, 1])
        return sums


@dataclass(frozen=True)
class Weights(Terms):
    """The weight and its square."""

    key = "weights"
    width = 2

    def of(self, strand: Strand, standard: Floats, history: Floats) -> Iterator[Floats]:
        assert strand.weights is not None
        yield np.ones_like(standard)
        yield np.broadcast_to(strand.weights[:, None], standard.shape)


POWERS, WEIGHTS = Powers(), Weights()


def _stretches(values: Floats, firsts: Ints) -> Iterator[Floats]:
    return (values[start:end] for start, end in pairwise([*firsts.tolist(), len(values)]))


def _stretch_sums(values: Floats, firsts: Ints, out: Floats) -> None:
    if values.shape[1] < _WIDE:
        np.add.reduceat(values, firsts, out=out)
    else:
        for row, part in enumerate(_stretches(values, firsts)):
            np.add.reduce(part, out=out[row])


def _squares(rows: Floats) -> Any:
    """Return the sum of the squares along the last axis."""
    if rows.shape[-1] <= _UNTHREADED:
        return np.vecdot(rows, rows)
    return np.einsum("...j,...j->...", rows, rows)
