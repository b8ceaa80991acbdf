"""Notices known stretches anywhere in an input, as in a file that was merged, trimmed or edited."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from streamci.transport.fingerprint import ODD, Hashes

_STRETCH, _LEAST_DISTINCT = 16, 12
"""The rows of a stretch, and how many of them must differ for chance to be ruled out."""
_DENSITY = 16
_HARMFUL_SHARE = 0.2
"""Runs may share less than this, as when they all start from the same state."""


class Overlap:
    """Picks a few stretches by their content, and looks them up among those of earlier inputs.

    The stretch that ends at row i is picked if its hash is in the lowest 16/i of the range. So two
    inputs pick many of the same, wherever these lie, and a billion rows leave about 300.
    """

    def __init__(self, ask: Callable[..., Any]) -> None:
        self._ask = ask
        self._recent = np.zeros(0, np.uint64)
        self.rows = 0
        self._repeated = Counter[str]()
        """By the label of the earlier input, about how many rows repeat it."""
        self._unstored: list[tuple[int, str]] = []

    def add(self, hashes: Hashes) -> None:
        """Follow more rows, given the hash of each."""
        picked = list(self._pick(np.append(self._recent, hashes), self.rows - len(self._recent)))
        self._recent = np.append(self._recent, hashes[-_STRETCH:])[1 - _STRETCH :]
        self.rows += len(hashes)
        labels = self._ask("HMGET", *(field for _, field in picked)) if picked else ()
        for (row, field), label in zip(picked, labels, strict=True):
            if label:
                self._repeated[label.decode()] += max(1, row // _DENSITY)
            else:
                self._unstored.append((row, field))

    def _pick(self, hashes: Hashes, before: int) -> Iterator[tuple[int, str]]:
        sums, width = hashes, 1
        while width < _STRETCH:
            sums, width = (
                sums[:-width] * np.uint64(pow(ODD, width, 2**64)) + sums[width:],
                2 * width,
            )
        first = before + _STRETCH
        for at in np.flatnonzero(sums <= np.uint64((2**64 - 1) * _DENSITY // first)).tolist():
            is_picked = int(sums[at]) * (first + at) < _DENSITY * 2**64
            if is_picked and len(set(hashes[at : at + _STRETCH].tolist())) >= _LEAST_DISTINCT:
                yield first + at, f"stretch {sums[at]:016x}"

    def store(self, rows: int, label: str) -> None:
        """Make the stretches known that lie within the first ``rows``, which the stream now has."""
        fields = [field for row, field in self._unstored if row <= rows]
        del self._unstored[: len(fields)]
        if fields:
            self._ask("HSET", *(part for field in fields for part in (field, label)))

    def repeats(self, least: int = _STRETCH) -> str | None:
        """Return the earlier input that much of this one repeats, if at least so many rows do."""
        is_harmful = self._repeated.total() >= max(least, _HARMFUL_SHARE * self.rows)
        return self._repeated.most_common(1)[0][0] if is_harmful else None
