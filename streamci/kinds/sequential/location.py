"""The accumulator of the sequential kind, and its default rule for when to stop."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.keywords import keywords_of
from streamci.core.kind import Remarks
from streamci.goal import Evidence, Guard, Target, allowed_half_width, reach
from streamci.kinds.sequential import precision
from streamci.kinds.sequential.cautions import caution
from streamci.kinds.sequential.critical import student_point
from streamci.kinds.sequential.plan import Plan, limit_warning
from streamci.kinds.sequential.planned import PlannedLocation
from streamci.kinds.sequential.precision import FIRST_LOOK, LEAST_COUNT, Margin, Precision
from streamci.kinds.sequential.proportion import Rule
from streamci.kinds.sequential.spec import MAX_OBSERVATIONS, SequentialSpec
from streamci.kinds.sequential.staged import BEYOND_FLOATS
from streamci.notes import note
from streamci.numerics.independence import MIN_COUNT, looks_ordered
from streamci.results.interval import Decision, Interval

# From this count on, the live interval of skewed values holds its level without the rule's margin.
_LIVE_HOLDS = 20


class Sequential(PlannedLocation):
    """Says how many independent runs you need for a mean, a median or a pass rate.

    Give the precision that you want, such as ``half_width``, and add values until the decision is
    final. ``report().details["collect"]`` says how many to add before the next check. The final
    interval is the estimate ± that precision, or narrower if the values are clearly more precise.
    For values that depend on their predecessors, use ``Series``.

    >>> rng = np.random.default_rng(1)
    >>> runs = Sequential(half_width=0.25)
    >>> runs.decision.reason
    'the data are first checked at n = 10; collect 10 more'
    >>> while not runs.decision.final:
    ...     runs.update_many(rng.normal(10, 2, runs.report().details["collect"]))
    >>> interval = runs.decision.intervals[0]
    >>> interval.low < 10 < interval.high, round(interval.half_width, 2)
    (True, 0.25)

    Reference for the procedures other than the default: Hlávka, Robust Sequential Methods (2000),
    chapters 1 and 4.
    """

    spec_class = SequentialSpec
    capacity = MAX_OBSERVATIONS

    @keywords_of(SequentialSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    @property
    def _adapts(self) -> bool:
        """Whether the default rule ends the run. It has no plan and no memory of earlier looks."""
        return self.spec.is_adaptive and not self.spec.anytime

    @property
    def decision(self) -> Decision | None:
        """The stopping decision. Until it is final, its reason says how many more to collect."""
        last = super().decision
        if last is None or last.final or not (self._adapts and self._goal.has_precision):
            return last
        warning = limit_warning(last.needed, *self._goal.limit(self.capacity))
        why = " for the next check" if (last.needed or 0) > self._look_at else ""
        reason = f"{last.reason}; collect {self._look_at - last.n:,} more{why}{warning}"
        return replace(last, reason=reason)

    @property
    def _earliest_look(self) -> int:
        if not self._adapts:
            return super()._earliest_look
        return min(self._goal.min_n or FIRST_LOOK, FIRST_LOOK)

    def _next_look(self) -> int:
        if not self._adapts:
            return super()._next_look()
        n, target = self._n, self._goal.target(self.spec.estimator)
        first = self._goal.min_n or FIRST_LOOK
        if self._is_share and target and not target.relative:
            rule = Rule(target, self.spec.level, self.spec.side)
            ones = int(np.count_nonzero(self._log.array))
            if not (n and rule.is_met(ones, n)):
                return max(first, rule.earliest_stop(ones, n))
        needed = self._decision.needed if self._decision else n
        if needed and self.spec.estimator == "median":
            # The sign test's interval is noisier than a standard error, and so is its forecast.
            # Its steps are shorter while the stop is far off, and about 8% near it.
            needed = max(math.isqrt(n * needed), n + n // 6)
        return max(first, precision.step_toward(n, needed))

    def _evidence(self) -> Iterable[Evidence]:
        if not self._adapts:
            return super()._evidence()
        with np.errstate(all="ignore"):
            return self._weigh()

    def _claim_evidence(self, level: float) -> Iterable[Evidence]:
        (evidence,) = super()._claim_evidence(level)
        # Exact bounds for a share need no spread.
        guards = [*(() if self._counts_ones else evidence.guards), *self._order_guards()]
        yield replace(evidence, guards=guards)

    def _order_guards(self) -> Iterator[Guard]:
        is_unchecked = self.checks_order and LEAST_COUNT <= self._n < MIN_COUNT
        if is_unchecked and looks_ordered(self._log.array):
            yield Guard(MIN_COUNT, note("looks-ordered"))

    def _weigh(self) -> list[Evidence]:
        """Return the live interval with what forbids a stop, and if nothing does, the final one."""
        n, target = self._n, self._goal.target(self.spec.estimator)
        (live,) = self._live(self.spec.level)
        if n < LEAST_COUNT:
            too_few = note("too-few", count=LEAST_COUNT, what="observations")
            return [Evidence([live], [Guard(LEAST_COUNT, too_few)], targets={})]
        if live.status == "insufficient" or target is None:
            return [Evidence([live])]
        d = allowed_half_width(target, self._fit.estimates[0])
        found = self._precision(live, target, d)
        guards = [found.guard] if found.guard.needed > n else list(self._checks(d))
        evidence = Evidence([live], guards, lambda _: found.usual)
        if any(guard.needed > n for guard in guards):
            return [evidence]
        return [evidence, replace(evidence, intervals=[self._final(live, found.own, d)])]

    def _precision(self, live: Interval, target: Target, d: float) -> Precision:
        n, spec, fit = self._n, self.spec, self._fit
        width = reach(live) or 0.0
        if self._counts_ones:
            rule = Rule(target, spec.level, spec.side)
            return precision.of_share(rule, round(n * fit.estimates[0]), n, width)
        if spec.estimator == "median" and self._is_tied(d):
            return precision.of_ties(self._log.array, fit.estimates[0], d, spec.level, width)
        margin = Margin.of(spec.estimator, self._standardized() if spec.corrects_skew else None)
        if spec.estimator == "median":
            usual = width if spec.skew_correction else live.half_width or 0.0
        else:
            usual = self._ordinary_radius(spec.level)
        return precision.with_margin(margin, usual, n, spec.level, d, self._unseen_at_stop)

    def _checks(self, d: float) -> Iterator[Guard]:
        """Yield the reasons to doubt an interval that looks precise enough."""
        yield from self._lacks()
        if self.spec.estimator == "huber":
            yield from self._huber_guards(d)
        yield from self._tail_guards(d)
        yield from self._order_guards()
        ((low, high),) = self._fit.bounds(d)
        if not -math.inf < low < high < math.inf:
            yield Guard(math.inf, BEYOND_FLOATS)

    def _final(self, live: Interval, own: float | None, d: float) -> Interval:
        """Return the estimate ± d, unless the interval has a narrower half-width of its ``own``."""
        spec, bounds = self.spec, self._fit.bounds(own or d)
        if own and (self._n >= _LIVE_HOLDS or self._counts_ones) and 0 < (reach(live) or 0) < d:
            bounds = self._ordinary_bounds(spec.level)
        is_plain_mean = spec.estimator == "mean" and not self._counts_ones
        warning = is_plain_mean and caution(spec, self._log.array, self._fit, self._plan, d)
        (final,) = self._describe(bounds, spec.level, spec.method, [warning] if warning else [])
        return replace(final, details={"d": d})

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        notes, details = super()._remarks(intervals)
        if not (self._adapts and self._decision and self._goal.has_precision):
            return notes, details
        # Programs that were written for the stages read these keys.
        plan = Plan(0, sizes=[self._decision.n if self._decision.final else self._look_at])
        if not self._fit.problem:
            with np.errstate(all="ignore"):
                plan.scale = self._spread() if self.spec.scale == "mad" else self.spec.scale
            plan.sigma = self._fit.sigma
            plan.critical = student_point(self.spec.level, max(self._n - 1, 1))
        return notes, {**plan.details(None, 0), "stage": 1, **details}
