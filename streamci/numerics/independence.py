"""Finds clear serial dependence in data that a kind assumes to be independent."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Mask
from streamci.numerics.quantiles import middle, spread_of_deviations

WINDOW = 1 << 15
"""The most values that one check reads, which keeps a report cheap."""

EXCERPT_SIZE = 1 << 13
"""The values in each window of an ``Excerpt``."""


MIN_COUNT = 20
"""Fewer values are not checked."""

SHUFFLE = ", or read the file with --shuffle, or give --unit for what it is sorted by"

_BLOCKS = 16
# Each test raises a false alarm on fewer than one independent sample in a thousand.
_CORRELATION_Z = 3.3
_BLOCKS_P = 1e-4
# A smaller correlation costs about a point of coverage at most, however significant it is.
_MATERIAL_CORRELATION = 0.05
# Chance gives two samples a correlation of so many standard errors once in two thousand.
_PAIRED_Z = 3.5
_MATERIAL_PAIRING = 0.1
# Samples move together if that raises the variance of their pooled correlation by this factor.
_TOGETHER = 1.3
_STRETCHES, _FEWEST_STRETCHES, _STRETCHES_P = (4, 16, 64, 256), 6, 5e-4
_MATERIAL_VARIANCE = 1.1
# Over short stretches, so large a factor on the variance counts even if chance could explain it.
_SHORT_STRETCH, _LARGE_VARIANCE = 16, 1.4
# Chance gives a few values a lag-1 correlation above this over √n about once in a hundred.
_ORDERED_Z, _FEWEST_CORRELATED = 2.0, 10


def thinned(n: int, size: int = WINDOW) -> slice:
    """Return at most ``size`` evenly spaced positions out of ``n``."""
    return slice(0, n, -(-n // size))


def windows(n: int, size: int = WINDOW) -> list[slice]:
    """Return the positions to check, if any: the latest, and for slow drift a thinned whole."""
    if n < MIN_COUNT:
        return []
    return [slice(0, n)] if n <= size else [slice(n - size, n), thinned(n, size)]


@dataclass(frozen=True)
class Excerpt:
    """What the checks need of values that are no longer kept: the latest, and a thinned whole.

    >>> excerpt = Excerpt().after(np.arange(20_000.0))
    >>> latest, whole = excerpt.windows(np.array([-1.0]))
    >>> latest[-2:].tolist(), whole[:3].tolist()
    ([19999.0, -1.0], [0.0, 4.0, 8.0])
    """

    count: int = 0
    latest: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    whole: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    size: int = EXCERPT_SIZE
    """The most values in each window. A value may also be a row of a matrix."""

    def after(self, values: NDArray[Any]) -> Self:
        """Return the excerpt with ``values`` added."""
        count = self.count + len(values)
        size, step = self.size, _step(count, self.size)
        whole = self.whole[:: step // _step(self.count, size)], values[-self.count % step :: step]
        latest = np.concatenate([self.latest, values[-size:]])[-size:]
        return type(self)(count, latest, np.concatenate(whole), size)

    def shrunk(self, size: int) -> Self:
        """Return what the excerpt would be, had it always been of this smaller size."""
        thinning = _step(self.count, size) // _step(self.count, self.size)
        return type(self)(self.count, self.latest[-size:], self.whole[::thinning], size)

    def windows(self, values: NDArray[Any], size: int = WINDOW) -> list[NDArray[Any]]:
        """Return the values to check, given those that have come since."""
        if not self.count:
            return [values[rows] for rows in windows(len(values), size)]
        excerpt = self.after(values)
        return [excerpt.latest, excerpt.whole]

    def arrays(self, name: str) -> dict[str, Floats]:
        return {f"{name}-latest": self.latest, f"{name}-whole": self.whole}

    @classmethod
    def of(
        cls, arrays: Mapping[str, Floats], name: str, count: int, size: int = EXCERPT_SIZE
    ) -> Self:
        """Rebuild an excerpt of ``count`` values from its ``arrays``."""
        latest, whole = arrays[f"{name}-latest"], arrays[f"{name}-whole"]
        if (len(latest), len(whole)) != (min(count, size), -(-count // _step(count, size))):
            raise ValueError("the excerpt of its earlier values does not match their count")
        return cls(count, latest, whole, size)


def _step(count: int, size: int) -> int:
    """Return the least power of two that thins ``count`` values to a window."""
    return 1 << (max(count - 1, 0) // size).bit_length()


def dependence_notes(
    subject: str, finding: str | None, remedy: str = "use --kind series", shuffles: bool = False
) -> list[Note]:
    """Return the note on what one of the tests below has found, or none if it found nothing.

    ``shuffles`` says that the kind takes ``--shuffle`` and ``--unit``.
    """
    advice = {"_first": f"{remedy}, or ", "_other": SHUFFLE * shuffles}
    return [note("dependent", subject=subject, finding=finding, **advice)] if finding else []


def dependence(*stretches: Floats, negative: bool = True, among: float = 1) -> str | None:
    """Describe the first clear serial dependence in any of these stretches of values.

    The values are clipped first, so that outliers neither hide nor feign it. Without
    ``negative``, correlation below zero passes: it only makes an interval wider than it need be.
    A check that is one ``among`` several asks for more, so that they raise no more false alarms.

    >>> dependence(np.arange(100.0))
    'autocorrelated (0.97 at lag 1)'
    """
    parts = (_clipped(values[rows]) for values in stretches for rows in windows(len(values)))
    return next(filter(None, (score_dependence(part, negative, among) for part in parts)), None)


def looks_ordered(values: Floats) -> bool:
    """Whether values that are too few for a good test of dependence give a hint of it.

    >>> looks_ordered(np.arange(10.0)), looks_ordered(np.arange(10.0) % 3)
    (True, False)
    """
    n, ranks = len(values), np.searchsorted(np.sort(values), values)
    if n < _FEWEST_CORRELATED:
        # So few show nothing, unless they are sorted.
        return bool(abs(np.sign(np.diff(ranks)).sum()) == n - 1)
    scores = ranks - ranks.mean()
    return bool(scores[1:] @ scores[:-1] > (_ORDERED_Z / math.sqrt(n) - 1 / n) * (scores @ scores))


def pooled_dependence(samples: Iterable[Floats]) -> str | None:
    """The same for several short samples together, of which each alone would show too little."""
    each = (_clipped(values) for values in samples if len(values))
    scores = [some / spread for some in each if (spread := some.std())]
    return score_dependence(np.concatenate(scores), False) if len(scores) > 1 else None


def move_together(samples: Sequence[Floats]) -> bool:
    """Whether samples taken in step are so alike that pooling them would count one many times."""
    size = min(map(len, samples), default=0)
    if size < 3 or len(samples) < 2:
        return False
    scores = np.array([_clipped(values[:size]) for values in samples])
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
    by_chance = (len(samples) - 1) / (size - 1)
    return bool(np.square(scores @ scores.T).sum() / len(samples) - by_chance > _TOGETHER)


def spoils_difference(values: Floats, is_second: Mask) -> bool:
    """Whether dependence makes the difference of two mixed samples vary more than it seems to.

    Each value's residual gets the sign and the weight that it has in the difference. What the
    samples share then cancels, if chance or turns assign them. Otherwise the sums over stretches
    vary more than those of independent terms would.

    >>> load = np.sin(np.arange(1000) / 30)
    >>> [spoils_difference(load, np.arange(1000) // run % 2 == 1) for run in (1, 50)]
    [False, True]
    """
    sides = is_second.astype(np.intp)
    scores = _clipped(values - np.array([middle(values[sides == at]) for at in (0, 1)])[sides])
    counts = np.bincount(sides)
    terms = (scores - (np.bincount(sides, scores) / counts)[sides]) / (counts * [-1, 1])[sides]
    for length in (x for x in _STRETCHES if x * _FEWEST_STRETCHES <= len(terms)):
        stretches = terms[len(terms) % length :].reshape(-1, length)
        squares = np.square(stretches)
        total, own = squares.sum(), squares.sum(axis=1)
        if (spread := own @ own - np.square(squares).sum()) > 0:
            ratio, freedom = np.square(stretches.sum(axis=1)).sum() / total, total**2 / spread
            is_plain = chdtrc(freedom, ratio * freedom) < _STRETCHES_P
            is_large = length <= _SHORT_STRETCH and ratio > _LARGE_VARIANCE
            if ratio > _MATERIAL_VARIANCE and (is_plain or is_large):
                return True
    return False


def _clipped(values: Floats) -> Floats:
    """Return bounded scores of mean 0, which are all 0 where the values have no spread."""
    deviations = values - middle(values)
    if not 0 < (unit := spread_of_deviations(deviations)[0]) < math.inf:
        return np.zeros(len(values))
    scores: Floats = np.clip(deviations / unit, -2, 2)
    scores -= scores.mean()
    return scores


def score_dependence(scores: Floats, negative: bool, among: float = 1) -> str | None:
    """The same for bounded scores of mean 0.

    The lag-1 correlation finds short memory, and the variance of block means finds slow drift.
    """
    n, total = len(scores), float(np.einsum("i,i", scores, scores))
    if n < MIN_COUNT or not total:
        return None
    correlation = float(np.einsum("i,i", scores[1:], scores[:-1])) / total
    excess = abs(correlation + 1 / n) if negative else correlation + 1 / n
    if excess > max(raised(_CORRELATION_Z, among) / math.sqrt(n), _MATERIAL_CORRELATION):
        return f"autocorrelated ({correlation:.2f} at lag 1)"
    return "autocorrelated (their level drifts)" if drifts(scores, total, among) else None


def drifts(scores: Floats, total: float, among: float) -> bool:
    """Whether block means vary beyond chance. ``total`` is the sum of squares about the mean."""
    n = len(scores)
    blocks = scores[n % _BLOCKS :].reshape(_BLOCKS, -1)
    between = blocks.size * float(blocks.mean(axis=1).var())
    return bool(chdtrc(_BLOCKS - 1, between * (n - 1) / total) < _BLOCKS_P / among)


def correlation(first: Floats, second: Floats, among: int = 1) -> float:
    """Return the correlation of two samples taken in step, or 0 unless it is plain.

    >>> correlation(np.arange(100.0), -np.arange(100.0) ** 3) < -0.99
    True
    """
    if len(first) < 2:
        return 0.0
    found = float(_ranks(first) @ _ranks(second))
    least = max(raised(_PAIRED_Z, among) / math.sqrt(len(first)), _MATERIAL_PAIRING)
    return found if abs(found) >= least else 0.0


def _ranks(values: Floats) -> Floats:
    """Return the ranks, centred and of length 1, so that outliers feign no correlation."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (counts.cumsum() - (counts + len(values)) / 2)[codes]
    # A few events among zeros would coincide by chance far more often than the normal law says.
    if counts.max() > len(values) - 3 * math.sqrt(len(values)):
        return np.zeros(len(values))
    return ranks / math.sqrt(ranks @ ranks)


def raised(z: float, among: float) -> float:
    """Return a normal point that is passed at most 1/``among`` as often as ``z``."""
    return math.sqrt(z * z + 2 * math.log(among))
