"""Block means of each source, read from the store, to show a warm-up, a drift or a stuck chain."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamci.kinds.series.intake import Intake
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.state.timeline import Timeline, running_total
from streamci.numerics.arrays import Floats, Ints
from streamci.results.interval import plain
from streamci.results.trace import Line, Trace

_BLOCKS = 80
_LINES = 8


def traces(panel: Panel, dropped: Ints, spec: SeriesSpec, intake: Intake) -> Iterator[Trace]:
    """Yield a trace for each variable. ``dropped`` is the automatic warm-up of each source."""
    timeline, names = panel.timeline, intake.source_names
    warmed = timeline.snap(timeline.starts + dropped)
    cuts = _cuts(timeline, warmed)
    sums = np.add.reduceat(panel.powers[0], cuts[:-1], axis=1)
    mass = np.broadcast_to(np.add.reduceat(panel.mass, cuts[:-1], axis=-1), sums.shape)
    means = panel.units.shift[:, None] + panel.units.scale[:, None] * sums / mass
    bounds, warmed = cuts.searchsorted(timeline.bounds), cuts.searchsorted(warmed)
    spans = list(pairwise(bounds.tolist()))
    # A fixed warm-up never reaches the store, so it lies before the first block.
    is_timed = spec.time_weighted and not (spec.weight or intake.warmup)
    origin = spec.warmup_time if is_timed else intake.warmup
    for row, column in enumerate(panel.columns.tolist()):
        places = running_total(mass[row]) if is_timed else timeline.edges[cuts]
        levels = np.add.reduceat(sums[row], bounds[:-1]) / np.add.reduceat(mass[row], bounds[:-1])
        shown, lines = _brief(means[row]), []
        for at in _representatives(levels):
            first, last = spans[at]
            start = places[first] - origin
            line = Line(
                source=names[timeline.sources[at]],
                edges=plain(places[first : last + 1] - start),
                means=plain(shown[first:last]),
                warmup=plain(places[warmed[at]] - start),
            )
            lines.append(line)
        yield Trace(
            variable=intake.variables.names[column],
            axis="time" if is_timed else "observations",
            sources=len(spans),
            lines=lines,
        )


def _cuts(timeline: Timeline, warmed: Ints) -> Ints:
    """Return the edges of blocks that have one length in all sources and straddle no warm-up."""
    steps = np.linspace(0, timeline.lengths.max(), _BLOCKS + 1)
    places = timeline.starts[:, None] + np.minimum(steps, timeline.lengths[:, None])
    return np.union1d(timeline.snap(places.ravel()), warmed)


def _representatives(levels: Floats) -> list[int]:
    """Return a few sources, spread from the lowest to the highest, since those show a fault."""
    ranks = np.linspace(0, len(levels) - 1, min(_LINES, len(levels))).round().astype(np.int64)
    return sorted(levels.argsort()[ranks].tolist())


def _brief(means: Floats) -> Floats:
    """Round away the digits that no chart can show, which are most of the JSON."""
    finite = means[np.isfinite(means)]
    spread = float(np.ptp(finite)) if len(finite) else 0.0
    return means.round(4 - math.floor(math.log10(spread))) if 1e-12 < spread < 1e12 else means
