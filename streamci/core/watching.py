"""The ``--anytime`` intervals, which stay valid however often they are read.

An ordinary interval is valid for one reading at a count that was fixed in advance. Widening it
from z standard errors to a boundary that grows slowly with the count makes it valid at all counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from streamci.notes import note
from streamci.numerics.boundaries import boundary
from streamci.numerics.quantiles import normal_point, normal_quantile
from streamci.results.interval import Interval
from streamci.spec import Spec

Ordinary = Callable[[float], Sequence[Interval]]
"""Gives the intervals for one reading at a level."""

FIRST_READING = 30
"""Before this count a standard error is too rough to be trusted at every reading."""

# At a low level the bounds are so near the estimate that their distance is mostly noise.
_LEAST_LEVEL = 0.9


def critical_point(spec: Spec, level: float, n: float, freedom: float | None = None) -> float:
    """Return how many standard errors each bound lies from the estimate, at the count ``n``.

    ``freedom`` is that of the variance, if it is not n - 1. It is infinite for a bound from ranks.
    """
    if not spec.anytime:
        return normal_point(level)
    return boundary(level, n, spec.anytime_n, freedom=freedom)


def unless_early(interval: Interval, n: int, first: int = FIRST_READING) -> Interval:
    """Return the interval, but with no bounds before the first reading."""
    if n >= first or interval.status == "insufficient":
        return interval
    notes = (note("too-few-for-anytime", count=first),)
    return replace(interval, low=None, high=None, status="insufficient", notes=notes)


def stretched(ordinary: Ordinary, level: float, n: int, anytime_n: int | None) -> list[Interval]:
    """Return the ``ordinary`` intervals with each side grown from z to the mixture boundary.

    Asking for them at a higher level would not do: the boundary can lie beyond any level that
    floating point can state, and beyond the last replicate of a bootstrap.
    """
    basis = max(level, _LEAST_LEVEL)

    def stretch(item: Interval) -> Interval:
        at, low, high = item.estimate, item.low, item.high
        if at is None:
            return item
        two_sided = item.half_width is not None
        z = normal_point(basis) if two_sided else normal_quantile(basis)
        growth = boundary(level, n, anytime_n, two_sided=two_sided) / z - 1
        # A biased estimate can lie outside its interval, and then that side must not shrink.
        low = None if low is None else low - growth * max(at - low, 0)
        high = None if high is None else high + growth * max(high - at, 0)
        return replace(item, low=low, high=high)

    return [unless_early(stretch(replace(item, level=level)), n) for item in ordinary(basis)]
