"""The stopping rule: precise by a raised critical value, long enough to know it, and ``ok``."""

import math
from collections.abc import Sequence
from dataclasses import replace

from streamci.report import Decision, Interval
from streamci.series import multipliers
from streamci.series.analysis import Analysis
from streamci.series.batching import Batching, fit
from streamci.series.spec import SeriesSpec
from streamci.stopping import allowed_half_width, judge, reach

FIRST_LOOK = 100
_MAX_FORECAST = 10**15


def decide(spec: SeriesSpec, n: int, analyses: Sequence[Analysis]) -> Decision:
    """Return the decision at a look. At a stop, each interval is its estimate ± its target."""
    targeted = {item.statistic.name: item for item in analyses if spec.target(item.statistic.name)}
    sketches = [item.sketch(spec.level) for item in targeted.values()]
    widths = {item.name: _width(targeted[item.name], item) for item in sketches}
    decision = judge(spec, n, sketches, lambda item: widths[item.name])
    if decision.final:
        intervals = [item.interval(spec.level) for item in analyses]
        decision = judge(spec, n, intervals, lambda item: widths[item.name])
    elif decision.needed is None:
        return decision

    short = [item for item in targeted.values() if not item.lack and item.shortfall > 1]
    if not short:
        final = tuple(_at_target(targeted.get(item.name), item) for item in decision.intervals)
        return replace(decision, intervals=final)
    worst = max(short, key=lambda item: item.shortfall)
    count = n + worst.n * (worst.shortfall - 1)
    needed = max(math.ceil(count), decision.needed or 0) if count < _MAX_FORECAST else None
    if not decision.final:
        return replace(decision, needed=needed)
    prefix = f"{worst.statistic.name}: " if len(targeted) > 1 else ""
    return Decision("continue", n, needed, prefix + worst.shortfall_note)


def _width(analysis: Analysis, sketch: Interval) -> float | None:
    """Return the half-width to hold against the target."""
    if sketch.status == "insufficient":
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
    return max(width * estimator.unit, (reach(sketch) or 0.0) if spec.anytime else 0.0)


def _at_target(analysis: Analysis | None, interval: Interval) -> Interval:
    if analysis is None or interval.estimate is None:
        return interval
    target, estimate = analysis.spec.target(interval.name), interval.estimate
    assert target is not None
    width, (floor, ceiling) = allowed_half_width(target, estimate), analysis.estimator.limits
    low = None if interval.low is None else max(estimate - width, floor)
    high = None if interval.high is None else min(estimate + width, ceiling)
    return replace(interval, low=low, high=high)
