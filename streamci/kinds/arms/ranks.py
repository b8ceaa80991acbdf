"""What each arm keeps for a quantile: a summary of its earlier values, and the latest ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.ranks import RankSummary

_BLOCK = 8192
"""An arm's values enter its summary at multiples of this count, so that chunking cannot matter."""

_DENSITY = 256


class Ranks:
    def __init__(self, probability: float) -> None:
        self.probability = probability
        self._arms: list[tuple[RankSummary, Floats]] = []

    def widen(self, arms: int) -> None:
        self._arms += [(RankSummary(), np.empty(0))] * (arms - len(self._arms))

    def reorder(self, places: Ints) -> None:
        self._arms = [self._arms[arm] for arm in places.argsort()]

    def add(self, arm: int, values: Floats) -> None:
        summary, latest = self._arms[arm]
        latest = np.append(latest, values)
        while len(latest) >= _BLOCK:
            summary, latest = self._merged(summary, latest[:_BLOCK]), latest[_BLOCK:]
        self._arms[arm] = summary, latest.copy()

    def of_arm(self, arm: int) -> RankSummary:
        """Return the summary of all the arm's values."""
        return self._merged(*self._arms[arm])

    def _merged(self, summary: RankSummary, values: Floats) -> RankSummary:
        if not len(values):
            return summary
        return summary.merged(np.sort(values), [self.probability], _DENSITY)

    def arrays(self) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for arm, (summary, latest) in enumerate(self._arms):
            found |= {f"ranks{arm}": summary.table, f"unranked{arm}": latest}
        return found

    def load(self, arrays: Mapping[str, Any], counts: Floats) -> None:
        self._arms = [
            (RankSummary.of(arrays[f"ranks{arm}"]), arrays[f"unranked{arm}"])
            for arm in range(len(counts))
        ]
        if [len(summary) + len(latest) for summary, latest in self._arms] != counts.tolist():
            raise ValueError("its ranks do not match its counts")
