"""The accumulator of the regression kind."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.kind import Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import Log
from streamci.core.validation import Refusal
from streamci.core.watching import FIRST_READING
from streamci.goal import Guard
from streamci.kinds.sequential.categories import Categories
from streamci.kinds.sequential.critical import limit_point
from streamci.kinds.sequential.fit import Bounds, Fit
from streamci.kinds.sequential.leastsquares import Ellipsoid, Factor
from streamci.kinds.sequential.linear import LinearFit
from streamci.kinds.sequential.plan import Plan
from streamci.kinds.sequential.spec import MAX_COLUMNS, RegressionSpec, max_rows
from streamci.kinds.sequential.staged import Staged
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.results.interval import Decision, Interval, check_level

# The degrees of freedom that a coefficient's variance needs for a stop. A balanced design has about
# n/3, so a short run needs only the given share of n. A joint interval has room to spare.
_LEAST_SUPPORT, _LEAST_JOINT_SUPPORT, _SUPPORT_SHARE = 10, 3, 1 / 6
# With fewer degrees of freedom than this, a variance is too rough to plan a large stage on.
_PLANNING_FREEDOM = 4
# With unequal variances, a variance that rests on r rows is taken to be (1 + this/r)² as large.
_MARGIN = 2


class Regression(Staged[RegressionSpec]):
    """Says how many runs you need to know the coefficients of a linear model.

    An observation is a response ``y`` and its predictors ``x``. The errors must be independent,
    but may differ in variance. The run goes in three stages.

    ``half_width`` is in the units of y. At the stop, the model's fitted values are within it of
    the true ones, in root mean square over the rows. The coefficients that satisfy this form an
    ellipsoid, and each interval spans one coefficient's range in it, so all of them hold together.

    >>> rng = np.random.default_rng(1)
    >>> fit = Regression(half_width=0.2, names=["dose"])
    >>> while not fit.decision.final:
    ...     dose = rng.uniform(0, 5, fit.report().details["collect"])
    ...     fit.update_many(x=dose, y=1 + 2 * dose + rng.normal(size=len(dose)))
    >>> [interval.name for interval in fit.decision.intervals]
    ['intercept', 'dose']
    >>> fit.ellipsoid().contains([1, 0])  # Might the dose have no effect?
    False

    Reference: Hlávka, Robust Sequential Methods (2000), section 6.1.
    """

    spec_class = RegressionSpec
    capacity = max_rows(1)

    @keywords_of(RegressionSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def ellipsoid(self, level: float | None = None) -> Ellipsoid | None:
        """Return the joint confidence region of the coefficients, or None while there is no fit.

        After a stop it is the final one. Before, or with ``joint=False``, it uses all the data.
        """
        level = self.spec.level if level is None else level
        check_level(level)
        self._flush()
        is_early = self.spec.anytime and self._n < FIRST_READING
        if self._final or self._fit.problem or is_early:
            return self._final
        return self._region(self._joint_point(level) * (self._fit.sigma / math.sqrt(self._n)))

    def _start(self) -> None:
        super()._start()

        self._categories = Categories(self.spec)
        self._width: int | None = None
        self._log = Log(np.float64, 1)
        self._factor = Factor()
        self._final: Ellipsoid | None = None
        if self.spec.names:
            self._set_width(len(self.spec.names))

    def _set_width(self, width: int) -> None:
        self._width, self.capacity = width, max_rows(width + len(self._categories))
        self._log = Log(np.float64, width + len(self._categories) + 1)
        self._plan.until = self.spec.least_size(
            len(self.spec.coefficients(width, self.spec.levels))
        )

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        widths = np.count_nonzero(~np.isnan(batch.numbers("x")), axis=1)
        refusals = [Refusal(widths > MAX_COLUMNS, f"x has more than {MAX_COLUMNS} numbers")]
        refusals += self._categories.undeclared(batch)
        yield from refusals
        accepted = ~np.logical_or.reduce([refusal.rows for refusal in refusals])
        width = int(widths[accepted.argmax()]) if self._width is None else self._width
        source = "--name gives" if self.spec.names else "the first row had"
        yield Refusal(widths != width, lambda row: f"x has length {widths[row]}; {source} {width}")
        accepted &= widths == width
        yield (overflow := self._categories.overflow(batch, accepted))
        limit = max_rows(width + len(self._categories))
        yield Refusal(
            np.cumsum(accepted & ~overflow.rows) > limit - self._n,
            f"the stream already holds its limit of {limit} observations",
        )

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        return len(row.get("x") or ()) == self._width and self._categories.knows(row)

    def _absorb(self, batch: Batch) -> None:
        x = batch.numbers("x")
        if self._width is None:
            self._set_width(int(np.count_nonzero(~np.isnan(x[0]))))
            self._plan_look()
        levels = self._categories.add(batch)
        self._log.extend(np.column_stack([x[:, : self._width], *levels, batch.numbers("y")]))

    def _whole(self, size: float) -> int:
        return math.floor(size)

    def _estimate(self) -> Fit:
        spec = self.spec
        width = int(not spec.categorical) if self._width is None else self._width
        names = spec.coefficients(width, self._categories.levels)
        linear = self._linear = LinearFit(spec, self._log.array, self._categories)
        problem = linear.solve(self._factor, names)
        if not problem and (absent := set(spec.named_targets) - set(names)):
            problem = note("target-unknown", name=min(absent), names=", ".join(names))
        if problem:
            return Fit(names, linear.estimates.tolist(), problem=problem)
        sigma, extents = linear.sigma, linear.extents
        if spec.uses_sandwich:
            sigma *= math.sqrt(linear.sandwich.variances[-1])
            own = linear.standard_errors() / (sigma / math.sqrt(self._n))
            # The ellipsoid has the shape that equal variances give it, which can be too thin for
            # a coefficient that rests on the noisy rows.
            share = limit_point(spec.level) / linear.sandwich.limit_point(spec.level)
            extents = np.maximum(extents, share * own) if spec.joint else own
        estimates, doubts = linear.estimates.tolist(), tuple(linear.doubts())
        return Fit(names, estimates, extents.tolist(), sigma, doubts=doubts)

    @property
    def _dimension(self) -> int:
        return len(self._fit.names) if self.spec.joint else 1

    def _joint_point(self, level: float) -> float:
        if self.spec.uses_sandwich:
            sandwich = self._linear.sandwich
            return sandwich.student_point(level) * self._widening(level, sandwich.axes)
        return self._usual_point(level, len(self._fit.names))

    def _student_point(self, level: float) -> float:
        return self._joint_point(level) if self.spec.joint else self._usual_point(level)

    def _limit_point(self) -> float:
        if self.spec.uses_sandwich and self.spec.joint:
            return self._linear.sandwich.limit_point(self.spec.level)
        return super()._limit_point()

    def _own_half_widths(self, level: float) -> Floats:
        linear = self._linear
        if self.spec.uses_sandwich:
            return linear.own_points(level) * self._widening(level) * linear.standard_errors()
        return self._usual_point(level) * linear.standard_errors()

    @np.errstate(all="ignore")
    def _describe(
        self, bounds: Bounds, level: float, method: str, notes: Sequence[Note]
    ) -> list[Interval]:
        """Add each coefficient's own interval, than which none may be narrower."""
        linear, intervals = self._linear, super()._describe(bounds, level, method, notes)
        errors, widths = linear.standard_errors(), self._own_half_widths(level)
        doubts = linear.own_doubts()
        for at, (estimate, (low, high)) in enumerate(zip(linear.estimates, bounds, strict=True)):
            own = [estimate - widths[at], estimate + widths[at]]
            item = replace(intervals[at], details={"standard_error": errors[at], "own": own})
            if self.spec.uses_sandwich:
                item = replace(item, low=min(low, own[0]), high=max(high, own[1]))
                if doubt := doubts[at]:
                    item = replace(item, status="unreliable", notes=(doubt.reason, *item.notes))
            intervals[at] = item
        return intervals

    def _deviations(self) -> Floats:
        return self._linear.residuals()

    def _pivots(self, studentized: bool) -> Floats:
        return self._linear.pivots(self._random())

    @property
    def _targeted(self) -> list[int]:
        return [at for at, name in enumerate(self._fit.names) if self._goal.target(name)]

    def _is_erratic(self, critical: float) -> bool:
        freedom = self._linear.sandwich.freedom[self._targeted].min()
        is_thin = self.spec.uses_sandwich and freedom < _PLANNING_FREEDOM
        return is_thin or super()._is_erratic(critical)

    def _lacks(self) -> Iterator[Guard]:
        for name, levels in self._categories.levels.items():
            if len(levels) == 1:
                yield Guard(math.inf, f"{name} has had only one level: mix the levels' runs")
        wanted = _LEAST_JOINT_SUPPORT if self._dimension > 1 else _LEAST_SUPPORT
        least = max(1, min(wanted, self._n * _SUPPORT_SHARE))
        for at in self._targeted if self.spec.uses_sandwich else ():
            # A single row gets a more telling reason, from the interval itself.
            if self._linear.sandwich.support[at] < least and not self._linear.sandwich.is_alone[at]:
                name = self._fit.names[at]
                reason = f"too few rows bear on {name} to show how much they vary"
                yield Guard(math.inf, reason, holder=name)

    def _guards(self, d: float) -> Iterator[Guard]:
        if not self.spec.uses_sandwich:
            return
        n, fit, sandwich = self._n, self._fit, self._linear.sandwich
        excess = self._own_half_widths(self.spec.level) / (d * np.array(fit.extents))
        doubts = self._linear.own_doubts()
        for at in self._targeted:
            name = fit.names[at]
            if doubt := doubts[at]:
                yield replace(doubt, reason=f"{name}: {doubt.reason}", holder=name)
            if sandwich.is_unequal:
                reason = f"the errors differ in variance, and a few rows make up that of {name}"
                needed = n * (excess[at] * (1 + _MARGIN / sandwich.rows[at])) ** 2
                yield Guard(needed, reason, holder=name)
            yield Guard(
                n * excess[at] ** 2, f"the interval of {name} is still too wide", holder=name
            )

    def _region(self, radius: float) -> Ellipsoid:
        return Ellipsoid(np.array(self._fit.estimates), self._linear.root, radius)

    def _look(self) -> Decision:
        decision = super()._look()
        if decision.final and self.spec.anytime and self.spec.joint and not self._distrust:
            self._final = self._region(self._ordinary_radius(self.spec.level))
        return decision

    def _assess(self) -> Decision:
        decision = super()._assess()
        if not decision.final or decision.verdict == "fail":
            # The target may be met while a claim is not.
            self._final = None
        return decision

    def _stop(self, bounds: Bounds, d: float) -> Decision | None:
        stop = super()._stop(bounds, d)
        if stop and self.spec.joint:
            self._final = self._region(d)
        return stop

    @np.errstate(all="ignore")
    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        notes, details = super()._remarks(intervals)
        region = self.ellipsoid(intervals[0].level) if intervals else None
        shown = region and {
            "centre": region.centre,
            "matrix": region.matrix,
            "radius": region.radius,
            "provisional": self._final is None,
        }
        notes = [*notes, *self._categories.notes()]
        if region and len(intervals) > 1:
            notes.append(note("intervals-joint" if self.spec.joint else "intervals-separate"))
        own = {"joint": self.spec.joint, "levels": self._categories.levels, "ellipsoid": shown}
        return notes, {**details, **own}

    def _state(self) -> Snapshot:
        state = Snapshot(self._plan.to_dict())
        if self._n:
            state.logs.update(self._categories.logs(), rows=self._log.array)
        if final := self._final:
            state.arrays.update(centre=final.centre, root=final.root, d=np.array([final.radius]))
        return state

    def _load(self, state: Snapshot) -> None:
        if self._n:
            rows = state.logs["rows"]
            count, width = rows.shape[0], rows.shape[1] - len(self._categories) - 1
            fits = (not self._categories) <= width <= MAX_COLUMNS and self._width in (None, width)
            if rows.ndim != 2 or not fits or count != self._n or rows.dtype != np.float64:
                raise ValueError("its rows do not match its count and names")
            self._set_width(width)
            self._log = Log.of(rows)
            self._categories.load(state.logs, rows)
        self._plan = Plan.from_dict(state.meta)
        has_region = self.spec.has_precision and self.spec.joint and self._stopped
        if self._decision and has_region and self._decision.verdict != "fail":
            size, arrays = len(self._decision.intervals), state.arrays
            centre, root = arrays["centre"].reshape(size), arrays["root"].reshape(size, size)
            self._final = Ellipsoid(centre, root, float(arrays["d"][0]))
