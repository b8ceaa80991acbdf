"""Takes out of the values the noise that a covariate from before the experiment explains."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.boundaries import boundary

_LEAST_EVENTS = 20
"""The values of each arm that must differ from the usual one, before a slope is fitted. Adjusted
values all differ, so the kind could no longer see that its events are few."""
_BALANCE_LEVEL = 0.999
_ROUNDING = 1e-20
_CLIP, _MOST_LEVERAGE = 3, 0.99


@dataclass(frozen=True)
class Adjusted:
    values: Floats
    shared_variance: float = 0.0
    """The covariate's mean is estimated too, and its error moves all the values alike."""
    notes: list[Note] = field(default_factory=list)
    doubts: list[Note] = field(default_factory=list)


@np.errstate(all="ignore")
def adjusted(values: Floats, covariate: Floats, name: str, groups: Ints, units: Ints) -> Adjusted:
    """Return y - θ(x - x̄), with the slope θ pooled within the groups.

    NaN stands for a missing value, and a missing x counts as x̄. Each residual is what it would be
    had its own point not helped to fit the slope, so that one huge point cannot explain itself.
    """
    rows = ~np.isnan(values)
    y, x, groups = values[rows], covariate[rows], np.unique(groups[rows], return_inverse=True)[1]
    if not len(y) or np.bincount(groups, y != np.median(y)).min() < _LEAST_EVENTS:
        return Adjusted(values)
    if np.isnan(x).all():
        return Adjusted(values, notes=[note("covariate-unused", covariate=name, cause="is empty")])
    x, counts = np.nan_to_num(x - np.nanmean(x)), np.bincount(groups)

    def within(column: Floats) -> Floats:
        deviations: Floats = column - (np.bincount(groups, column) / counts)[groups]
        return deviations

    dx, dy = within(x), within(y)
    # A covariate that is constant within each arm says nothing about the noise.
    total = float(dx @ dx) * (dx @ dx > _ROUNDING * (x @ x))
    slope, leverage = (dx @ dy / total, dx * dx / total) if total else (0.0, 0 * dx)
    residuals = within((dy - slope * dx) / (1 - np.minimum(leverage, _MOST_LEVERAGE)))
    # Only rounding errors would be left, and they would pass for a very precise difference.
    if total and residuals @ residuals < _ROUNDING * (dy @ dy):
        cause = "follows the values exactly"
        return Adjusted(values, notes=[note("covariate-unused", covariate=name, cause=cause)])
    found = values.copy()
    found[rows] = y - dy - slope * (x - dx) + residuals
    share = max(1 - residuals @ residuals / (dy @ dy), 0) if dy.any() else 0
    return Adjusted(
        found,
        float(slope**2 * x.var() / np.count_nonzero(np.bincount(units[rows]))),
        [note("covariate-used", covariate=name, share=share)],
        [note("covariate-differs", covariate=name)] * _is_unbalanced(x, groups),
    )


def _is_unbalanced(x: Floats, groups: Ints) -> bool:
    """Whether the groups' means differ by more than random assignment ever makes them."""
    scores, counts = np.clip(x / x.std(), -_CLIP, _CLIP), np.bincount(groups)
    sums = np.bincount(groups, scores - scores.mean())
    limit = boundary(_BALANCE_LEVEL, len(x), axes=max(len(counts) - 1, 1), freedom=math.inf)
    return bool((sums**2 / counts).sum() > limit**2 * scores.var())
