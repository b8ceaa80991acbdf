"""The procedures of Hlávka, Robust Sequential Methods (2000), chapters 1 and 4."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamci.goal import Guard
from streamci.kinds.sequential import skew, ties
from streamci.kinds.sequential.cautions import caution
from streamci.kinds.sequential.critical import (
    limit_point,
    location_pivots,
)
from streamci.kinds.sequential.fit import Bounds
from streamci.kinds.sequential.live import LiveLocation
from streamci.kinds.sequential.proportion import Rule
from streamci.kinds.sequential.sizes import MAX_SIZE, cautious_step, earliest_stop, ideal_size
from streamci.kinds.sequential.staged import HOLDS_ZERO, TOO_TIED
from streamci.notes import note
from streamci.numerics.arrays import Floats
from streamci.results.interval import Decision

# benchmarks.coverage.sequential measures the effect of these constants.
# A value this many standard deviations out, met after the last stage was planned, redoes the plan.
_OUTLIER_SDS = 5
# The sign test is safe but its length is noisy, so it may exceed the target by this factor.
_SIGN_SLACK = 1.2


class PlannedLocation(LiveLocation):
    """Ends a run by a ``Plan``, which remembers the sizes that earlier looks have fixed."""

    def _start(self) -> None:
        super()._start()
        if self.spec.is_adaptive:
            return
        spec, target = self.spec, self._goal.target(self.spec.estimator)
        scale = None if spec.scale == "mad" else spec.scale
        absolute = target.half_width if target and not target.relative else None
        self._rule = Rule(target, spec.level, spec.side) if target and self._is_share else None
        if self._rule:
            self._plan.scale = 1.0
            self._plan.fix(max(spec.min_n or 1, self._rule.earliest_stop(0, 0)))
        elif not (spec.sigma_floor or spec.grows_first_stage):
            self._plan.fix(self._plan.until)
        elif absolute and (scale or spec.sigma_floor):
            self._plan.fix(max(self._plan.until, self._first_size(1, scale or 0.0, absolute)))

    def _whole(self, size: float) -> int:
        return math.floor(size) + 1

    def _pivots(self, studentized: bool) -> Floats:
        sample, count = self._scaled(), self.spec.replicates
        return location_pivots(sample.values, sample.estimator, studentized, count, self._random())

    def _advance(self) -> Decision | None:
        if self._rule:
            return self._apply_share_rule(self._rule)
        if self.spec.estimator == "median" and self._is_coarse(d := self._radius()):
            return self._apply_sign_test(d)
        return super()._advance() if self.spec.stages else self._apply_rule()

    def _first_size(self, dimension: int, scale: float, d: float) -> int:
        if self.spec.estimator == "median" and self._n and self._is_coarse(d):
            return 0
        return super()._first_size(dimension, scale, d)

    def _apply_share_rule(self, rule: Rule) -> Decision | None:
        n, plan, (share,) = self._n, self._plan, self._fit.estimates
        ones = round(n * share)
        if not rule.is_met(ones, n):
            plan.until, plan.needed = rule.next_look(ones, n), rule.forecast(ones, n)
            plan.obstacle = None
        elif self._fit.doubts:
            plan.put_off(n, self._fit.doubts[0])
        else:
            d = rule.half_width(ones, n)
            return self._stop([(max(0, share - d), min(1, share + d))], d)
        return None

    def _apply_sign_test(self, d: float) -> Decision | None:
        """Look after every quarter more, until the guard on ties allows the stop."""
        if d and not self._fit.doubts:
            stop = self._stop(self._fit.bounds(d), d)
            return stop and replace(stop, reason=f"the sign test keeps the median within {d:.3g}")
        self._plan.put_off(self._n, self._fit.doubts[0] if self._fit.doubts else HOLDS_ZERO)
        return None

    def _apply_rule(self) -> Decision | None:
        """Apply (1.4), (1.28) or the rule of section 1.2.2, and pass over hopeless counts."""
        n, plan, fit, spec = self._n, self._plan, self._fit, self.spec
        d, critical = self._radius(), limit_point(spec.level)
        if not d:
            plan.put_off(n, HOLDS_ZERO)
            return None
        if ideal_size(critical * fit.sigma, d) < 2 * n:
            if (found := self._critical()) is None:
                plan.put_off(n, fit.doubts[-1] if fit.doubts else TOO_TIED)
                return None
            critical = found
        plan.critical, plan.sigma, plan.obstacle = critical, fit.sigma, None
        bounds, deviation = fit.bounds(d), critical * fit.sigma
        if spec.procedure == "jureckova-sen":
            bounds = [self._score_bounds(critical)]
            deviation = (bounds[0][1] / 2 - bounds[0][0] / 2) * math.sqrt(n)
        ideal = ideal_size(deviation, d)
        if ideal > n:
            plan.needed = math.ceil(ideal) if ideal < MAX_SIZE else None
            plan.until = self._next_chance(ideal)
        elif fit.doubts or not deviation:
            plan.put_off(n, fit.doubts[0] if fit.doubts else "the interval has no width")
        else:
            return self._stop(bounds, d)
        return None

    def _next_chance(self, ideal: float) -> int:
        spec, target = self.spec, self._goal.target(self.spec.estimator)
        if spec.resamples:
            # Each bootstrap is slow, and its own noise would end the run early if tried often.
            return max(cautious_step(self._n, ideal), self._n + self._n // 50)
        if spec.estimator == "mean" and target and not target.relative:
            return earliest_stop(self._n, ideal)
        return cautious_step(self._n, ideal)

    @np.errstate(all="ignore")
    def _stop(self, bounds: Bounds, d: float) -> Decision | None:
        stop = super()._stop(bounds, d)
        if stop and (warning := caution(self.spec, self._log.array, self._fit, self._plan, d)):
            return replace(stop, intervals=(replace(stop.intervals[0], notes=(warning,)),))
        return stop

    def _guards(self, d: float) -> Iterator[Guard]:
        if self.spec.estimator == "median":
            yield from self._median_guards(d)
        elif self.spec.estimator == "huber":
            yield from self._huber_guards(d)
        elif self.spec.corrects_skew:
            yield from self._skew_guards(d)
            yield from self._tail_guards(d)

    def _median_guards(self, d: float) -> Iterator[Guard]:
        values, level, (median,) = self._log.array, self.spec.level, self._fit.estimates
        ((low, high),) = self._ordinary_bounds(level)
        if math.isinf(high - low) and np.isinf(values).any():
            yield Guard(math.inf, note("infinite-quantile"))
        if self._is_tied(d):
            if not ties.is_settled(values, median, d, level):
                yield Guard(math.inf, ties.UNSETTLED)
        elif self.spec.skew_correction:
            # Where the density slopes, a median that errs toward the peak also looks precise.
            needed = ideal_size((high / 2 - low / 2) * math.sqrt(self._n), _SIGN_SLACK * d)
            yield Guard(needed, "the median's exact interval is still well above the target")

    def _skew_guards(self, d: float) -> Iterator[Guard]:
        plan, level, standardized = self._plan, self.spec.level, self._standardized()
        assert plan.sigma
        unplanned = np.abs(standardized[plan.freedom + 1 :]) * (self._fit.sigma / plan.sigma)
        if self.spec.stages and unplanned.max(initial=0) > _OUTLIER_SDS:
            needed = ideal_size(self._student_point(level) * self._fit.sigma, d)
            yield Guard(needed, "the last stage met an outlier, so the size is planned again")
        needed = skew.size_for_skew(standardized, self._student_point(level), self._fit.sigma / d)
        yield Guard(needed, "the data look skewed, so the mean needs more values")
