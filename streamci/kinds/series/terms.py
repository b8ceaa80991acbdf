"""The terms whose sums determine the sum-type statistics, and the units they are taken in."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from streamci.kinds.series.layout import Runs
from streamci.kinds.series.spec import MAX_SOURCES, SeriesSpec
from streamci.kinds.series.timeline import running_total
from streamci.numerics.arrays import Floats, Ints

# BLAS is quicker up to here. Beyond it starts threads, which would take a simulation's cores.
_UNTHREADED = 8192


@dataclass(frozen=True)
class Units:
    """A shift and a scale under which powers of the values neither cancel nor overflow."""

    shift: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Choose them from the middle of the data, where a few wild values have no say."""
        sample = np.sort(values[:: len(values) // 64 + 1])
        shift = float(sample[len(sample) // 2])
        spread = sample[len(sample) * 3 // 4] / 2 - sample[len(sample) // 4] / 2
        if abs(shift) < 8 * spread:
            shift = 0.0
        spread = spread or values.max() / 2 - values.min() / 2 or abs(shift)
        exponent = math.frexp(spread)[1]
        return cls(shift, 1.0 if abs(exponent) < 100 else math.ldexp(0.5, exponent))

    def standardise(self, values: Floats) -> Floats:
        if self.scale == 1:
            return values - self.shift if self.shift else values
        return values / self.scale - self.shift / self.scale


class Terms:
    """Turns values into the columns that the statistics of a spec add up.

    The columns are the powers of the standardised value, an indicator for each threshold, and
    for each AR order K the distinct products of (1, x[t-1], ..., x[t-K], x[t]).
    """

    def __init__(self, spec: SeriesSpec) -> None:
        self._powers = 4 if spec.arguments("variance") else 2
        self._thresholds = spec.arguments("exceed")
        self._orders = [int(order) for order in spec.arguments("ar")]
        widths = {("powers", 0.0): self._powers}
        widths |= {("exceed", threshold): 1 for threshold in self._thresholds}
        widths |= {("ar", order): (order + 2) * (order + 3) // 2 for order in self._orders}
        self.width = 0
        self._slices: dict[tuple[str, float], slice] = {}
        for key, width in widths.items():
            self._slices[key] = slice(self.width, self.width + width)
            self.width += width

    def columns_of(self, family: str, argument: float = 0.0) -> slice:
        return self._slices[family, argument]

    def empty_history(self) -> Floats:
        """Return room for the last values of each source, which are the next ones' lags."""
        return np.full((MAX_SOURCES, max(self._orders, default=0)), np.nan)

    def sums(self, runs: Runs, units: Units, history: Floats, firsts: Ints) -> Floats:
        """Return each column's sums over the stretches that start at ``firsts``, as its row."""
        sums = np.empty((self.width, len(firsts)))
        if (
            self.width == 2
            and len(firsts) > 2
            and (firsts[2:] - firsts[1:-1] == firsts[2] - firsts[1]).all()
        ):
            # The mean of one long source: square whole blocks without storing the squares.
            values = units.standardise(runs.values)
            np.add.reduceat(values, firsts, out=sums[0])
            blocks = values[firsts[1] : firsts[-1]].reshape(len(firsts) - 2, -1)
            sums[1, 1:-1] = _squares(blocks)
            sums[1, 0], sums[1, -1] = _squares(values[: firsts[1]]), _squares(values[firsts[-1] :])
        else:
            for row, column in enumerate(self.columns(runs, units, history)):
                np.add.reduceat(column, firsts, out=sums[row])
        return sums

    def columns(self, runs: Runs, units: Units, history: Floats) -> Iterator[Floats]:
        """Yield each column, and move ``history`` on."""
        standard = units.standardise(runs.values)
        yield standard
        power = standard
        for _ in range(1, self._powers):
            yield (power := power * standard)
        for threshold in self._thresholds:
            yield (runs.values > threshold).astype(np.float64)
        if self._orders:
            lags = _lags(standard, runs, history)
            for order in self._orders:
                whole = ~np.isnan(lags[order - 1])
                factors = [whole * 1.0, *(np.where(whole, x, 0) for x in (*lags[:order], standard))]
                for row, column in zip(*np.triu_indices(order + 2), strict=True):
                    yield factors[row] * factors[column]


def _squares(rows: Floats) -> Any:
    """Return the sum of the squares along the last axis."""
    if rows.shape[-1] <= _UNTHREADED:
        return np.vecdot(rows, rows)
    return np.einsum("...j,...j->...", rows, rows)


def _lags(values: Floats, runs: Runs, history: Floats) -> list[Floats]:
    """Return the values 1, 2, ... steps earlier in the same source, or NaN before its start."""
    depth = history.shape[1]
    starts = running_total(runs.sizes + depth)
    padded = np.empty(starts[-1])
    places = np.arange(len(values)) + depth * np.repeat(np.arange(len(runs.sizes)) + 1, runs.sizes)
    padded[places] = values
    padded[starts[:-1, None] + np.arange(depth)] = history[runs.sources]
    history[runs.sources] = padded[starts[1:, None] - depth + np.arange(depth)]
    return [padded[places - lag] for lag in range(1, depth + 1)]
