"""An analysis as intervals, each with its status and the notes that explain it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from streamci.kinds.series.checks.events import lopsided_rows, rare_events
from streamci.kinds.series.checks.sources import split_rhat
from streamci.kinds.series.checks.stationarity import Notes
from streamci.kinds.series.inference.analysis import LEAST_VISITS, Analysis
from streamci.kinds.series.inference.batching import Batching
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, true_rows
from streamci.results.interval import Interval, Status

# What an interval needs for the status ok. benchmarks.coverage.series measures the effect of these
# constants.
# Observations in the tail, for each of at least ten batches.
_TAIL_PER_BATCH = 3
# Observations, and their effective size, in all and for each batch.
_LEAST_OK_COUNT = 100
_LEAST_EFFECTIVE_SIZE = 40
_EFFECTIVE_SIZE_PER_BATCH = 4
# The effective size over the short batches' squared skewness, as in Cochran's rule.
_STATUS_SKEW = 25
# Blocks in which a variable with gaps has values.
_LEAST_CELLS = 50


def outlines(analysis: Analysis, level: float) -> list[Interval]:
    """Return the intervals without the costlier checks, and so without a final status."""
    return _assemble(analysis, level, _bounds(analysis, level, None), {}, {})


def intervals(analysis: Analysis, level: float, limits: Floats | None = None) -> list[Interval]:
    """Return the intervals with their status.

    At a stop, ``limits`` has two rows: the least and the greatest distance of each interval's
    bounds from its estimate.
    """
    bounds = _bounds(analysis, level, limits)
    if len(analysis.lacks) == len(analysis.names):
        return _assemble(analysis, level, bounds, {}, {})
    notes = _violations(analysis)
    for row, weakness in _weaknesses(analysis, level, *bounds):
        if not analysis.is_flat[row]:
            notes.setdefault(row, []).append(weakness)
    for row in true_rows(analysis.is_flat):
        advice = analysis.statistic.advice_on_ties
        notes.setdefault(row, []).append(note("batches-equal", _advice=advice))
    if analysis.spec.anytime:
        for row in true_rows(~(analysis.shortfall <= 1)):
            notes.setdefault(row, [analysis.shortfall_note(row)])
            bounds[0][row], bounds[1][row] = math.nan, math.nan
    return _assemble(analysis, level, bounds, notes, _details(analysis))


def _bounds(analysis: Analysis, level: float, limits: Floats | None) -> tuple[Floats, Floats]:
    estimate, side = analysis.estimate, analysis.spec.side
    if len(analysis.lacks) == len(analysis.names):
        return estimate, estimate
    below, above = analysis.distances(level)
    if limits is not None:
        below, above = np.clip([below, above], limits[0], limits[1])
    low, high = analysis.statistic.bounded(estimate, estimate - below, estimate + above)
    open_side = np.full(len(estimate), math.inf)
    return -open_side if side == "upper" else low, open_side if side == "lower" else high


def _assemble(
    analysis: Analysis,
    level: float,
    bounds: tuple[Floats, Floats],
    notes: Notes,
    details: Mapping[str, list[float]],
) -> list[Interval]:
    """Bounds that are NaN are held back."""
    spec, lacks, found = analysis.spec, analysis.lacks, []
    flat = analysis.is_flat.tolist() if details else []
    counted = {"n": analysis.n}
    numbers = zip(analysis.estimate.tolist(), *(bound.tolist() for bound in bounds), strict=True)
    for row, (name, (estimate, low, high)) in enumerate(zip(analysis.names, numbers, strict=True)):
        if row in lacks:
            known = estimate if math.isfinite(estimate) else None
            lack = (lacks[row],)
            found.append(
                Interval(name, known, None, None, level, spec.method, "insufficient", lack, counted)
            )
            continue
        status: Status = "unreliable" if row in notes else "ok"
        if spec.anytime and math.isnan(low):
            status, low, high = "insufficient", None, None
        low, high = None if spec.side == "upper" else low, None if spec.side == "lower" else high
        own = {key: column[row] for key, column in details.items() if not flat[row]}
        found.append(
            Interval(
                name,
                estimate,
                low,
                high,
                level,
                spec.method,
                status,
                tuple(notes.get(row, ())),
                own | counted,
            )
        )
    return found


def _details(analysis: Analysis) -> dict[str, list[float]]:
    statistic, count = analysis.statistic, len(analysis.names)
    details = {
        "standard_error": (statistic.unit * analysis.fit.error).tolist(),
        "effective_size": analysis.effective_size.tolist(),
        "skewness": analysis.dependence.skewness.round(4).tolist(),
        "batch_length": np.rint(np.full(count, analysis.batch_length)).astype(int).tolist(),
    }
    if rhats := [rhat for panel in statistic.levels() if (rhat := split_rhat(panel)) is not None]:
        details["rhat"] = np.fmax.reduce(rhats).tolist()
    return details


def _violations(analysis: Analysis) -> Notes:
    """Return the notes on the values' own level or, where there are none, on the statistic's."""
    statistic, checks, notes = analysis.statistic, analysis.setting.checks, Notes()
    if not statistic.shows_level:
        notes = checks.of_influence(analysis.influence)
    influences = [analysis.influence] if statistic.shows_level else analysis.value_influences
    for panel, influence in zip(statistic.levels(), influences, strict=True):
        notes |= checks.of_values(panel, influence)
    if common := checks.of_stream():
        return {row: list(common) for row in range(len(analysis.names))}
    return notes


def _weaknesses(
    analysis: Analysis, level: float, low: Floats, high: Floats
) -> Iterator[tuple[int, Note]]:
    """Yield notes on why the limit theory may not hold yet."""
    statistic, dependence, n = analysis.statistic, analysis.dependence, analysis.n
    batches = n / analysis.batching.length(n)
    wanted = _TAIL_PER_BATCH * (max(batches, 10) if not statistic.is_sum else 10)
    first = {
        row: analysis.thin_tail_note(row, math.ceil(wanted)) for row in analysis.thin_tails(wanted)
    }
    if statistic.tail_count is None:
        for row, count in rare_events(analysis.influence, dependence.non_normality).items():
            if statistic.size[row] >= _LEAST_OK_COUNT:
                first[row] = note("rare-events", count=count)
    if n < _LEAST_OK_COUNT:
        too_few = note("correlation-unknown", count=_LEAST_OK_COUNT)
        first = dict.fromkeys(range(len(low)), too_few) | first
    elif statistic.timeline.cells < _LEAST_CELLS:
        first = dict.fromkeys(range(len(low)), note("variable-sparse")) | first
    for row in true_rows(statistic.size < _LEAST_OK_COUNT):
        first.setdefault(row, note("few-rows-weigh"))
    for row in lopsided_rows(statistic):
        first.setdefault(row, note("weight-lopsided"))
    size, is_short = dependence.effective_size, dependence.short_size < analysis.least_short_size
    for row in true_rows(is_short | (size < _LEAST_EFFECTIVE_SIZE)):
        first.setdefault(row, analysis.too_short_note(row, "correlation"))
    for row in true_rows(size < _STATUS_SKEW * dependence.non_normality):
        first.setdefault(row, analysis.too_short_note(row, "rare extremes"))
    for row in true_rows(analysis.tail_visits < LEAST_VISITS):
        first.setdefault(row, analysis.too_short_note(row, "correlated extremes"))
    if (least := _EFFECTIVE_SIZE_PER_BATCH * batches) < n:
        for row in true_rows(size < least):
            first.setdefault(row, note("batches-correlated"))
    yield from first.items()
    # The mean of batches that span the data is near the whole, unless they are biased.
    if analysis.batching.method == "ob2" and analysis.batching.count >= batches:
        for row in true_rows(abs(analysis.fit.centre - statistic.overall) > analysis.fit.error):
            yield row, note("batches-biased")
    probability = (1 + analysis.setting.own_level(level)) / 2
    margin = Batching().critical_value(probability) * dependence.error
    usable = [row for row in range(len(low)) if row not in analysis.lacks]
    yield from statistic.doubts(usable, low, high, margin)
