"""Tells serial dependence from the differences between groups, which are no fault."""

from collections.abc import Iterable

import numpy as np

from streamci.kinds.grouped.runs import Groups
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import score_dependence


def dependence_within(windows: Iterable[tuple[Floats, Groups]]) -> str | None:
    """Describe clear dependence of values on earlier ones, of any group or of their own.

    >>> host = np.repeat([0, 1], 100).astype(np.int32)
    >>> noise = np.random.default_rng(1).normal(size=200)
    >>> dependence_within([(50 * host + noise, host)])
    >>> dependence_within([(noise.cumsum(), host)])[:14]
    'autocorrelated'
    """
    for values, groups in windows:
        order = np.argsort(groups, kind="stable")
        by_group = _scores(_finite(values)[order], groups[order])
        by_arrival = np.empty_like(by_group)
        by_arrival[order] = by_group
        for scores in (by_arrival, by_group):
            # A lone value and a constant group score 0, and would only feign a larger sample.
            if found := score_dependence(scores[scores != 0], negative=False):
                return found
    return None


def _finite(values: Floats) -> Floats:
    """Put the extreme finite values for infinite ones, so that a group has a mean."""
    finite = values[np.isfinite(values)]
    return np.clip(values, finite.min(), finite.max()) if len(finite) else np.sign(values)


@np.errstate(all="ignore")
def _scores(values: Floats, groups: Groups) -> Floats:
    """Return 1 above the mean of the value's group and else 0, less the group's share of ones.

    The rows of a group must be adjacent.
    """
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    sizes = np.diff(firsts, append=len(groups))

    def means(column: Floats) -> Floats:
        return (np.add.reduceat(column, firsts) / sizes).repeat(sizes)

    above = (values > means(values)).astype(np.float64)
    return above - means(above)
