"""The interval for one quantile, with its status and its comparison with the other intervals."""

import math
from dataclasses import dataclass, replace

from streamci.core.watching import critical_point
from streamci.goal import Target, allowed_half_width, reach
from streamci.kinds.grouped.formulas import count_for_bounds, margin, stopping_margin
from streamci.kinds.grouped.pool import Pool
from streamci.kinds.grouped.spec import GroupedSpec
from streamci.notes import Note, note
from streamci.numerics.quantiles import normal_point, quantile_rank
from streamci.results.formatting import rounded
from streamci.results.interval import Interval
from streamci.stopping import first_count

MIN_INFORMATION = 5
"""The least n·V, the variance of the count below the quantile, for the normal limit to serve."""

# A run can wait for its interval to close by chance, so a stop on a point allows this much less α.
# It can also wait for its interval to fall on one side of a gap, so the same holds near a gap.
_CLOSING = 20
# A gap is looked for within so many standard errors, but not among the last few values of a tail.
# It is there if the values reach further than this many times what an even density would give.
# benchmarks.coverage.tails measures the effect, with and without a gap.
_GAP_Z, _LAST_FEW, _UNEVEN = 4.5, 5, 1.3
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
            return self._lacking(None, note("no-data")), 0.0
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
        if lack := self._lack(interval, estimate, ties):
            return self._lacking(interval, lack), variance
        # At a value that many share, V may be tiny while the counts leave no doubt.
        information = max(variance, self._iid_variance) if iid.low == iid.high else variance
        if doubt := self._doubt(information):
            interval = replace(interval, status="unreliable", notes=(doubt,))
        elif interval.low == interval.high:
            return self._closed(interval, estimate, max(lower, information), stopping), information
        return replace(
            interval, notes=interval.notes + self._comparison(interval, fixed, iid)
        ), variance

    def for_stop(self, target: Target | None) -> tuple[Interval, float]:
        """Return the interval that a stop is judged by, and its V. Near a gap it is wider still."""
        interval, variance = self.interval(stopping=True)
        if not (target and interval.status == "ok" and interval.estimate is not None):
            return interval, variance
        allowed = allowed_half_width(target, interval.estimate)
        is_met = 0 < (reach(interval) or 0) <= allowed
        if not (is_met and self._is_near_gap(interval.estimate, variance, allowed)):
            return interval, variance
        wider = replace(self, level=self._sure_level).interval(stopping=True)[0]
        notes = wider.notes if wider.status != "ok" else (note("gap-widened"),)
        return replace(wider, level=self.level, notes=notes), variance

    def _is_near_gap(self, estimate: float, variance: float, allowed: float) -> bool:
        n = len(self.pool)
        for side in (-1, 1):
            rank = int(quantile_rank(n, self.probability + side * margin(variance, n, _GAP_Z)))
            far = self.pool.select(min(max(rank, _LAST_FEW), n - _LAST_FEW), side)
            if side * (far - estimate) > _UNEVEN * allowed * _GAP_Z / self._z(n):
                return True
        return False

    @property
    def _sure_level(self) -> float:
        return min(1 - (1 - self.level) / _CLOSING, 1 - 2**-53)

    @property
    def _iid_variance(self) -> float:
        return self.probability * (1 - self.probability)

    def _z(self, n: int) -> float:
        return critical_point(self.spec, self.level, n, math.inf)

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

    def _lacking(self, interval: Interval | None, lack: Note) -> Interval:
        interval = interval or Interval(self.name, None, None, None, self.level, self.spec.method)
        if interval.details.get("ties") == len(self.pool):
            interval = replace(interval, low=None, high=None, method=self.spec.method)
        return replace(interval, status="insufficient", notes=(lack,))

    def _lack(self, interval: Interval, estimate: float, ties: int) -> Note | None:
        pool, n = self.pool, len(self.pool)
        if math.isinf(estimate):
            return note("estimate-infinite", count=ties, total=n, value=estimate)
        if ties == n > 1:
            return note("constant", subject="the values")
        if interval.half_width is not None and ties < n:
            return None
        sides = {"lower": (interval.low, -math.inf), "upper": (interval.high, math.inf)}
        missing = {side: end for side, (bound, end) in sides.items() if bound is None}
        needed = first_count(lambda m: m >= count_for_bounds(self.probability, self._z(m)))
        for side, end in missing.items():
            below, at_most = pool.ranks(end)
            if at_most > below and n >= needed:
                return note("bound-infinite", side=side, count=at_most - below)
        return note("no-bound-yet", side=" or ".join(missing or sides), count=max(n + 1, needed))

    def _doubt(self, variance: float) -> Note | None:
        n = len(self.pool)
        if n * self._iid_variance < MIN_INFORMATION:
            needed = math.ceil(MIN_INFORMATION / self._iid_variance)
            return note("few-beyond-quantile", count=needed)
        if not variance:
            return note("groups-apart")
        if n * variance < MIN_INFORMATION:
            return note("groups-barely-overlap")
        return None

    def _closed(
        self, interval: Interval, point: float, variance: float, stopping: bool
    ) -> Interval:
        """Explain an interval that ties have shrunk to a point, or widen it if that may be luck."""
        pool, n = self.pool, len(self.pool)
        below, at_most = pool.ranks(point)
        sure = n * stopping_margin(variance, n, normal_point(self._sure_level))
        lowest, highest = (
            below + sure < n * self.probability,
            n * self.probability + sure <= at_most,
        )
        if not stopping or (lowest and highest):
            closed = note("closed-on-ties", count=at_most - below, below=below, above=n - at_most)
            return replace(interval, notes=(closed,))
        low, high = pool.select(max(below, 1), -1), pool.select(min(at_most + 1, n), 1)
        if low == high or math.isinf(low) or math.isinf(high):
            return replace(interval, status="unreliable", notes=(note("ties-by-chance"),))
        details = {**interval.details, "gain": None}
        return replace(interval, low=low, high=high, notes=(note("ties-widened"),), details=details)

    def _comparison(self, interval: Interval, fixed: Interval, iid: Interval) -> tuple[Note, ...]:
        if (gain := interval.details["gain"]) is None or self.spec.method == "iid":
            return ()
        if self.dispersion:
            if (_gain(fixed, interval) or 0) < _MATERIAL:
                return ()
            _, low, high = rounded(fixed)
            return (note("versus-fixed-sizes", low=low, high=high),)
        _, low, high = rounded(iid)
        change = f"{abs(gain):.0%} {'narrower' if gain > 0 else 'wider'} than"
        change = change if abs(gain) > 0.005 else "as wide as"
        return (note("versus-iid", comparison=change, low=low, high=high),)


def _gain(interval: Interval, other: Interval) -> float | None:
    """Return the share of the other interval's width that is saved."""
    if interval.half_width is None or not other.half_width:
        return None
    return 1 - interval.half_width / other.half_width
