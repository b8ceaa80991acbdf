"""The intervals of a report: confidence sequences that share the level among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamci.caching import cached_property
from streamci.goal import reach
from streamci.kinds.arms.checks import Checks
from streamci.kinds.arms.estimates import (
    LEAST_EVENTS,
    LEAST_VALUES,
    Estimates,
    differences,
    means,
    means_beside,
    ratios,
)
from streamci.kinds.arms.spec import ArmsSpec
from streamci.kinds.arms.store import Store
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.binomial import sequence_bounds
from streamci.results.interval import Interval, Status

_SURE_OF_BINARY = 10
"""Values count as 0 or 1 by nature once there are so many of each, and no other."""

_LEAST_ALPHA = 1e-15


class Reading:
    """The state at one moment. Half of the error rate goes to the means, half to comparisons.

    Unless they are ``joint``, each interval has the whole error rate to itself. ``shared_variance``
    is that of an error in all the values alike, which leaves their differences alone.
    """

    def __init__(
        self,
        spec: ArmsSpec,
        store: Store,
        arms: Sequence[str],
        checks: Checks,
        level: float,
        joint: bool = True,
        shared_variance: float = 0.0,
    ) -> None:
        self.spec, self.store, self.arms, self.checks, self.level = spec, store, arms, checks, level
        self.alpha = max(1 - level, _LEAST_ALPHA * 4 * len(arms))
        self.names, self._means = spec.names(arms), means(store.moments)
        self._joint, self._shift = joint, shared_variance / store.unit / store.unit

    @property
    def measure(self) -> Callable[[Interval], float | None]:
        """Gives the half-width to hold against a target."""
        return reach

    def leads(self, behind: Ints, ahead: Ints) -> Estimates:
        """Return by how much each arm of ``ahead`` exceeds the one of ``behind``."""
        return differences(self.store, behind, ahead)

    def _share(self, among: int) -> float:
        """Return the error rate of one of so many means, or of so many comparisons."""
        return self.alpha / 2 / among if self._joint else self.alpha

    @cached_property
    def exact(self) -> Floats | None:
        """For values of 0 and 1, a row of lower and one of upper bounds that assume nothing."""
        counts = self._means.count
        ones = np.rint(self._means.value * counts) if self.store.is_binary else 0 * counts
        if min(ones.sum(), (counts - ones).sum()) < _SURE_OF_BINARY:
            return None
        level = 1 - self._share(len(counts))
        shares = zip(ones.astype(int).tolist(), counts.astype(int).tolist(), strict=True)
        tightest = self.spec.anytime_n and -(-self.spec.anytime_n // 2)
        bounds = [
            sequence_bounds(s, n, level, "both", tightest) if n else (0, 1) for s, n in shares
        ]
        return np.array(bounds).T

    def intervals(self) -> list[Interval]:
        """Return the means and then the comparisons, after checks that only take an ``ok`` away."""
        found = [_doubted(item, self.checks.of_arm(arm)) for arm, item in enumerate(self.own)]
        for at, item in enumerate(self.comparisons):
            second, is_paired = at % (len(self.arms) - 1) + 1, "pairs" in item.details
            found.append(_doubted(item, self.checks.of_difference(0, second, is_paired)))
        return found

    def waiting(self, *arms: int) -> Note | None:
        """Say what a comparison of these arms lacks, given that its ``leads`` are not ready."""
        return self.need(*arms)

    def need(self, *arms: int) -> Note:
        """Say what the first of these arms that has no bounds yet is waiting for."""
        arm = next(arm for arm in arms if not self._means.is_ready[arm])
        name, moments = self.arms[arm], self.store.moments
        if (count := int(moments.count[arm])) < LEAST_VALUES:
            return note("arm-too-few", arm=name, wanted=LEAST_VALUES, count=count)
        if not moments.changes[arm] or 2 * moments.changes[arm] >= count:
            return note("constant", subject=f"the values of arm {name!r}")
        events = math.ceil(moments.changes[arm] / 2)
        return note("arm-few-events", arm=name, wanted=LEAST_EVENTS, count=events)

    @cached_property
    def own(self) -> list[Interval]:
        """Each arm's own interval."""
        unit, names, found = self.store.unit, self.names["own"], []
        arms, by_size = np.arange(len(names)), np.argsort(-self._means.count, kind="stable")
        largest_other = np.where(arms == by_size[:1], by_size[:2][-1:], by_size[:1])
        moments = self.store.moments
        own = means_beside(moments, moments[largest_other], self.store.is_binary)
        own = own.shifted(self._shift)
        critical = own.critical(self._share(max(len(names), 2)), self.spec.anytime_n, arms=1)
        bounds = np.array([own.value + side * own.reach(critical, side) for side in (-1, 1)]) * unit
        for arm, name in enumerate(names):
            count, method = int(own.count[arm]), "anytime"
            value = own.value[arm] * unit if count else None
            details = {"arm": self.arms[arm], "n": count}
            item = Interval(name, value, None, None, self.level, method, details=details)
            if self.exact is not None and count >= LEAST_VALUES:
                found.append(bounded(replace(item, method="beta-binomial"), self.exact[:, arm]))
            elif own.is_ready[arm]:
                found.append(bounded(item, bounds[:, arm]))
            else:
                found.append(lacking(item, self.need(arm)))
        return found

    @cached_property
    def comparisons(self) -> list[Interval]:
        """The differences from the control, and then any ratios."""
        if len(self.arms) < 2:
            return []
        others, unit, counts = np.arange(1, len(self.arms)), self.store.unit, self._means.count
        gaps = differences(self.store, 0 * others, others)
        alpha = self._share(len(others) * (len(self.names) - 1))
        critical = gaps.critical(alpha, self.spec.anytime_n)
        bounds = np.array([gaps.value + s * gaps.reach(critical, s) for s in (-1, 1)]) * unit
        found = []
        for at, name in enumerate(self.names["difference"]):
            least, count = min(counts[0], counts[at + 1]), int(gaps.count[at])
            error = np.sqrt(gaps.variance[at]) * unit
            details = {"arm": self.arms[at + 1], "n": count, "standard_error": error}
            details |= {"pairs": count // 2} if gaps.is_paired[at] else {}
            method = "anytime-paired" if gaps.is_paired[at] else "anytime"
            value = gaps.value[at] * unit if least else None
            item = Interval(name, value, None, None, self.level, method, details=details)
            if gaps.is_ready[at]:
                found.append(bounded(item, bounds[:, at]))
            elif self.exact is not None and least >= LEAST_VALUES:
                exact = self.exact[:, at + 1] - self.exact[::-1, 0]
                found.append(bounded(replace(item, method="beta-binomial"), exact))
            else:
                found.append(lacking(item, self.need(0, at + 1)))
        if "ratio" not in self.names:
            return found
        table = np.array(ratios(self.store, gaps, alpha, self.spec.anytime_n, self._shift)).T
        for at, (name, row) in enumerate(zip(self.names["ratio"], table, strict=True)):
            gap = found[at]
            value = row[0] if gap.estimate is not None and np.isfinite(row[0]) else None
            details = {key: gap.details[key] for key in ("arm", "n", "pairs") if key in gap.details}
            item = Interval(name, value, None, None, self.level, "anytime-fieller", details=details)
            if not gaps.is_ready[at]:
                found.append(lacking(item, self.need(0, at + 1)))
            elif np.isnan(row).any():
                found.append(lacking(item, note("control-near-zero")))
            else:
                found.append(bounded(item, row[1:]))
        return found


def bounded(item: Interval, bounds: Floats) -> Interval:
    return replace(item, low=bounds[0], high=bounds[1])


def lacking(item: Interval, need: Note) -> Interval:
    return replace(item, status="insufficient", notes=(need,))


def _doubted(item: Interval, doubts: Sequence[Note]) -> Interval:
    if not doubts:
        return item
    status: Status = "insufficient" if item.status == "insufficient" else "unreliable"
    return replace(item, status=status, notes=(*doubts, *item.notes))
