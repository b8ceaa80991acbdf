"""An analysis as intervals, each with its status and the notes that explain it."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from streamci.kinds.series.checks.cycles import period
from streamci.kinds.series.checks.events import lopsided_rows, rare_events
from streamci.kinds.series.checks.extremes import rows_without_variance
from streamci.kinds.series.checks.sources import rank_rhat, split_rhat
from streamci.kinds.series.checks.stationarity import Notes
from streamci.kinds.series.inference.analysis import LEAST_VISITS, Analysis
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, true_rows
from streamci.numerics.formula import split_name
from streamci.results.interval import Interval, Status

# What an interval needs for the status ok. benchmarks.coverage.series measures the effect of these
# constants.
# Observations in the tail, for each of at least ten batches.
_TAIL_PER_BATCH = 3
# The same in all, where order statistics give the bounds.
_RANKED_TAIL = 10
# Observations, and their effective size, in all and for each batch.
_LEAST_OK_COUNT = 100
_LEAST_EFFECTIVE_SIZE = 40
_EFFECTIVE_SIZE_PER_BATCH = 4
# The effective size over the short batches' squared skewness, as in Cochran's rule.
_STATUS_SKEW = 25
# Blocks in which a variable with gaps has values.
_LEAST_CELLS = 50
# What a cycle in the level, or a huge value or weight, is mistaken for.
_SYMPTOMS = {"start-differs", "start-still-differs", "level-drifts", "run-too-short"}


def outlines(analysis: Analysis, level: float) -> list[Interval]:
    """Return the intervals without the costlier checks, and so without a final status."""
    return _assemble(analysis, level, _bounds(analysis, level, None, False), {}, {})


def intervals(analysis: Analysis, level: float, limits: Floats | None = None) -> list[Interval]:
    """Return the intervals with their status.

    At a stop, ``limits`` has two rows: the least and the greatest distance of each interval's
    bounds from its estimate.
    """
    bounds = _bounds(analysis, level, limits, True)
    if len(analysis.lacks) == len(analysis.names):
        return _assemble(analysis, level, bounds, {}, {})
    notes = _violations(analysis)
    for row, weakness in chain(_weaknesses(analysis), _jumps(analysis, level, bounds)):
        if not analysis.is_flat[row]:
            notes.setdefault(row, []).append(weakness)
    _name_causes(analysis, notes)
    for row in true_rows(analysis.is_flat):
        advice = analysis.statistic.advice_on_ties
        notes.setdefault(row, []).append(note("batches-equal", _advice=advice))
    if analysis.spec.anytime:
        for row in true_rows(~(analysis.shortfall <= 1)):
            notes.setdefault(row, [analysis.shortfall_note(row)])
            bounds[0][row], bounds[1][row] = math.nan, math.nan
    return _assemble(analysis, level, bounds, notes, _details(analysis))


def _bounds(
    analysis: Analysis, level: float, limits: Floats | None, with_tail: bool
) -> tuple[Floats, Floats]:
    estimate, side = analysis.estimate, analysis.spec.side
    if len(analysis.lacks) == len(analysis.names):
        return estimate, estimate
    below, above = analysis.distances(level)
    if with_tail and np.count_nonzero(unseen := analysis.unseen()):
        is_upward = analysis.dependence.skewness > 0
        below, above = below + unseen * ~is_upward, above + unseen * is_upward
    if limits is not None:
        below, above = np.clip([below, above], limits[0], limits[1])
    low, high = analysis.statistic.bounded(estimate, estimate - below, estimate + above)
    if analysis.statistic.has_ranks and analysis.is_corrected:
        ends = analysis.rank_bounds(level)
        ends = np.where(np.isfinite(ends), ends, estimate)
        low, high = np.minimum(low, ends[0]), np.maximum(high, ends[1])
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
        own = {key: x[row] for key, x in details.items() if not flat[row] and x[row] is not None}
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
    if np.count_nonzero(analysis.widening > 1):
        for key, column in ("widening", analysis.widening), ("hurst", analysis.memory.hurst):
            details[key] = np.where(analysis.widening > 1, column, np.array(None)).tolist()
    for key, measure in ("rhat", split_rhat), ("rank_rhat", rank_rhat):
        if rhats := [rhat for panel in statistic.levels() if (rhat := measure(panel)) is not None]:
            details[key] = np.fmax.reduce(rhats).tolist()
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


def _name_causes(analysis: Analysis, notes: Notes) -> None:
    """Put a cause in the place of the notes that are only its symptoms."""
    spec, timeline = analysis.spec, analysis.statistic.timeline
    # Elsewhere the number of a row does not tell its place in a cycle.
    is_in_order = len(timeline.sources) == 1 and not spec.weighted and not spec.by
    for row, found in notes.items():
        codes = {item.code for item in found}
        if codes & {"tail-too-heavy", "few-rows-weigh"}:
            found[:] = (item for item in found if item.code not in _SYMPTOMS)
        elif is_in_order and codes & _SYMPTOMS and row not in analysis.lacks:
            influence = analysis.value_influences[0]
            if length := period(influence, row):
                rows = analysis.rows_to_grow(1 + length / influence.timeline.n)
                cycle = note("level-cycles", rows=round(rows))
                found[:] = cycle, *(item for item in found if item.code not in _SYMPTOMS)


def _jumps(
    analysis: Analysis, level: float, bounds: tuple[Floats, Floats]
) -> Iterator[tuple[int, Note]]:
    """Yield a note where a quantile's bounds do not reach an order statistic that they should."""
    if analysis.statistic.has_ranks:
        ends = analysis.rank_bounds(level)
        for side, row in np.argwhere((ends < bounds[0]) | (ends > bounds[1])).tolist():
            yield row, note("quantile-jumps", value=ends[side, row])


def _on_weights(analysis: Analysis, row: int) -> str:
    """Return what else to do about uneven weights, if they come from importance sampling."""
    spec = analysis.spec
    if not spec.weight or spec.time_weighted:
        return ""
    parts = split_name(analysis.names[row])
    variable = "value" if spec.by or not parts else parts[1]
    if not (event := analysis.statistic.as_product(_quoted(variable))):
        return "; in importance sampling, draw from a wider proposal"
    return (
        "; or if the weights are exact ratios of densities, leave out --weight and estimate the"
        f" mean of --define 'hit={event}*{_quoted(spec.weight)}'"
    )


def _longer(effective_size: float) -> float:
    """Return a batch fraction that is long enough for this effective size, with room to spare."""
    return 0.1 if effective_size > 20 * _EFFECTIVE_SIZE_PER_BATCH else 0.2


def _quoted(field: str) -> str:
    return field if field.isidentifier() else f"`{field}`"


def _weaknesses(analysis: Analysis) -> Iterator[tuple[int, Note]]:
    """Yield notes on why the limit theory may not hold yet."""
    statistic, dependence, n = analysis.statistic, analysis.dependence, analysis.n
    batches = n / analysis.batching.length(n)
    wanted = _TAIL_PER_BATCH * (max(batches, 10) if not statistic.is_sum else 10)
    if statistic.has_ranks and analysis.is_corrected and analysis.spec.is_adaptive:
        wanted = _RANKED_TAIL
    rows = range(len(analysis.names))
    first = {
        row: analysis.thin_tail_note(row, math.ceil(wanted)) for row in analysis.thin_tails(wanted)
    }
    if statistic.tail_count is None:
        for row, count in rare_events(analysis.influence, dependence.non_normality).items():
            if statistic.size[row] >= _LEAST_OK_COUNT:
                first[row] = note("rare-events", count=count)
    if not statistic.has_bounded_pull:
        for row in rows_without_variance(analysis.influence, analysis.effective_size):
            if statistic.size[row] >= _LEAST_OK_COUNT:
                first[row] = note("tail-too-heavy", _weights=_on_weights(analysis, row))
    if n < _LEAST_OK_COUNT:
        too_few = note("correlation-unknown", count=_LEAST_OK_COUNT)
        first = dict.fromkeys(rows, too_few) | first
    elif statistic.timeline.cells < _LEAST_CELLS:
        first = dict.fromkeys(rows, note("variable-sparse")) | first
    for row in true_rows(statistic.size < _LEAST_OK_COUNT):
        first.setdefault(row, note("few-rows-weigh", _weights=_on_weights(analysis, row)))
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
            first.setdefault(row, note("batches-correlated", fraction=_longer(size[row])))
    yield from first.items()
    # The mean of batches that span the data is near the whole, unless they are biased.
    if analysis.batching.method == "ob2" and analysis.batching.count >= batches:
        for row in true_rows(abs(analysis.fit.centre - statistic.overall) > analysis.fit.error):
            yield row, note("batches-biased")
    yield from statistic.doubts()
