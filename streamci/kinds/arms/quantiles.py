"""The intervals of a quantile of each arm, and of their differences and ratios.

The count of an arm's values below its true quantile is binomial, whatever their distribution. A
boundary for that count gives bounds by order statistics (Howard and Ramdas, 2022). For a
comparison, the two counts lie within a circle, and the bounds are the extremes along its edge.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.arms.estimates import LEAST_VALUES, LONG_ARM, Estimates
from streamci.kinds.arms.intervals import Reading, bounded, lacking
from streamci.kinds.arms.pairs import cell
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.boundaries import boundary
from streamci.numerics.ranks import RankSummary
from streamci.results.interval import Interval
from streamci.stopping import first_count, reach_with_ties

_METHOD = "anytime-ranks"
_ANGLES = np.linspace(0, math.pi / 2, 65)
# The corners of a staircase just outside a quarter of the circle.
_ACROSS, _ALONG = np.cos(_ANGLES[:-1]), np.sin(_ANGLES[1:])


class QuantileReading(Reading):
    @property
    def measure(self) -> Callable[[Interval], float | None]:
        return reach_with_ties

    @cached_property
    def exact(self) -> Floats:
        """A row of lower and one of upper bounds, which may be infinite."""
        alpha, arms = self._share(max(len(self.arms), 2)), range(len(self.arms))
        return np.array([self._ends(arm, self._point(alpha, self._count(arm))) for arm in arms]).T

    def leads(self, behind: Ints, ahead: Ints) -> Estimates:
        """A lead has no standard error, so that only the ``exact`` bounds decide."""
        found, own = super().leads(behind, ahead), np.nan_to_num(self._estimates)
        never = np.zeros(len(ahead), np.bool_)
        return replace(found, value=own[ahead] - own[behind], is_ready=never, is_paired=never)

    def waiting(self, *arms: int) -> Note | None:
        return next((self.need(arm) for arm in arms if self.own[arm].status != "ok"), None)

    def need(self, *arms: int) -> Note:
        (arm,) = arms
        return self._lack(arm, self._share(max(len(self.arms), 2)))

    @cached_property
    def own(self) -> list[Interval]:
        found = []
        for arm, name in enumerate(self.names["own"]):
            item = self._unbounded(name, self._estimates[arm], arm)
            is_ready = np.isfinite(self.exact[:, arm]).all() and self.store.moments.changes[arm]
            is_ready = is_ready and self._count(arm) >= LEAST_VALUES
            found.append(
                bounded(item, self.exact[:, arm]) if is_ready else lacking(item, self.need(arm))
            )
        return found

    @cached_property
    def comparisons(self) -> list[Interval]:
        families = [family for family in self.names if family != "own"]
        alpha = self._share(max(len(self.arms) - 1, 1) * len(families))
        return [
            self._compared(name, arm, family == "ratio", alpha)
            for family in families
            for arm, name in enumerate(self.names[family], 1)
        ]

    def _compared(self, name: str, arm: int, is_ratio: bool, alpha: float) -> Interval:
        apply = np.divide if is_ratio else np.subtract
        item = self._unbounded(name, apply(self._estimates[arm], self._estimates[0]), arm, 0)
        smaller = min((0, arm), key=self._count)
        radius = self._point(alpha, self._count(smaller), 2) * self._opposition(arm)
        base, own = self._ends(0, radius * _ACROSS), self._ends(arm, radius * _ALONG)
        is_ready = self._count(smaller) >= LEAST_VALUES and np.isfinite([base, own]).all()
        if not (is_ready and self.store.moments.changes[[0, arm]].any()):
            return lacking(item, self._lack(smaller, alpha, 2))
        if is_ratio and min(base.min(), own.min()) <= 0:
            return lacking(item, note("quantile-near-zero"))
        return bounded(item, np.array([apply(own[0], base[1]).min(), apply(own[1], base[0]).max()]))

    def _opposition(self, arm: int) -> float:
        """Return the factor on the radius for pairs whose values move against each other."""
        gaps = self.store.pairs.matched.differences[[cell(0, arm)]]
        apart = self.store.moments.variance[[0, arm]].sum()
        is_known = gaps.count[0] >= LEAST_VALUES and apart
        return math.sqrt(max(gaps.variance[0] / apart, 1)) if is_known else 1.0

    def _unbounded(self, name: str, value: float, *arms: int) -> Interval:
        details = {"arm": self.arms[arms[0]], "n": sum(map(self._count, arms))}
        estimate = value if math.isfinite(value) else None
        return Interval(name, estimate, None, None, self.level, _METHOD, details=details)

    def _lack(self, arm: int, alpha: float, axes: int = 1) -> Note:
        def suffices(n: int) -> bool:
            low, high = self._ranks(n, self._point(alpha, n, axes))
            return bool(low >= 1 and high <= n)

        name, count = self.arms[arm], self._count(arm)
        if suffices(count) and count >= LEAST_VALUES and not self.store.moments.changes[arm]:
            return note("constant", subject=f"the values of arm {name!r}")
        facts = {"arm": name, "stat": self.spec.statistic, "count": count}
        wanted = first_count(suffices, max(count + 1, LEAST_VALUES))
        return note("arm-too-few-for-quantile", **facts, wanted=wanted)

    def _point(self, alpha: float, n: int, axes: int = 1) -> float:
        tightest = self.spec.anytime_n and self.spec.anytime_n / 2
        return boundary(1 - alpha, n, tightest, axes=axes, freedom=math.inf, long_run=LONG_ARM)

    def _ranks(self, n: int, points: float | Floats) -> Floats:
        """Return the ranks so many standard errors below and above the quantile's.

        The binomial's longer tail lies towards the median, and that side is lengthened.
        """
        p = self._probability
        spread, lean = points * math.sqrt(n * p * (1 - p)), points**2 * (1 - 2 * p) / 6
        low, high = n * p - spread + np.minimum(lean, 0), n * p + spread + np.maximum(lean, 0)
        return np.array([np.ceil(low), np.floor(high) + 1])

    def _ends(self, arm: int, points: float | Floats) -> Floats:
        low, high = self._summaries[arm].between(self._ranks(self._count(arm), points))
        return np.array([low[0] * self.store.unit, high[1] * self.store.unit])

    def _count(self, arm: int) -> int:
        return int(self.store.moments.count[arm])

    @cached_property
    def _probability(self) -> float:
        assert self.store.ranks
        return self.store.ranks.probability

    @cached_property
    def _summaries(self) -> list[RankSummary]:
        assert self.store.ranks
        return list(map(self.store.ranks.of_arm, range(len(self.arms))))

    @cached_property
    def _estimates(self) -> Floats:
        """The least value of each arm that has the share P at or below it."""
        ranks = (max(math.ceil(len(own) * self._probability - 1e-9), 1) for own in self._summaries)
        found = [own.between(k)[1] for own, k in zip(self._summaries, ranks, strict=True)]
        return np.where(np.isfinite(found), found, np.nan) * self.store.unit
