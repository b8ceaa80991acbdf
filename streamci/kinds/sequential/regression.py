"""The accumulator of the regression kind."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Remarks
from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import Log
from streamci.core.validation import Refusal
from streamci.kinds.sequential.critical import MAX_RESAMPLE, residual_pivots
from streamci.kinds.sequential.leastsquares import (
    Ellipsoid,
    Factor,
    augmented,
    dependent_column,
    inverse,
    lengths,
)
from streamci.kinds.sequential.plan import Plan
from streamci.kinds.sequential.spec import MAX_COLUMNS, RegressionSpec, max_rows
from streamci.kinds.sequential.staged import Bounds, Fit, Staged
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import WINDOW, dependence, windows
from streamci.results.interval import TOO_LARGE, Decision, Interval, check_level


class Regression(Staged[RegressionSpec]):
    """A confidence ellipsoid of fixed size for the coefficients of a linear model.

    ``half_width`` is its radius d in the units of y: the fitted values are within d of the true
    ones, in root mean square over the design. The intervals are the coefficients' extents in it,
    and so hold all at once. The errors must be independent, with one variance.

    >>> rng = np.random.default_rng(1)
    >>> fit = Regression(half_width=0.2, names=["dose"])
    >>> while not fit.decision.final:
    ...     dose = rng.uniform(0, 5, fit.report().details["collect"])
    ...     fit.update_many(x=dose, y=1 + 2 * dose + rng.normal(size=len(dose)))
    >>> [interval.name for interval in fit.decision.intervals], fit.ellipsoid().contains([1, 2])
    (['intercept', 'dose'], True)

    Reference: Hlávka, Robust Sequential Methods (2000), section 6.1.
    """

    spec_class = RegressionSpec
    capacity = max_rows(1)
    screened = ("x",)

    @keywords_of(RegressionSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def ellipsoid(self, level: float | None = None) -> Ellipsoid | None:
        """Return the ellipsoid of the stop; before it a provisional one, or None without a fit."""
        level = self.spec.level if level is None else level
        check_level(level)
        self._flush()
        if self._final or self._fit.problem:
            return self._final
        return self._region(self._ordinary_radius(level))

    def _start(self) -> None:
        super()._start()
        self._width = 0
        self._log = Log(np.float64, 1)
        self._factor = Factor()
        self._final: Ellipsoid | None = None
        # Of the latest fit: the coefficients about the origin, and a root of X′X/n.
        self._shifted = self._root = np.empty(0)
        if self.spec.names:
            self._set_width(len(self.spec.names))

    def _set_width(self, width: int) -> None:
        self._width, self.capacity = width, max_rows(width)
        self._log = Log(np.float64, width + 1)
        self._plan.until = self.spec.least_size(width + self.spec.intercept)

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        widths = np.count_nonzero(~np.isnan(batch.numbers("x")), axis=1)
        fitting = widths <= MAX_COLUMNS
        yield Refusal(~fitting, f"x has more than {MAX_COLUMNS} numbers")
        width = self._width or int(widths[fitting.argmax()])
        source = "--name gives" if self.spec.names else "the first row had"
        yield Refusal(widths != width, lambda row: f"x has length {widths[row]}; {source} {width}")
        limit = max_rows(width)
        yield Refusal(
            np.cumsum(widths == width) > limit - self._n,
            f"the stream already holds its limit of {limit} observations",
        )

    def _absorb(self, batch: Batch) -> None:
        x = batch.numbers("x")
        if not self._width:
            self._set_width(int(np.count_nonzero(~np.isnan(x[0]))))
            self._plan_look()
        self._log.extend(np.column_stack([x[:, : self._width], batch.numbers("y")]))

    def _whole(self, size: float) -> int:
        return math.floor(size)

    @property
    def _origin(self) -> Floats | None:
        # Measuring from the first row keeps the digits of columns far from zero, such as dates.
        return self._log.array[0] if self.spec.intercept else None

    def _estimate(self) -> Fit:
        n, names = self._n, self.spec.coefficients(self._width or 1)
        size = len(names)
        if n <= size:
            return Fit(names, problem=f"at least {size + 1} observations are needed")
        triangle = self._factor.of(self._log.array, self._origin)
        if not np.isfinite(lengths(triangle)).all():
            return Fit(names, problem=TOO_LARGE)
        if (column := dependent_column(triangle[:size, :size])) is not None:
            return Fit(
                names,
                problem=f"the design is rank-deficient: {names[column]} is constant or a"
                " combination of the columns before it; vary it or leave it out",
            )
        root, undo = triangle[:size, :size].copy(), inverse(triangle[:size, :size])
        self._shifted = undo @ triangle[:size, size]
        estimates = self._shifted.copy()
        if (origin := self._origin) is not None:
            estimates[0] += origin[-1] - origin[:-1] @ estimates[1:]
            undo[0] -= origin[:-1] @ undo[1:]
            root[0, 1:] += root[0, 0] * origin[:-1]
        self._root = root / math.sqrt(n)
        extents = lengths(undo.T) * math.sqrt(n)
        if not np.isfinite([estimates, extents, 1 / extents]).all():
            return Fit(names, problem=TOO_LARGE)
        sigma = abs(float(triangle[size, size])) / math.sqrt(n - size)
        if sigma and not (sigma * extents / n > 0).all():
            return Fit(names, problem=TOO_LARGE)
        return self._checked(Fit(names, estimates.tolist(), extents.tolist(), sigma), triangle)

    def _checked(self, fit: Fit, triangle: Floats) -> Fit:
        """Add what is wrong with a fit."""
        typical = lengths(triangle) / math.sqrt(self._n)
        if (origin := self._origin) is not None:
            typical[1:] += np.abs(origin)
        rounding = 1e-14 * (typical[-1] + typical[:-1] @ np.abs(self._shifted))
        if fit.sigma <= rounding:
            return replace(fit, problem="the fit is exact, so its precision is unknown")
        if absent := set(self.spec.named_targets) - set(fit.names):
            problem = f"--target names {min(absent)}; the coefficients are {', '.join(fit.names)}"
            return replace(fit, problem=problem)
        for rows in windows(self._n):
            if found := dependence(self._residuals(rows)):
                doubt = (
                    f"the residuals are {found}, but must be independent: check the model,"
                    " randomise the order of the runs, or use --kind series"
                )
                return replace(fit, doubts=(doubt,))
        return fit

    def _residuals(self, rows: slice) -> Floats:
        table = augmented(self._log.array[rows], self._origin)
        return np.asarray(table[:, -1] - table[:, :-1] @ self._shifted)

    def _deviations(self) -> Floats:
        starts = range(0, self._n, WINDOW)
        return np.concatenate([self._residuals(slice(at, at + WINDOW)) for at in starts])

    def _pivots(self, studentized: bool) -> Floats:
        rng, rows = self._random(), self._log.array
        if self._n > MAX_RESAMPLE:
            rows = rows[rng.choice(self._n, MAX_RESAMPLE, replace=False)]
        basis = np.linalg.qr(augmented(rows, self._origin)[:, :-1])[0]
        residuals = self._deviations() / self._fit.sigma
        return residual_pivots(basis, residuals, studentized, self.spec.replicates, rng)

    def _region(self, radius: float) -> Ellipsoid:
        return Ellipsoid(np.array(self._fit.estimates), self._root, radius)

    def _stop(self, bounds: Bounds, d: float) -> Decision | None:
        if stop := super()._stop(bounds, d):
            self._final = self._region(d)
        return stop

    @np.errstate(all="ignore")
    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        notes, details = super()._remarks(intervals)
        region = self.ellipsoid(intervals[0].level)
        shown = region and {
            "centre": region.centre,
            "matrix": region.matrix,
            "radius": region.radius,
            "provisional": not self._stopped,
        }
        return notes, {**details, "ellipsoid": shown}

    def _state(self) -> Snapshot:
        state = Snapshot(self._plan.to_dict())
        if self._n:
            state.logs["rows"] = self._log.array
        if final := self._final:
            state.arrays.update(centre=final.centre, root=final.root, d=np.array([final.radius]))
        return state

    def _load(self, state: Snapshot) -> None:
        if self._n:
            rows = state.logs["rows"]
            count, width = rows.shape[0], rows.shape[1] - 1
            shaped = rows.ndim == 2 and 0 < width <= MAX_COLUMNS and self._width in (0, width)
            if not shaped or count != self._n or rows.dtype != np.float64:
                raise ValueError("its rows do not match its count and names")
            self._set_width(width)
            self._log = Log.of(rows)
        self._plan = Plan.from_dict(state.meta)
        if self._stopped:
            size, arrays = self._width + self.spec.intercept, state.arrays
            centre, root = arrays["centre"].reshape(size), arrays["root"].reshape(size, size)
            self._final = Ellipsoid(centre, root, float(arrays["d"][0]))
