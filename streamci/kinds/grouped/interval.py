"""The interval for one quantile, with its status and its comparison with the other intervals."""

import math
from dataclasses import dataclass, replace

from streamci.core.watching import critical_point
from streamci.kinds.grouped.formulas import count_for_bounds, margin, stopping_margin
from streamci.kinds.grouped.pool import Pool
from streamci.kinds.grouped.spec import GroupedSpec
from streamci.numerics.quantiles import normal_point, quantile_rank
from streamci.results.formatting import rounded
from streamci.results.interval import Interval
from streamci.stopping import first_count

MIN_INFORMATION = 5
"""The least n·V, the variance of the count below the quantile, for the normal limit to serve."""

# A run can wait for its interval to close by chance, so a stop on a point allows this much less α.
_CLOSING = 20
# A smaller difference in width changes the coverage by less than a point.
_MATERIAL = 0.05


@dataclass(frozen=True)
class Quantile:
    """The quantile τ = ``probability`` of a pool.

    ``dispersion`` is the variance of the groups' sizes, over that of independent draws of a group.
    """

    pool: Pool
    spec: GroupedSpec
    name: str
    probability: float
    level: float
    dispersion: float

    def interval(self, stopping: bool) -> tuple[Interval, float]:
        """Return (Q(τ - c), Q(τ + c)), and the variance V behind c.

        With ``stopping`` it is the wider interval that a stop is judged by.
        """
        pool, n = self.pool, len(self.pool)
        if not n:
            return self._lacking(None, "there are no values yet"), 0.0
        estimate = pool.select(int(quantile_rank(n, self.probability)))
        below, at_most = pool.ranks(estimate)
        ties = max(at_most - below, 1)
        lower, variance = fixed_variances = self._variances(estimate, ties)
        if self.dispersion:
            between = max(self._iid_variance - variance, 0)
            lower = variance = self._iid_variance + (self.dispersion - 1) * between
        interval = fixed = iid = self._between(estimate, "iid", stopping, self._iid_variance)
        if fixed_variances[1]:
            interval = fixed = self._between(estimate, self.spec.method, stopping, *fixed_variances)
        if self.dispersion:
            interval = self._between(estimate, "random-sizes", stopping, variance)
        gain = _gain(interval, iid) if variance else None
        details = {
            "variance": variance,
            "iid_variance": self._iid_variance,
            "iid_low": iid.low,
            "iid_high": iid.high,
            "fixed_low": fixed.low,
            "fixed_high": fixed.high,
            "gain": gain,
            "ties": ties,
        }
        interval = replace(interval, details=details)
        if note := self._lack(interval, estimate, ties):
            return self._lacking(interval, note), variance
        # At a value that many share, V may be tiny while the counts leave no doubt.
        information = max(variance, self._iid_variance) if iid.low == iid.high else variance
        if note := self._doubt(information):
            interval = replace(interval, status="unreliable", notes=(note,))
        elif interval.low == interval.high:
            return self._closed(interval, estimate, max(lower, information), stopping), information
        return replace(
            interval, notes=interval.notes + self._comparison(interval, fixed, iid)
        ), variance

    @property
    def _iid_variance(self) -> float:
        return self.probability * (1 - self.probability)

    def _z(self, n: int) -> float:
        return critical_point(self.spec, self.level, n)

    def _variances(self, estimate: float, ties: int) -> tuple[float, float]:
        """Return V for the lower and for the upper bound, if the groups' sizes are fixed."""
        if self.spec.method == "iid":
            return self._iid_variance, self._iid_variance
        pool, n = self.pool, len(self.pool)
        variance = pool.variance(estimate, self.probability, self.name)
        if ties <= max(1, n * margin(variance, n, self._z(n))):
            return variance, variance
        # The lower bound rules out values below the ties, where V can be far larger.
        limit = math.nextafter(estimate, -math.inf)
        return max(variance, pool.variance(limit, self.probability, (self.name, "below"))), variance

    def _between(self, estimate: float, method: str, stopping: bool, *variances: float) -> Interval:
        """Return the interval for one V, or for one at each end. An infinite end is left open."""
        n, margin_for = len(self.pool), stopping_margin if stopping else margin
        points: list[float | None] = [estimate]
        for side, variance in (-1, variances[0]), (1, variances[-1]):
            end = self.probability + side * margin_for(variance, n, self._z(n))
            points.append(
                self.pool.select(int(quantile_rank(n, end)), side) if 0 < end < 1 else None
            )
        centre, low, high = (x if x is not None and math.isfinite(x) else None for x in points)
        return Interval(self.name, centre, low, high, self.level, method)

    def _lacking(self, interval: Interval | None, note: str) -> Interval:
        interval = interval or Interval(self.name, None, None, None, self.level, self.spec.method)
        if interval.details.get("ties") == len(self.pool):
            interval = replace(interval, low=None, high=None, method=self.spec.method)
        return replace(interval, status="insufficient", notes=(note,))

    def _lack(self, interval: Interval, estimate: float, ties: int) -> str | None:
        pool, n = self.pool, len(self.pool)
        if math.isinf(estimate):
            return (
                f"{ties:,} of the {n:,} values are {estimate}, and so is this quantile: record"
                " their true size, or ask for a quantile further from them"
            )
        if ties == n > 1:
            return "all values are equal: values that vary are needed"
        if interval.half_width is not None and ties < n:
            return None
        sides = {"lower": (interval.low, -math.inf), "upper": (interval.high, math.inf)}
        missing = {side: end for side, (bound, end) in sides.items() if bound is None}
        needed = first_count(lambda m: m >= count_for_bounds(self.probability, self._z(m)))
        for side, end in missing.items():
            below, at_most = pool.ranks(end)
            if at_most > below and n >= needed:
                return (
                    f"the {side} bound is infinite, as are {at_most - below:,} of the values:"
                    " record their true size, or collect more"
                )
        return (
            f"there is no {' or '.join(missing or sides)} bound yet: about"
            f" {max(n + 1, needed):,} values are needed"
        )

    def _doubt(self, variance: float) -> str | None:
        n = len(self.pool)
        if n * self._iid_variance < MIN_INFORMATION:
            needed = math.ceil(MIN_INFORMATION / self._iid_variance)
            return f"few values lie beyond this quantile: collect at least {needed:,}"
        if not variance:
            return (
                "no group has values above the estimate as well as at or below it, so this is the"
                " iid interval: collect more, or use --method iid"
            )
        if n * variance < MIN_INFORMATION:
            return "the groups barely overlap at this quantile: collect more, or use --method iid"
        return None

    def _closed(
        self, interval: Interval, point: float, variance: float, stopping: bool
    ) -> Interval:
        """Explain an interval that ties have shrunk to a point, or widen it if that may be luck."""
        pool, n = self.pool, len(self.pool)
        below, at_most = pool.ranks(point)
        z = normal_point(min(1 - (1 - self.level) / _CLOSING, 1 - 2**-53))
        sure = n * stopping_margin(variance, n, z)
        lowest, highest = (
            below + sure < n * self.probability,
            n * self.probability + sure <= at_most,
        )
        if not stopping or (lowest and highest):
            note = (
                f"the interval has closed on a value that {at_most - below:,} share, with"
                f" {below:,} below it and {n - at_most:,} above"
            )
            return replace(interval, notes=(note,))
        low, high = pool.select(max(below, 1), -1), pool.select(min(at_most + 1, n), 1)
        if low == high or math.isinf(low) or math.isinf(high):
            note = "ties fill the interval, but so far that may be chance: collect more"
            return replace(interval, status="unreliable", notes=(note,))
        note = "ties fill the interval, so it is widened to the nearest other values"
        details = {**interval.details, "gain": None}
        return replace(interval, low=low, high=high, notes=(note,), details=details)

    def _comparison(self, interval: Interval, fixed: Interval, iid: Interval) -> tuple[str, ...]:
        if (gain := interval.details["gain"]) is None or self.spec.method == "iid":
            return ()
        if self.dispersion:
            if (_gain(fixed, interval) or 0) < _MATERIAL:
                return ()
            _, low, high = rounded(fixed)
            return (f"for the groups in just the shares seen it is {low} to {high}: --sizes fixed",)
        _, low, high = rounded(iid)
        change = f"{abs(gain):.0%} {'narrower' if gain > 0 else 'wider'} than"
        return (
            f"{change if abs(gain) > 0.005 else 'as wide as'} the iid interval, {low} to {high}",
        )


def _gain(interval: Interval, other: Interval) -> float | None:
    """Return the share of the other interval's width that is saved."""
    if interval.half_width is None or not other.half_width:
        return None
    return 1 - interval.half_width / other.half_width
