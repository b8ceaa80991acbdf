"""Whether the level rises and falls with a fixed period, as over a day."""

import numpy as np

from streamci.kinds.series.state.timeline import running_total
from streamci.kinds.series.statistics.base import Influence

_STRETCHES = 1024
# The spectrum is computed at so many frequencies for each whole number of cycles.
_FINENESS = 16
# With fewer cycles in the run, a start that differs would look like the first of them.
_LEAST_CYCLES = 2.5
# The cycle must hold this share of all the swings that are less than twice as quick.
_LEAST_SHARE = 0.5
_FALSE_ALARM = 0.001


def period(influence: Influence, row: int) -> float | None:
    """Return the length of a cycle that stands out by Fisher's test, in observations."""
    n, totals = influence.timeline.n, running_total(influence.pieces[row])
    sums = np.diff(np.interp(np.linspace(0, n, _STRETCHES + 1), influence.piece_edges, totals))
    sums /= np.abs(sums).max()
    # The taper keeps other swings from pulling the peak aside.
    heights = np.abs(np.fft.rfft(sums * np.hanning(_STRETCHES), _FINENESS * _STRETCHES))
    peak = int(heights[: len(heights) // 2].argmax())
    if peak < _LEAST_CYCLES * _FINENESS:
        return None
    before, top, after = heights[peak - 1 : peak + 2]
    cycles = (peak + (before - after) / (before - 2 * top + after) / 2) / _FINENESS
    wave = np.exp(2j * np.pi * cycles * np.arange(_STRETCHES) / _STRETCHES)
    slow = np.abs(np.fft.rfft(sums)[1 : int(2 * cycles)]) ** 2
    share = min(1, abs(sums @ wave) ** 2 / slow.sum())
    chance = len(slow) * (1 - share) ** (len(slow) - 1)
    return n / cycles if share > _LEAST_SHARE and chance < _FALSE_ALARM else None
