"""The stopping rule: precise by a raised critical value, long enough to know it, and ``ok``."""

from collections.abc import Sequence

from streamci.kinds.series import multipliers
from streamci.kinds.series.analysis import Analysis
from streamci.kinds.series.batching import Batching, fit
from streamci.kinds.series.spec import SeriesSpec
from streamci.results.interval import Decision, Interval
from streamci.stopping import Guard, allowed_half_width, judge, next_look, reach

FIRST_LOOK = 100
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


def decide(spec: SeriesSpec, n: int, analyses: Sequence[Analysis]) -> Decision:
    """Return the decision at a look. At a stop, each interval is its estimate ± its target."""
    targeted = {item.statistic.name: item for item in analyses if spec.target(item.statistic.name)}
    outlines = [item.outline(spec.level) for item in targeted.values()]
    widths = {item.name: _width(targeted[item.name], item) for item in outlines}
    decision = judge(spec, n, outlines, lambda item: widths[item.name])
    if decision.needed is None:
        return decision
    guards = (
        Guard(
            n + item.n * (item.shortfall - 1),
            (f"{name}: " if len(targeted) > 1 else "") + item.shortfall_note,
            foreseen=True,
        )
        for name, item in targeted.items()
        if not item.lack
    )
    intervals = map(_at_target, analyses) if decision.final else outlines
    return judge(spec, n, intervals, lambda item: widths[item.name], guards)


def _width(analysis: Analysis, outline: Interval) -> float | None:
    """Return the half-width to hold against the target."""
    if outline.status == "insufficient":
        return None
    spec, estimator = analysis.spec, analysis.estimator
    if not analysis.fit.error:
        return 0.0
    # A one-sided bound at 95% is one end of an interval at 90%.
    level = spec.level if spec.side == "both" else max(2 * spec.level - 1, 0.5)
    width = multipliers.at_stop(analysis.batching, level) * analysis.fit.error
    if analysis.batching != Batching():
        # The calibration holds for the default batches, so they have to agree.
        default = multipliers.at_stop(Batching(), level) * fit(estimator, Batching()).error
        width = max(width, default)
    return max(width * estimator.unit, (reach(outline) or 0.0) if spec.anytime else 0.0)


def _at_target(analysis: Analysis) -> Interval:
    level, target = analysis.spec.level, analysis.spec.target(analysis.statistic.name)
    estimate = analysis.outline(level).estimate
    if target is None or estimate is None:
        return analysis.interval(level)
    return analysis.interval(level, allowed_half_width(target, estimate))
