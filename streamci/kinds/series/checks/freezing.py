"""Whether a source stopped moving, as a sampler does that rejects every proposal."""

import numpy as np

from streamci.kinds.series.state.panel import Panel
from streamci.numerics.arrays import Floats, Mask, true_rows

_LEAST_LENGTH = 20
_LEAST_SHARE = 0.1
_PROBES = 40
# Among 20 or more holds of geometric length, the longest is so far above the next in under 0.1%.
_LEAST_HOLDS = 20
_TIMES_THE_NEXT = 5


def frozen_sources(panel: Panel) -> dict[int, tuple[int, int]]:
    """Return, by row, a source that kept one value far longer than is usual there, and how long."""
    timeline, sums = panel.timeline, panel.powers[0]
    probes = timeline.split(min(_PROBES * len(timeline.sources), timeline.cells))[:-1]
    repeats = _are_equal(sums[:, probes] / panel.mass[..., probes])
    found = {}
    for row in true_rows((repeats[:, 1:] & repeats[:, :-1]).any(axis=1)):
        is_start = np.append(
            True, ~_are_equal(sums[row] / (panel.mass[row] if panel.weighted else panel.mass))
        )
        is_start[timeline.bounds[:-1]] = True
        starts = np.flatnonzero(is_start)
        if len(starts) <= max(_LEAST_HOLDS, len(timeline.sources)):
            continue
        lengths = np.diff(timeline.edges[starts], append=timeline.n)
        owners = timeline.bounds.searchsorted(starts, "right") - 1
        # Several sources may be frozen, so each is held against the longest hold that is usual.
        is_long = lengths >= np.maximum(_LEAST_LENGTH, _LEAST_SHARE * timeline.lengths[owners])
        longest = int(np.where(is_long, lengths, 0).argmax())
        others = np.partition(lengths, -1 - len(timeline.sources))[-1 - len(timeline.sources)]
        # A block that is not constant may hide a hold of nearly its own length at either end.
        others = max(others, 0 if timeline.is_exact else 2 * timeline.longest)
        if is_long[longest] and lengths[longest] > _TIMES_THE_NEXT * others:
            found[row] = int(timeline.sources[owners[longest]]), int(lengths[longest])
    return found


def _are_equal(means: Floats) -> Mask:
    """Whether each is its predecessor, up to the rounding of a block's sum."""
    return np.abs(means[..., 1:] - means[..., :-1]) <= 1e-12 * np.abs(means[..., 1:])
