"""Tells from the order of the labels whether design or chance sets the groups' sizes."""

import numpy as np
from scipy.special import chdtr, chdtrc

from streamci.kinds.grouped.runs import Groups
from streamci.numerics.arrays import Ints

_STRETCHES, _CLASSES = 32, 16
# Labels drawn at random must seldom pass for a design, even in a run that is looked at often.
_CHANCE = 1e-4
_REGULAR = 0.25
# Longer runs of one label are taken for a producer's batches, which say nothing about routing.
_LONGEST_BURSTS = 30


def is_by_design(groups: Groups, sizes: Ints) -> bool:
    """Whether the latest ``groups`` or the total ``sizes`` are plainly not drawn at random.

    >>> turns, drawn = np.arange(1000) % 8, np.random.default_rng(1).integers(8, size=1000)
    >>> [is_by_design(groups, np.bincount(groups)) for groups in (turns, np.sort(drawn), drawn)]
    [True, True, False]
    """
    if _take_turns(groups) or _are_even(sizes):
        return True
    statistic, freedom = _scatter(groups)
    regular = statistic < _REGULAR * freedom and chdtr(freedom, statistic) < _CHANCE
    # A label that holds most rows has long runs by chance, but then the stretches are alike.
    batched = len(groups) > _LONGEST_BURSTS * len(_runs(groups)) and burstiness(groups) > 2
    return bool(regular or batched)


def burstiness(groups: Groups) -> float:
    """Return how many times more the groups' sizes vary than if each label were drawn afresh.

    >>> drawn = np.random.default_rng(1).integers(8, size=1000)
    >>> burstiness(drawn), round(burstiness(drawn.repeat(5)))
    (1.0, 5)
    """
    statistic, freedom = _scatter(groups)
    return statistic / freedom if freedom and chdtrc(freedom, statistic) < 10 * _CHANCE else 1.0


def _runs(groups: Groups) -> Groups:
    return groups[np.flatnonzero(np.diff(groups, prepend=-1))]


def _take_turns(groups: Groups) -> bool:
    """Whether the groups come one after another, or three or more of them in rotation."""
    runs = _runs(groups)
    turns = np.unique(runs, return_counts=True)[1]
    if turns.max() == 1:
        return 4 * len(runs) <= 3 * len(groups) or len(groups) == 1
    return len(turns) > 2 and np.array_equal(runs[len(turns) :], runs[: -len(turns)])


def _are_even(sizes: Ints) -> bool:
    """Whether the sizes are more alike than chance would leave them."""
    mean = float(sizes.mean())
    # Groups that were never drawn are missing, which makes small random sizes look alike too.
    if mean < 5 and (np.ptp(sizes) > 1 or sizes.min() < 2):
        return False
    # The quarter allows for sizes being whole numbers.
    return bool(chdtr(len(sizes) - 1, len(sizes) * (sizes.var() + 0.25) / mean) < _CHANCE)


def _scatter(groups: Groups) -> tuple[float, int]:
    """Return Pearson's χ² of stretches of time against classes of groups, and its freedom."""
    stretches = min(_STRETCHES, len(groups) // _CLASSES)
    if stretches < 2:
        return 0.0, 0
    groups = groups[len(groups) % stretches :]
    # Numbers follow the order of first arrival, so many are scrambled to look like no rotation.
    classes = groups if groups.max() < _CLASSES else groups.astype(np.uint64) ** 2 % 1_000_003
    cells = (classes % _CLASSES).astype(np.int64).reshape(stretches, -1) * stretches
    cells += np.arange(stretches)[:, None]
    counts = np.bincount(cells.ravel(), minlength=_CLASSES * stretches).reshape(_CLASSES, -1)
    counts = counts[counts.any(axis=1)]
    statistic = stretches * float((counts.var(axis=1) / counts.mean(axis=1)).sum())
    return statistic, (len(counts) - 1) * (stretches - 1)
