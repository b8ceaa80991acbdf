"""The stopping rule: precise by a raised critical value, long enough to know it, and ``ok``."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from streamci.core.faults import doubted
from streamci.goal import Evidence, Goal, Guard, Target, allowed_half_width
from streamci.kinds.series.inference.analysis import Analysis
from streamci.kinds.series.inference.intervals import intervals, outlines
from streamci.kinds.series.spec import SeriesSpec
from streamci.notes import note
from streamci.numerics.arrays import Floats, true_rows
from streamci.numerics.quantiles import normal_point
from streamci.results.interval import Interval
from streamci.stopping import next_look

_FAR = 4
# An interval that is narrower than this share of its target was not waiting for precision. If it
# held up the stop, that was through a guard or its status.
_NEAR_TARGET = 0.5


def look_after(n: int, first: int, needed: int | None) -> int:
    """Return the next look: they are 5% apart, but only every fourth is taken far from the stop.

    >>> look_after(1000, 100, 2000), look_after(1000, 100, 9000)
    (1050, 1214)
    """
    look = next_look(n, first)
    if n >= first and (needed or 0) > _FAR * n:
        for _ in range(3):
            look = next_look(look, first)
    return look


class Rule:
    """What a series lays before the goal at one look.

    ``empty`` are the intervals without any data. Those named in ``optional`` do not hold up the
    stop while they are constant, as long as something else varies.
    """

    def __init__(
        self,
        spec: SeriesSpec,
        goal: Goal,
        analyses: Sequence[Analysis],
        empty: Sequence[Interval],
        optional: set[str],
    ) -> None:
        self._level, self._goal, self._analyses, self._empty = spec.level, goal, analyses, empty
        names = [name for item in analyses for name in item.names] + [item.name for item in empty]
        wanted = {name: target for name in names if (target := goal.target(name)) or spec.ess}
        constant = {
            name for item in analyses for name in compress(item.names, item.is_constant.tolist())
        }
        if wanted.keys() - constant:
            wanted = {name: wanted[name] for name in wanted.keys() - (constant & optional)}
        self._judged = [item for item in analyses if not wanted.keys().isdisjoint(item.names)]
        self._widths, limits = dict[str, float](), dict[str, float]()
        for item in self._judged:
            self._widths |= zip(item.names, _widths(item).tolist(), strict=True)
            limits |= zip(item.names, _ess_widths(item).tolist(), strict=True)
        self._limits = limits
        self._targets = {k: own or Target(limits.get(k, math.inf)) for k, own in wanted.items()}

    def rough(self, n: int) -> Evidence:
        """Return the evidence without the costly checks, which can only take an ``ok`` away."""
        found = [one for item in self._judged for one in outlines(item, self._level)]
        sizes = self._targets, self._widths, self._limits
        guards = [guard for item in self._judged for guard in _guards(item, n, *sizes)]
        # Where the only target is an effective size, a half-width would explain nothing.
        is_by_size = not (self._goal.named or self._goal.common)
        return Evidence([*found, *self._empty], guards, self._width, self._targets, is_by_size)

    def final_intervals(self, holder: str | None) -> Iterator[Interval]:
        """Yield the fully checked intervals of a stop. ``holder`` held up the look before it.

        The stop came when the holder's error looked small enough, which favours an error that is
        too small. So that interval is its estimate ± its target. Any other with a target has its
        own width, which is at least the one that was held against the target, and at most that.
        An interval is not ``ok`` here unless its target has room for what a heavy tail holds back.
        """
        for item in self._analyses:
            pairs = zip(item.names, item.estimate.tolist(), strict=True)
            limits = np.array([self._half_width_range(*pair, holder) for pair in pairs]).T
            unseen = (
                item.unseen(True)
                if self._targets.keys() & item.names
                else np.zeros(len(item.names))
            )
            widths = np.array([self._widths.get(name, 0) for name in item.names]) + unseen
            limits[0] = np.where(unseen > 0, np.maximum(limits[0], widths), limits[0])
            found = intervals(item, self._level, limits)
            for row in true_rows((unseen > 0) & (widths > limits[1])):
                doubt = note("tail-not-met", shift=unseen[row])
                found[row] = doubted([found[row]], [doubt])[0]
            yield from found
        yield from self._empty

    def _half_width_range(
        self, name: str, estimate: float, holder: str | None
    ) -> tuple[float, float]:
        if name not in self._targets:
            return -math.inf, math.inf
        own = self._widths[name]
        allowed = min(allowed_half_width(self._targets[name], estimate), self._limits[name])
        return allowed if name == holder and own > _NEAR_TARGET * allowed else own, allowed

    def _width(self, interval: Interval) -> float | None:
        return self._widths.get(interval.name)


def _stop_level(analysis: Analysis) -> float:
    level = analysis.setting.own_level(analysis.spec.level)
    # A one-sided bound at 95% is one end of an interval at 90%.
    return level if analysis.spec.side == "both" else max(2 * level - 1, 0.5)


def _widths(analysis: Analysis) -> Floats:
    """Return the half-widths to hold against the targets."""
    spec, statistic, level = analysis.spec, analysis.statistic, _stop_level(analysis)
    if len(analysis.lacks) == len(analysis.names):
        return np.zeros(len(analysis.names))
    widths = analysis.stop_error(level) * statistic.unit
    if spec.anytime:
        below, above = analysis.distances(spec.level)
        widths = np.maximum(
            widths, {"lower": below, "upper": above}.get(spec.side, np.maximum(below, above))
        )
    return np.where(analysis.is_flat & (analysis.fit.error == 0), 0, widths)


def _ess_widths(analysis: Analysis) -> Floats:
    """Return the half-widths that ``ess`` independent values would give, or without it infinity."""
    if not analysis.spec.ess or len(analysis.lacks) == len(analysis.names):
        return np.full(len(analysis.names), math.inf)
    spread = analysis.statistic.unit * analysis.slope * np.sqrt(analysis.influence.variance)
    widths: Floats = normal_point(_stop_level(analysis)) * spread / math.sqrt(analysis.spec.ess)
    # A quantile deep inside ties has no spread, and meets this once its bounds have closed.
    return np.maximum(widths, math.ulp(0))


def _guards(
    analysis: Analysis,
    n: int,
    targets: Mapping[str, Target],
    widths: Mapping[str, float],
    limits: Mapping[str, float],
) -> Iterator[Guard]:
    """Yield the strongest objection of each sort among the analysis's variables."""
    names, ess = analysis.names, analysis.spec.ess
    rows = [row for row, name in enumerate(names) if name in targets and row not in analysis.lacks]
    if not rows:
        return

    def guard(row: int, factor: float, reason: str) -> Guard:
        needed = n + analysis.rows_to_grow(factor)
        prefix = f"{names[row]}: " if len(targets) > 1 else ""
        return Guard(math.inf if math.isnan(needed) else needed, prefix + reason, True, names[row])

    row = rows[analysis.shortfall[rows].argmax()]
    if not analysis.shortfall[row] <= 1:
        yield guard(row, analysis.shortfall[row], analysis.shortfall_note(row))
    if ess:
        sizes = analysis.effective_size
        ratios = np.array([widths[names[row]] for row in rows]) / [
            limits[names[row]] for row in rows
        ]
        factors = np.maximum(ess / sizes[rows], ratios**2)
        row = rows[factors.argmax()]
        reason = f"the effective size of {sizes[row]:,.0f} is not yet sure to be {ess:,.0f} or more"
        yield guard(row, factors.max(), reason)
