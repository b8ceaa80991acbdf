"""Finds clear serial dependence in data that a kind assumes to be independent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import middle, spread_of_deviations

WINDOW = 1 << 15
"""The most values that one check reads, which keeps a report cheap."""

TRACED = 1 << 13
"""The values in each window of a ``Trace``."""

DEPENDENCE_REMEDY = "use --kind series, or if they were sorted, give them in the order of arrival"

_MIN_COUNT = 20
_BLOCKS = 16
# Each test raises a false alarm on fewer than one independent sample in a thousand.
_CORRELATION_Z = 3.3
_BLOCKS_P = 1e-4
# A smaller correlation costs about a point of coverage at most, however significant it is.
_MATERIAL_CORRELATION = 0.05


def thinned(n: int, size: int = WINDOW) -> slice:
    """Return at most ``size`` evenly spaced positions out of ``n``."""
    return slice(0, n, -(-n // size))


def windows(n: int, size: int = WINDOW) -> list[slice]:
    """Return the positions to check, if any: the latest, and for slow drift a thinned whole."""
    if n < _MIN_COUNT:
        return []
    return [slice(0, n)] if n <= size else [slice(n - size, n), thinned(n, size)]


@dataclass(frozen=True)
class Trace:
    """What the checks need of values that are no longer kept: the latest, and a thinned whole.

    >>> trace = Trace().after(np.arange(20_000.0))
    >>> latest, whole = trace.windows(np.array([-1.0]))
    >>> latest[-2:].tolist(), whole[:3].tolist()
    ([19999.0, -1.0], [0.0, 4.0, 8.0])
    """

    count: int = 0
    latest: Floats = field(default_factory=lambda: np.empty(0))
    whole: Floats = field(default_factory=lambda: np.empty(0))

    def after(self, values: NDArray[Any]) -> Self:
        """Return the trace with ``values`` added."""
        count = self.count + len(values)
        step = _step(count)
        whole = self.whole[:: step // _step(self.count)], values[-self.count % step :: step]
        latest = np.concatenate([self.latest, values[-TRACED:]])[-TRACED:]
        return type(self)(count, latest, np.concatenate(whole))

    def windows(self, values: NDArray[Any], size: int = WINDOW) -> list[NDArray[Any]]:
        """Return the values to check, given those that have come since."""
        if not self.count:
            return [values[rows] for rows in windows(len(values), size)]
        trace = self.after(values)
        return [trace.latest, trace.whole]

    def arrays(self, name: str) -> dict[str, Floats]:
        return {f"{name}-latest": self.latest, f"{name}-whole": self.whole}

    @classmethod
    def of(cls, arrays: Mapping[str, Floats], name: str, count: int) -> Self:
        """Rebuild a trace of ``count`` values from its ``arrays``."""
        latest, whole = arrays[f"{name}-latest"], arrays[f"{name}-whole"]
        if (latest.shape, whole.shape) != ((min(count, TRACED),), (-(-count // _step(count)),)):
            raise ValueError("the trace of its earlier values does not match their count")
        return cls(count, latest, whole)


def _step(count: int) -> int:
    """Return the least power of two that thins ``count`` values to a window."""
    return 1 << (max(count - 1, 0) // TRACED).bit_length()


def dependence(values: Floats, negative: bool = True) -> str | None:
    """Describe clear serial dependence, if there is any.

    The values are clipped first, so that outliers neither hide nor feign it. Without
    ``negative``, correlation below zero passes: it only makes an interval wider than it need be.

    >>> dependence(np.arange(100.0))
    'autocorrelated (0.97 at lag 1)'
    """
    for rows in windows(len(values)):
        some = values[rows]
        deviations = some - middle(some)
        if 0 < (unit := spread_of_deviations(deviations)[0]) < math.inf:
            scores = np.clip(deviations / unit, -2, 2)
            if found := score_dependence(scores - scores.mean(), negative):
                return found
    return None


def score_dependence(scores: Floats, negative: bool) -> str | None:
    """The same for bounded scores of mean 0.

    The lag-1 correlation finds short memory, and the variance of block means finds slow drift.
    """
    n, total = len(scores), float(np.einsum("i,i", scores, scores))
    if n < _MIN_COUNT or not total:
        return None
    correlation = float(np.einsum("i,i", scores[1:], scores[:-1])) / total
    excess = abs(correlation + 1 / n) if negative else correlation + 1 / n
    if excess > max(_CORRELATION_Z / math.sqrt(n), _MATERIAL_CORRELATION):
        return f"autocorrelated ({correlation:.2f} at lag 1)"
    blocks = scores[n % _BLOCKS :].reshape(_BLOCKS, -1)
    between = blocks.size * float(blocks.mean(axis=1).var())
    if chdtrc(_BLOCKS - 1, between * (n - 1) / total) < _BLOCKS_P:
        return "autocorrelated (their level drifts)"
    return None
