"""Intervals that hold however often they are read, made from those for one reading."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from streamci.numerics.multipliers import mixture_boundary
from streamci.numerics.quantiles import normal_quantile
from streamci.results.interval import Interval

FIRST_READING = 30
"""Before this count a standard error is too rough to be trusted at every reading."""

# At a low level the bounds are so near the estimate that their distance is mostly noise.
_LEAST_LEVEL = 0.9


def withheld(interval: Interval, need: str) -> Interval:
    """Return the interval without its bounds, and with a note of what they ``need``."""
    notes = interval.notes if interval.status == "insufficient" else (f"--anytime needs {need}",)
    return replace(interval, low=None, high=None, status="insufficient", notes=notes)


def stretched(
    ordinary: Callable[[float], Sequence[Interval]], level: float, n: int, anytime_n: int
) -> list[Interval]:
    """Return the ``ordinary`` intervals with each side grown from z to the mixture boundary.

    Asking for them at a higher level would not do: the boundary can lie beyond any level that
    floating point can state, and beyond the last replicate of a bootstrap.
    """
    basis = max(level, _LEAST_LEVEL)

    def stretch(item: Interval) -> Interval:
        if n < FIRST_READING or (at := item.estimate) is None:
            return withheld(item, f"at least {FIRST_READING} observations")
        two_sided = item.half_width is not None
        z = normal_quantile((1 + basis) / 2 if two_sided else basis)
        factor = mixture_boundary(level, two_sided, n / anytime_n) / z
        low, high = (
            end if end is None else at + (end - at) * factor for end in (item.low, item.high)
        )
        return replace(item, low=low, high=high)

    return [stretch(replace(item, level=level)) for item in ordinary(basis)]
