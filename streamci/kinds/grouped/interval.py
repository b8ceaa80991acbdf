"""The interval for one quantile, with its status and its comparison with the iid interval."""

import math
from dataclasses import replace

from streamci.kinds.grouped.formulas import (
    count_for_bounds,
    grouped_variance,
    margin,
    stopping_margin,
)
from streamci.kinds.grouped.pool import Pool
from streamci.kinds.grouped.runs import SortedRuns
from streamci.numerics.quantiles import quantile_rank
from streamci.results.formatting import rounded
from streamci.results.interval import Interval

MIN_INFORMATION = 5
"""The least n·V, the variance of the count below the quantile, for the normal limit to serve."""


def quantile_interval(
    pool: Pool, name: str, probability: float, level: float, method: str, stopping: bool = False
) -> tuple[Interval, float]:
    """Return (Q(τ - c), Q(τ + c)) for τ = ``probability``, and the variance V behind c.

    With ``stopping`` it is the wider interval that a stop is judged by.
    """
    n = len(pool)
    if not n:
        note = "there are no values yet"
        return Interval(name, None, None, None, level, method, "insufficient", (note,)), 0.0
    runs, margin_for = pool.sorted, stopping_margin if stopping else margin

    def bound(side: int, variance: float) -> float | None:
        end = probability + side * margin_for(variance, n, level)
        return runs.select(int(quantile_rank(n, end))) if 0 < end < 1 else None

    estimate = runs.select(int(quantile_rank(n, probability)))
    ties = runs.count(estimate) - runs.count(_just_below(estimate))
    variance = iid_variance = probability * (1 - probability)
    interval = iid = Interval(name, estimate, bound(-1, variance), bound(1, variance), level, "iid")
    if method != "iid":
        lower = variance = grouped_variance(pool.sizes(), pool.at_most(estimate, name), probability)
        if ties > max(1, n * margin(variance, n, level)):
            # The lower bound rules out values below the ties, where V can be far larger.
            below = pool.at_most(_just_below(estimate), (name, "below"))
            lower = max(variance, grouped_variance(pool.sizes(), below, probability))
        if variance:
            interval = replace(iid, low=bound(-1, lower), high=bound(1, variance), method=method)
    if ties == n:
        interval = replace(interval, low=None, high=None, method=method)
    gain = _gain(interval, iid) if variance else None
    details = {
        "variance": variance,
        "iid_variance": iid_variance,
        "iid_low": iid.low,
        "iid_high": iid.high,
        "gain": gain,
        "ties": ties,
    }
    interval = _assess(replace(interval, details=details), n, probability, variance, ties)
    if stopping and interval.half_width == 0 and n * variance >= MIN_INFORMATION:
        return _widen_to_neighbours(runs, interval, estimate), variance
    if gain is None or method == "iid":
        return interval, variance
    return replace(interval, notes=(*interval.notes, _comparison(iid, gain))), variance


def _widen_to_neighbours(runs: SortedRuns, interval: Interval, point: float) -> Interval:
    """Stretch an interval that ties have shrunk to a point, as far as the next values seen.

    A point says nothing about precision, but the step to the next value is an honest measure.
    """
    low = runs.select(max(runs.count(_just_below(point)), 1))
    high = runs.select(min(runs.count(point) + 1, len(runs)))
    note = "ties fill the interval, so it is widened to the nearest other values"
    details = {**interval.details, "gain": None}
    return replace(interval, low=low, high=high, status="ok", notes=(note,), details=details)


def _just_below(value: float) -> float:
    return math.nextafter(value, -math.inf)


def _gain(interval: Interval, iid: Interval) -> float | None:
    """Return the share of the iid interval's width that is saved."""
    if interval.half_width is None or not iid.half_width:
        return None
    return 1 - interval.half_width / iid.half_width


def _comparison(iid: Interval, gain: float) -> str:
    _, low, high = rounded(iid)
    change = f"{abs(gain):.0%} {'narrower' if gain > 0 else 'wider'} than"
    return f"{change if abs(gain) > 0.005 else 'as wide as'} the iid interval, {low} to {high}"


def _assess(interval: Interval, n: int, probability: float, variance: float, ties: int) -> Interval:
    iid_variance = probability * (1 - probability)
    if ties == n > 1:
        note = "all values are equal: values that vary are needed"
        return replace(interval, status="insufficient", notes=(note,))
    if interval.half_width is None:
        sides = {"lower": interval.low, "upper": interval.high}
        missing = " or ".join(side for side, bound in sides.items() if bound is None)
        needed = max(n + 1, math.ceil(count_for_bounds(probability, interval.level)))
        note = f"there is no {missing} bound yet: about {needed:,} values are needed"
        return replace(interval, status="insufficient", notes=(note,))
    if n * iid_variance < MIN_INFORMATION:
        needed = math.ceil(MIN_INFORMATION / iid_variance)
        note = f"few values lie beyond this quantile: collect at least {needed:,}"
    elif not variance:
        note = (
            "no group has values above the estimate as well as at or below it, so this is the iid"
            " interval: collect more, or use --method iid"
        )
    elif n * variance < MIN_INFORMATION:
        note = "the groups barely overlap at this quantile: collect more, or use --method iid"
    elif interval.low == interval.high:
        note = (
            f"{ties:,} values are tied at the estimate and leave the interval no width:"
            " record more digits"
        )
    else:
        return interval
    return replace(interval, status="unreliable", notes=(note,))
