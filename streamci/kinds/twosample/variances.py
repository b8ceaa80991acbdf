"""Variances of a statistic T from its resampled values: Steland and Chang, sections 2 and 4.

The arguments hold changes, T on a resample less T on the whole.
"""

from typing import Protocol

import numpy as np

from streamci.numerics.arrays import Floats


class Resampler(Protocol):
    """Gives the changes of one statistic under each way of resampling."""

    def without_each(self) -> tuple[Floats, Floats]:
        """Delete each value of the first sample in turn, then each of the second."""

    def without_each_pair(self) -> Floats: ...

    def on_subsets(self, fraction: float, count: int) -> tuple[Floats, float]:
        """Delete random sets of d pairs, about ``fraction`` of all, and also return r/d."""

    def on_bootstraps(self, count: int) -> Floats:
        """Draw each sample anew from itself, with replacement."""


def jackknife(first: Floats, second: Floats) -> float:
    """Return (2.7) over n. The pseudo-values (2.6) are a constant less (n - 1) times a change."""
    n = len(first) + len(second)
    within = sum(len(changes) * changes.var(ddof=1) for changes in (first, second))
    return float(((n - 1) / n) ** 2 * within)


def pooled(*changes: Floats) -> float:
    """Return (n - 1)/n · Σ(T₋ᵢ - T̄)² over all deletions. On deleted pairs this is (2.13).

    >>> pooled(np.array([1.0, 0.0]), np.array([-1.0, 0.0]))
    1.5
    """
    together = np.concatenate(changes)
    return float((len(together) - 1) * together.var())


def delete_d(changes: Floats, kept_per_deleted: float) -> float:
    """Return r/d times the mean squared change: Corollary 2.1, on sampled subsets."""
    return float(kept_per_deleted * np.square(changes).mean())


def deleted_count(pairs: int, fraction: float) -> int:
    """Return d, which leaves at least the two pairs that a variance needs."""
    return min(max(round(fraction * pairs), 1), pairs - 2)
