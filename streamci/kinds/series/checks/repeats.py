"""Finds sources that give the same values as another, as runs with one seed do."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.state.timeline import Timeline
from streamci.numerics.arrays import Floats, Ints

_OPENING_CELLS = 64
_VARIABLES = 8
_LEAST_BITS = 18
"""The information that two sources must share. benchmarks.coverage.changes has the false alarms."""


def repeating_sources(panels: list[Panel]) -> dict[int, int]:
    """Return, for each source that repeats another in all of several variables, that other.

    Of sources that repeat each other, the longest is taken for the original. A common start is
    not enough: they must agree for more than half of the shorter one.
    """
    found: dict[int, int] | None = None
    for panel in panels[:_VARIABLES]:
        if len(panel.timeline.sources) < 2:
            continue
        for at in np.unique(np.linspace(0, len(panel.columns) - 1, _VARIABLES).astype(np.int64)):
            means = panel.only(panel.columns[at : at + 1]).powers[0][0] / panel.timeline.counts
            # Sums of blocks differ in their last digits, with the chunks that the rows came in.
            cells = means if panel.timeline.is_exact else means.astype(np.float32)
            if cells.min() != cells.max():
                own = _repeats(cells, panel.timeline)
                found = own if found is None else {x: found[x] for x in found if x in own}
                if not found:
                    return {}
    return found or {}


def _repeats(cells: Floats, timeline: Timeline) -> dict[int, int]:
    bounds, sources = timeline.bounds.tolist(), timeline.sources.tolist()
    # The last block of a source is still being filled.
    runs = [cells[start : end - (not timeline.is_exact)] for start, end in pairwise(bounds)]
    openings = [run[:_OPENING_CELLS].tobytes() for run in runs]
    order = sorted(range(len(runs)), key=lambda at: (openings[at], len(runs[at]), -at))
    # In this order a source is followed by the next longer one that opens like it.
    shared = {
        (one, other): bits
        for one, other in pairwise(order)
        if openings[one][:24] == openings[other][:24]
        and (bits := _shared_bits(runs[one], runs[other], timeline.counts[bounds[one] :]))
        >= _LEAST_BITS
    }
    # Among many sources, some pair agrees for longer by chance.
    needed = _LEAST_BITS + 2 * math.log2(len(runs) / max(len(shared), 1))
    originals: dict[int, int] = {}
    for (one, other), bits in reversed(shared.items()):
        if bits >= needed:
            originals[sources[one]] = originals.get(sources[other], sources[other])
    return originals


def _shared_bits(one: Floats, other: Floats, counts: Ints) -> float:
    """Return the information in the start that two runs share, or 0 if it is not most of one.

    ``counts`` has the number of rows in each of their cells.
    """
    size = min(len(one), len(other))
    same = one[:size][np.logical_and.accumulate(one[:size] == other[:size])]
    if 2 * counts[: len(same)].sum() <= counts[:size].sum():
        return 0.0
    # A value that merely stays says nothing new, and a count that moves by one says little.
    moved = same[np.append(True, same[1:] != same[:-1])]
    return min(_bits(moved), _bits(np.diff(moved, prepend=0).astype(np.float32)))


def _bits(values: NDArray[Any]) -> float:
    times = np.unique(values, return_counts=True)[1]
    return float(times @ np.log2(times.sum() / times))
