"""The run of a fixed-width procedure, which is the same for a location and for a regression."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Self, TypeVar

import numpy as np
from scipy.special import chdtri

from streamci.core.accumulator import Accumulator
from streamci.core.kind import Remarks
from streamci.core.watching import FIRST_READING, unless_early
from streamci.goal import Evidence, Guard, Target, allowed_half_width
from streamci.kinds.sequential.critical import (
    MAX_RESAMPLE,
    bootstrap_point,
    limit_point,
    student_point,
)
from streamci.kinds.sequential.fit import Bounds, Fit
from streamci.kinds.sequential.plan import Plan
from streamci.kinds.sequential.sizes import MAX_SIZE, allowance, first_size, ideal_size
from streamci.kinds.sequential.staged_spec import StagedSpec
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.numerics.boundaries import boundary
from streamci.numerics.quantiles import spread
from streamci.results.interval import Decision, Interval
from streamci.stopping import next_look, reach_with_ties

S = TypeVar("S", bound=StagedSpec)

HOLDS_ZERO = "the interval holds zero, so a relative target cannot be met yet"
BEYOND_FLOATS = "the bounds are beyond floating point: rescale the data"
TOO_TIED = "too many values are tied for the bootstrap"
# One outlier among tight values can make a studentized point a hundred times Student's. Above this
# ratio the sample is doubled and tried again, since a size cannot be taken back.
_ERRATIC = 1.5


class Staged(Accumulator[S]):
    """Fixes each stage's size when the one before ends, from exactly the data up to there."""

    def _start(self) -> None:
        self._plan = Plan(self.spec.least_size(1))
        self._fitted: tuple[int, Fit] | None = None
        self._resampled: tuple[int, float] | None = None
        self._objector: str | None = None
        """The interval whose guard has put off the stop at this look."""

    @abstractmethod
    def _estimate(self) -> Fit:
        """Fit all the data so far."""

    @abstractmethod
    def _deviations(self) -> Floats:
        """Return the values whose spread is the scale."""

    @abstractmethod
    def _pivots(self, studentized: bool) -> Floats:
        """Return the bootstrap's draws of the error, in units of σ̂/√n."""

    @abstractmethod
    def _whole(self, size: float) -> int:
        """Round a size as the procedure does."""

    @abstractmethod
    def _lacks(self) -> Iterable[Guard]:
        """Return what the data lack for any stop."""

    @abstractmethod
    def _guards(self, d: float) -> Iterable[Guard]:
        """Return the reasons not to believe a planned stop with the radius ``d``."""

    @property
    def _dimension(self) -> int:
        """The number of estimates that the critical point must hold together."""
        return len(self._fit.names)

    @property
    def _fit(self) -> Fit:
        if self._fitted is None or self._fitted[0] != self._n:
            with np.errstate(all="ignore"):
                fit = self._estimate()
            doubts = [text for text in fit.doubts if self.checks_order or text.code != "dependent"]
            self._fitted = self._n, replace(fit, doubts=doubts)
        return self._fitted[1]

    @property
    def _stopped(self) -> bool:
        return self._decision is not None and self._decision.action == "stop"

    def _ordinary_radius(self, level: float) -> float:
        """Return the radius of the fixed-size region for normal errors."""
        return self._student_point(level) * (self._fit.sigma / math.sqrt(self._n))

    def _student_point(self, level: float) -> float:
        return self._usual_point(level, self._dimension)

    def _usual_point(self, level: float, dimension: int = 1) -> float:
        point = student_point(level, self._n - len(self._fit.names), dimension)
        return point * self._widening(level, dimension)

    def _widening(self, level: float, axes: float = 1) -> float:
        """Return the factor by which ``anytime`` raises a critical point."""
        if not self.spec.anytime:
            return 1.0
        n, tightest, freedom = self._n, self.spec.anytime_n, self._n - len(self._fit.names)
        point = boundary(level, n, tightest, axes=axes, freedom=freedom)
        # The default boundary allows for the error in σ̂ itself.
        return point / (
            limit_point(level, axes) if tightest else student_point(level, freedom, axes)
        )

    def _limit_point(self) -> float:
        return limit_point(self.spec.level, self._dimension)

    def _ordinary_bounds(self, level: float) -> Bounds:
        return self._fit.bounds(self._ordinary_radius(level))

    def _intervals(self, level: float) -> Sequence[Interval]:
        last = self._decision
        if last and self._stopped and (last.n, self.spec.level) == (self._n, level):
            return last.intervals
        return self._live(level)

    def _live(self, level: float) -> Sequence[Interval]:
        """Return the ordinary intervals on all the data so far."""
        if not self.spec.is_staged:
            method, notes = self.spec.ordinary_method, []
        elif self._stopped:
            method, notes = "all-data", [note("after-the-stop")]
        else:
            method, notes = "provisional", [note("provisional")]
        fit = self._fit
        if not fit.problem:
            return self._describe(self._ordinary_bounds(level), level, method, notes)
        estimates: Sequence[float | None] = fit.estimates or [None] * len(fit.names)
        return [
            Interval(name, estimate, None, None, level, method, "insufficient", (fit.problem,))
            for name, estimate in zip(fit.names, estimates, strict=True)
        ]

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        return [unless_early(item, self._n, self._first_reading) for item in self._intervals(level)]

    @property
    def _first_reading(self) -> int:
        return FIRST_READING

    def _describe(
        self, bounds: Bounds, level: float, method: str, notes: Sequence[Note]
    ) -> list[Interval]:
        fit = self._fit
        return [
            Interval(
                *(name, estimate, low, high, level, method),
                status="unreliable" if fit.doubts else "ok",
                notes=(*fit.doubts, *notes),
            )
            for name, estimate, (low, high) in zip(fit.names, fit.estimates, bounds, strict=True)
        ]

    def _radius(self, hopeful: bool = False) -> float:
        """Return d, the largest radius that meets every target; 0 if none does.

        A relative target makes d depend on the estimates. The early stages are ``hopeful``: they
        take the far end of each interval, lest an estimate near zero by chance fix a huge size.
        """
        return min(self._radii(hopeful).values())

    def _radii(self, hopeful: bool = False) -> dict[str, float]:
        fit, spec, radii = self._fit, self.spec, {}
        error, named = self._ordinary_radius(spec.level), self._goal.named
        for name, estimate, extent in zip(fit.names, fit.estimates, fit.extents, strict=True):
            size = abs(estimate) / extent
            size = size + error if hopeful else size if size > error else 0.0
            if target := self._goal.target(name):
                unit = extent if name in named or not spec.targets_region else 1.0
                radii[name] = allowed_half_width(target, size * unit) / unit
        return radii

    def _critical(self) -> float | None:
        """Return ξ at this count, or None where ties defeat the bootstrap."""
        spec, limit = self.spec, self._limit_point()
        if not spec.resamples:
            return self._student_point(spec.level) if spec.stages == 2 else limit
        if self._resampled is None or self._resampled[0] != self._n:
            with np.errstate(all="ignore"):
                point = bootstrap_point(self._pivots(spec.studentized), spec.level)
            # A resample smaller than the sample can miss the rare values that make up σ̂.
            self._resampled = self._n, max(point, limit) if self._n > MAX_RESAMPLE else point
        return self._resampled[1] if 0 < self._resampled[1] < math.inf else None

    def _next_look(self) -> int:
        if self.spec.anytime:
            return next_look(self._n, self._goal.min_n or self._first_reading)
        return self._plan.until

    def _look(self) -> Decision:
        return self._follow_plan() if self.spec.is_staged else super()._look()

    def _evidence(self) -> Iterable[Evidence]:
        spec, fit, targets = self.spec, self._fit, None
        if spec.targets_region and spec.half_width and not fit.problem:
            pairs = zip(fit.names, fit.extents, strict=True)
            targets = {name: Target(spec.half_width * unit, spec.relative) for name, unit in pairs}
            targets |= spec.named_targets
        guards = () if fit.problem else self._lacks()
        yield Evidence(self._current(spec.level), guards, reach_with_ties, targets)

    def _under(self, spec: S) -> Self:
        view = super()._under(spec)
        view._fitted = None
        return view

    def _follow_plan(self) -> Decision:
        n, plan = self._n, self._plan
        while plan.until <= n:
            self._objector = None
            if self._fit.problem:
                plan.put_off(n, self._fit.problem)
            elif plan.scale is None:
                self._end_pilot()
            elif stop := self._advance():
                plan.obstacle = None
                return stop
        return self._going_on(n, self._objector or self._tightest)

    @property
    def _tightest(self) -> str | None:
        """The interval whose target sets the size of the run, unless several do so alike."""
        radii = dict.fromkeys(filter(self._goal.target, self._fit.names), 0.0)
        if len(radii) > 1 and not self._fit.problem:
            radii = self._radii()
        names = [name for name, radius in radii.items() if radius == min(radii.values())]
        return names[0] if len(names) == 1 else None

    def _end_pilot(self) -> None:
        plan, spec = self._plan, self.spec
        if spec.scale == "mad":
            with np.errstate(all="ignore"):
                scale, plan.tied_pilot = spread(self._deviations())
            plan.scale = scale if 0 < scale < math.inf else self._fit.sigma
        else:
            plan.scale = spec.scale
        if not plan.sizes:
            size = self._first_size(self._dimension, plan.scale, self._radius(hopeful=True))
            plan.fix(max(self._n, size))
            if plan.until > self._n:
                self._forecast(self._limit_point() * self._fit.sigma)

    def _first_size(self, dimension: int, scale: float, d: float) -> int:
        """Return m of (4.79) or (6.7), or that of section 6.4, before any lower limit."""
        spec, point = self.spec, limit_point(self.spec.level, dimension)
        if spec.sigma_floor:
            return self._whole(ideal_size(point * spec.sigma_floor, d))
        return self._whole(first_size(point, scale, d, spec.gamma)) if spec.grows_first_stage else 0

    def _last_size(self, ideal: float) -> int:
        spec, dimension = self.spec, self._dimension
        if spec.adds_allowance:
            ideal += allowance(dimension, limit_point(spec.level, dimension) ** 2, spec.k)
        return self._whole(ideal)

    def _forecast(self, deviation: float) -> None:
        ideal = ideal_size(deviation, self._radius())
        self._plan.needed = self._last_size(ideal) if ideal < MAX_SIZE else None

    def _advance(self) -> Decision | None:
        """End the current stage: fix the next, put it off, or stop."""
        n, plan, fit = self._n, self._plan, self._fit
        assert self.spec.stages
        remaining = self.spec.stages - len(plan.sizes)
        if not remaining:
            return self._conclude()
        d = self._radius(hopeful=remaining > 1)
        if not d:
            plan.put_off(n, HOLDS_ZERO)
        elif (critical := self._critical()) is None:
            plan.put_off(n, fit.doubts[-1] if fit.doubts else TOO_TIED)
        else:
            ideal = ideal_size(critical * fit.sigma, d)
            size = self._whole(self.spec.k * ideal) if remaining > 1 else self._last_size(ideal)
            if size > 2 * n and self._is_erratic(critical):
                plan.put_off(n, "a few values sway the bootstrap too much to fix the next size")
                plan.until = 2 * n
                return None
            plan.fix(MAX_SIZE if ideal == MAX_SIZE else max(n, size))
            plan.critical, plan.sigma, plan.freedom = critical, fit.sigma, n - len(fit.names)
            self._forecast(critical * fit.sigma)
        return None

    def _is_erratic(self, critical: float) -> bool:
        return critical > _ERRATIC * self._student_point(self.spec.level)

    def _conclude(self) -> Decision | None:
        """Stop, unless the last stage has shown the plan to be plainly wrong."""
        n, plan, d = self._n, self._plan, self._radius()
        if self._fit.doubts or not d:
            plan.put_off(n, self._fit.doubts[0] if self._fit.doubts else HOLDS_ZERO)
            return None
        assert plan.critical and plan.sigma
        planned = ideal_size(plan.critical * plan.sigma, d)
        actual = ideal_size(self._ordinary_radius(self.spec.level) * math.sqrt(n), d)
        # The procedure allows for the chance error of σ̂: only one rarer than 1 in 10,000 counts.
        tolerance = max(1.5, plan.freedom / chdtri(plan.freedom, 1 - 1e-4))
        if plan.obstacle and actual > n:
            plan.put_off(n, "the interval is still too wide", self._whole(1.05 * actual))
        elif actual > tolerance * max(n, planned):
            obstacle = "the data of the last stage vary far more than those before"
            plan.put_off(n, obstacle, self._whole(1.05 * actual))
        elif not plan.obstacle and planned > 1.2 * (n + 1):
            obstacle = "the target has tightened with the estimates"
            plan.put_off(n, obstacle, self._whole(planned))
        else:
            return self._stop(self._fit.bounds(d), d)
        return None

    def _stop(self, bounds: Bounds, d: float) -> Decision | None:
        """Return the stop with these intervals, unless a guard puts it off."""
        faults = (Guard(math.inf, fault) for fault in self._distrust)
        with np.errstate(all="ignore"):
            guards = chain(faults, self._lacks(), self._guards(d))
            guard = next((guard for guard in guards if guard.needed > self._n), None)
        if guard:
            # A guard's count rests on a few extreme values, so it may at most double the run.
            needed = min(max(guard.needed, 1.05 * self._n), 2 * self._n)
            known = math.ceil(needed) if guard.needed < math.inf else None
            self._plan.put_off(self._n, guard.reason, known)
            self._objector = guard.holder
            return None
        if not all(-math.inf < low < high < math.inf for low, high in bounds):
            self._plan.put_off(self._n, BEYOND_FLOATS)
            return None
        intervals = self._describe(bounds, self.spec.level, self.spec.method, ())
        final = tuple(replace(item, details={**item.details, "d": d}) for item in intervals)
        return Decision("stop", self._n, self._n, "the precision target is met", final)

    @property
    def decision(self) -> Decision | None:
        """The stopping decision. Until it is final, its reason says how many more to collect."""
        last = self._decision
        if last is None or last.final or last.claims or not self.spec.is_staged:
            return super().decision
        return self._going_on(self.n, last.holder)

    def _going_on(self, n: int, holder: str | None) -> Decision:
        plan, limit = self._plan, self._goal.limit(self.capacity)
        needed = plan.needed and max(plan.needed, plan.until)
        return Decision("continue", n, needed, plan.advice(n, *limit), (), holder)

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        if not self._goal.is_judged:
            return (), {}
        plan, final = self._plan, self._decision is not None and self._decision.final
        collect = 0 if final else self._look_at - self._n
        if not self.spec.is_staged:
            return (), {"collect": collect}
        return plan.notes(), plan.details(self.spec.stages, collect)
