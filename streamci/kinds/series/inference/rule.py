"""The stopping rule: precise by a raised critical value, long enough to know it, and ``ok``."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from streamci.kinds.series.inference.analysis import Analysis
from streamci.kinds.series.inference.intervals import intervals, outlines
from streamci.kinds.series.spec import SeriesSpec
from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import normal_point
from streamci.results.interval import Decision, Interval
from streamci.spec import Target
from streamci.stopping import Guard, allowed_half_width, judge, next_look

_FAR = 4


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


def decide(
    spec: SeriesSpec,
    n: int,
    analyses: Sequence[Analysis],
    empty: Sequence[Interval],
    optional: set[str],
) -> Decision:
    """Return the decision at a look. At a stop, each interval is its estimate ± its target.

    ``empty`` are the intervals without any data. Those in ``optional`` hold up no stop while they
    are constant, as long as something else varies.
    """
    named, common = spec.named_targets, spec.target("")
    names = [name for item in analyses for name in item.names] + [item.name for item in empty]
    wanted = {name: target for name in names if (target := named.get(name, common)) or spec.ess}
    constant = {
        name for item in analyses for name in compress(item.names, item.is_constant.tolist())
    }
    if wanted.keys() - constant:
        wanted = {
            name: wanted[name] for name in wanted if name not in constant or name not in optional
        }
    judged = [item for item in analyses if not wanted.keys().isdisjoint(item.names)]
    widths, limits = dict[str, float](), dict[str, float]()
    for item in judged:
        widths |= zip(item.names, _widths(item).tolist(), strict=True)
        limits |= zip(item.names, _ess_widths(item).tolist(), strict=True)
    targets = {name: own or Target(limits.get(name, math.inf)) for name, own in wanted.items()}

    def judged_on(found: list[Interval], guards: Sequence[Guard] = ()) -> Decision:
        return judge(spec, n, [*found, *empty], lambda item: widths.get(item.name), guards, targets)

    rough = [one for item in judged for one in outlines(item, spec.level)]
    if (decision := judged_on(rough)).needed is None:
        return decision
    guards = [guard for item in judged for guard in _guards(item, n, targets, widths, limits)]
    if not (decision := judged_on(rough, guards)).final:
        if guards and not (named or common):
            # The only target is an effective size, so a half-width would explain nothing.
            return replace(decision, reason=max(guards, key=lambda guard: guard.needed).reason)
        return decision
    final = (intervals(item, spec.level, _at_targets(item, targets, limits)) for item in analyses)
    return judged_on([one for some in final for one in some], guards)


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
    return np.where(analysis.fit.error == 0, 0, widths)


def _ess_widths(analysis: Analysis) -> Floats:
    """Return the half-widths that ``ess`` independent values would give, or without it infinity."""
    if not analysis.spec.ess or len(analysis.lacks) == len(analysis.names):
        return np.full(len(analysis.names), math.inf)
    spread = analysis.statistic.unit * analysis.slope * np.sqrt(analysis.trace.variance)
    widths: Floats = normal_point(_stop_level(analysis)) * spread / math.sqrt(analysis.spec.ess)
    return widths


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
        return Guard(math.inf if math.isnan(needed) else needed, prefix + reason, foreseen=True)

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


def _at_targets(
    analysis: Analysis, targets: Mapping[str, Target], limits: Mapping[str, float]
) -> Floats:
    pairs = zip(analysis.names, analysis.estimate.tolist(), strict=True)
    return np.array(
        [
            min(allowed_half_width(targets[name], estimate), limits[name])
            if name in targets
            else math.nan
            for name, estimate in pairs
        ]
    )
