"""Checks of what the intervals assume. Each runs when it is first asked for."""

from collections.abc import Sequence

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.arms.spec import ArmsSpec
from streamci.kinds.arms.store import Store
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import (
    DEPENDENCE_REMEDY,
    Trace,
    correlation,
    dependence,
    pooled_dependence,
)

_MATERIAL_REPEATS = 0.02


class Checks:
    """``rested`` holds, for each arm, the count at which it first left the active ones."""

    def __init__(
        self, spec: ArmsSpec, store: Store, arms: Sequence[str], rested: Sequence[int]
    ) -> None:
        self._spec, self._store, self._arms, self._rested = spec, store, arms, rested
        self._by_arm: dict[int, list[str]] = {}

    def of_arm(self, arm: int) -> list[str]:
        """Return the doubts about an arm's mean."""
        if arm not in self._by_arm:
            found = self._dependence(_windows(self._store.traces[arm]))
            subject = f"the values of arm {self._arms[arm]!r}"
            self._by_arm[arm] = self._repeats or _dependent(subject, found) or self._in_all_arms
        return self._by_arm[arm]

    def of_difference(self, first: int, second: int, is_paired: bool) -> list[str]:
        """Return the doubts about a comparison. What a pair shares is harmless to it."""
        if is_paired:
            found = self._dependence(self._paired_windows(first, second))
            subject = f"the differences of {self._both(first, second)}"
            return self._repeats or _dependent(subject, found) or self._in_all_pairs
        doubts = self._drift(first, second) + (self.of_arm(first) or self.of_arm(second))
        if (together := self.unused_pairs(first, second)) < 0:
            doubts.append(
                f"arms {self._both(first, second)} move against each other (correlation"
                f" {together:.2f}), so the interval is too narrow: give the field pair, or --paired"
            )
        return doubts

    def unused_pairs(self, first: int, second: int) -> float:
        """Return the correlation of two arms' values in their order of arrival, if it is plain."""
        one, other = self._store.traces[first], self._store.traces[second]
        if self._store.pairs.count:
            return 0.0
        if len(one.whole) == one.count and len(other.whole) == other.count:
            size = min(one.count, other.count)
            return correlation(one.whole[:size], other.whole[:size], len(self._arms) - 1)
        start = max(one.count - len(one.latest), other.count - len(other.latest))
        size = max(min(one.count, other.count) - start, 0)
        windows = (t.latest[start - t.count + len(t.latest) :][:size] for t in (one, other))
        return correlation(next(windows), next(windows), len(self._arms) - 1)

    def _both(self, first: int, second: int) -> str:
        return " and ".join(repr(self._arms[arm]) for arm in sorted((first, second)))

    def _dependence(self, windows: Sequence[Floats]) -> str | None:
        found = (dependence(window, False, len(self._arms)) for window in windows)
        return next(filter(None, found), None)

    def _paired_windows(self, first: int, second: int) -> list[Floats]:
        tables = _windows(self._store.pairs.matched.trace)
        gaps = (table[:, second] - table[:, first] for table in tables)
        return [window[~np.isnan(window)] for window in gaps]

    @cached_property
    def _in_all_arms(self) -> list[str]:
        found = pooled_dependence([trace.latest for trace in self._store.traces])
        return _dependent("the values within the arms", found)

    @cached_property
    def _in_all_pairs(self) -> list[str]:
        # No arm is used twice, which would make the windows depend on each other.
        windows = [self._paired_windows(arm - 1, arm)[0] for arm in range(1, len(self._arms), 2)]
        return _dependent("the differences within the pairs", pooled_dependence(windows))

    @cached_property
    def _repeats(self) -> list[str]:
        pairs = self._store.pairs
        if pairs.matched.repeats <= _MATERIAL_REPEATS * pairs.count:
            return []
        return [
            f"{pairs.matched.repeats:,} values have the arm and the pair of an earlier one, so they"
            " are not independent: send one value for each arm and pair, such as their mean"
        ]

    def _drift(self, first: int, second: int) -> list[str]:
        until = min(self._rested[first], self._rested[second])
        shares = self._spec.fixed_split and self._store.split.drift(first, second, until)
        if not shares:
            return []
        return [
            f"the split drifts: the share of {self._arms[second]!r} against {self._arms[first]!r}"
            f" went from {shares[0]:.1%} to {shares[1]:.1%}, so a change with time would pass for a"
            " difference. Use one stream for each split, or in a simulation --no-fixed-split"
        ]


def _windows(trace: Trace) -> list[Floats]:
    return [trace.latest] if trace.count <= trace.size else [trace.latest, trace.whole]


def _dependent(subject: str, found: str | None) -> list[str]:
    return [f"{subject} are {found}, but must be independent: {DEPENDENCE_REMEDY}"] if found else []
