"""Whether the level rises and falls with a fixed period, as over a day."""

import numpy as np

from streamci.kinds.series.statistics.base import Influence

_STRETCHES = 2048
_ENDS, _TAPER = np.linspace(0, 1, _STRETCHES + 1), np.hanning(_STRETCHES)
# With fewer cycles in the run, a start that differs would look like the first of them.
_LEAST_CYCLES = 2.5
# The cycle must hold this share of all the swings that are less than twice as quick.
_LEAST_SHARE = 0.5
_FALSE_ALARM = 0.001


def period(influence: Influence, row: int) -> float | None:
    """Return the length of a cycle that stands out by Fisher's test, in observations."""
    n, totals = influence.timeline.n, influence.totals[row]
    sums = np.diff(np.interp(n * _ENDS, influence.piece_edges, totals / np.abs(totals).max()))
    # The taper keeps other swings from pulling the peak aside.
    heights = np.abs(np.fft.rfft(sums * _TAPER)[: _STRETCHES // 4])
    peak = 1 + int(heights[1:-1].argmax())
    before, top, after = heights[peak - 1 : peak + 2]
    cycles = peak + 2 * (after - before) / (before + 2 * top + after)
    if not cycles >= _LEAST_CYCLES:
        return None
    wave = np.exp(2j * np.pi * cycles * _ENDS[1:])
    slow = np.abs(np.fft.rfft(sums)[1 : int(2 * cycles)]) ** 2
    share = min(1, abs(sums @ wave) ** 2 / slow.sum())
    chance = len(slow) * (1 - share) ** (len(slow) - 1)
    return float(n / cycles) if share > _LEAST_SHARE and chance < _FALSE_ALARM else None
