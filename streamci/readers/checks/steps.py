"""Finds the rows that a job writes again after it resumes from a checkpoint, for ``--step``."""

import math
from collections.abc import Iterable

from streamci.readers.base.tally import Steps

_LEAP = 1.5


def first_visits(
    keys: Iterable[str], steps: Iterable[float], known: Steps
) -> tuple[list[bool], Steps]:
    """Return whether each row's step is new for its key, and the changes to make to ``known``.

    A job that is killed in the middle of a line may go on in that line, which joins the steps 29
    and 2500 into 292500. So a leap counts as reached only once a later step has passed it.

    >>> first_visits("aaaaaa", [20, 21, 20, 2221, 22, 23], {})[0]
    [True, True, False, True, True, True]
    """
    fresh, changes = [], Steps()
    for key, step in zip(keys, steps, strict=False):
        reached, leap = changes.get(key) or known.get(key) or (-math.inf, -math.inf)
        fresh.append(step > reached and step != leap)
        if fresh[-1]:
            is_leap = 0 < _LEAP * reached < step and not reached < leap < step
            changes[key] = (reached, step) if is_leap else (step, leap)
    return fresh, changes
