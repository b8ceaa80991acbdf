"""Batches that shorten as the run grows, so that the variance gains degrees of freedom.

The overlapping-batch variance S is taken on a ladder of batch fractions, each half the one before.
A run starts at a rung that follows from its effective size. It climbs towards longer batches where
S still rises with their length, which is how a faint slow mode shows under noise. Every step is
continuous in the data, so that one more observation never makes a bound jump.

The constants were chosen on ``studies.series_stops.TUNING``.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from streamci.kinds.series.checks.dependence import SHORT_BATCHES, Dependence, shape
from streamci.kinds.series.statistics.base import Influence
from streamci.numerics.arrays import Floats

_RUNGS = np.arange(7.0)
_FRACTIONS = 0.2 / 2**_RUNGS
"""A batch's share of the run. The outer two only show whether S still rises."""
# The rungs that a run may use: batches from a tenth down to 1/160 of the run.
_LONGEST, _SHORTEST = 1, 5
_BATCHES_PER_LENGTH = 16
# From this effective size on, the batches' share falls as its power.
_SHORTENING_SIZE, _SHORTENING = 300, 0.55
# Each rung is held against the third below it, since a slow mode rises little from one to the next.
_BELOW = np.minimum(np.arange(6) + 3, 6)
# A rise starts to count at the first of these numbers of standard errors, and counts in full at the
# second. A stop falls where a slow mode happens to hide, so it takes less to convince.
_LIVE_RISES, _STOP_RISES = (1.0, 4.5), (1.15, 2.15)
# A rise that is certain moves the run this many rungs beyond the one where it shows.
_CLIMB = 4
_RISE_TO_COME = 0.5
"""The share of the rise in log S, over a climb, that a stop expects beyond the longest batches."""


def freedom(fraction: Any) -> Any:
    """Return the degrees of freedom of the variance from overlapping batches of this share."""
    return 1.5 * (1 / fraction - 1)


# The standard error of each rise in log S when there is no slow mode. The factor 0.72 fits
# independent normal values, on which 4,000 runs give 0.70 to 0.79 from rung to rung.
_RISE_ERRORS = 0.72 * np.sqrt((_BELOW - _RUNGS[:-1]) / freedom(_FRACTIONS[:-1]))


@dataclass(frozen=True)
class Ladder:
    """Each row's batch ``fraction``, and what batches of that length show."""

    fraction: Floats
    dependence: Dependence
    _logs: Floats
    _start: Floats

    @classmethod
    def of(cls, influence: Influence) -> Self:
        n, totals = influence.timeline.n, influence.totals
        # In units of the largest running total, so that no square overflows.
        unit = np.abs(totals).max(axis=1)
        totals = totals / unit[:, None]
        spans, strides, shares = _batches(totals.shape[1] - 1)
        variances = np.empty((len(totals), len(spans)))
        for column, (span, stride) in enumerate(zip(spans, strides, strict=True)):
            sums = totals[:, span::stride] - totals[:, :-span:stride]
            np.vecdot(sums, sums, out=variances[:, column])
        variances /= n * shares
        total = n * (influence.variance / unit / unit)
        short_size = np.fmax(0, total / variances[:, -1])
        logs = np.log(variances[:, :-1])
        # A batch must span a few pieces.
        shortest = min(_SHORTEST, max(_LONGEST, math.log2(totals.shape[1] / 20)))
        start = _LONGEST + _SHORTENING * np.log2(np.minimum(short_size, n) / _SHORTENING_SIZE)
        start = np.fmin(np.fmax(start, _LONGEST), shortest)
        rung = _climb(logs, start, *_LIVE_RISES)
        long_run = np.exp(_at(logs, rung))
        is_flat = (unit == 0) | (variances.min(axis=1) == 0)
        size, error = (
            np.fmax(0, total / long_run),
            np.where(is_flat, 0, unit * np.sqrt(long_run / n)),
        )
        return cls(0.2 / 2**rung, Dependence(size, error, *shape(sums), short_size), logs, start)

    def at_stop(self) -> tuple[Floats, Floats]:
        """Return the batch fraction that a stop relies on, and its factor on the standard error."""
        logs, rung = self._logs, _climb(self._logs, self._start, *_STOP_RISES)
        wary, usual = _at(logs, rung), _at(logs, np.log2(0.2 / self.fraction))
        wary += _RISE_TO_COME * np.clip(wary - _at(logs, self._start), 0, 1)
        return 0.2 / 2**rung, np.nan_to_num(np.exp((wary - usual) / 2), nan=1)


def _at(logs: Floats, rung: Floats) -> Floats:
    """Return each row's log S at its place on the ladder, which may lie between two rungs."""
    return np.asarray(np.vecdot(logs, np.maximum(0, 1 - abs(_RUNGS - rung[:, None]))))


def _climb(logs: Floats, start: Floats, suspect: float, certain: float) -> Floats:
    rises = (logs[:, :-1] - logs[:, _BELOW]) / _RISE_ERRORS
    belief = np.fmin(np.fmax((rises - suspect) / (certain - suspect), 0), 1)
    ahead = start[:, None] - _RUNGS[:-1]
    # A rise among batches far shorter than the start's is only the correlation already known.
    climbs = belief * np.minimum(np.maximum(ahead + 1, 0), 1) * (ahead + _CLIMB)
    rung: Floats = np.maximum(start - climbs.max(axis=1), _LONGEST)
    return rung


@lru_cache(maxsize=64)
def _batches(pieces: int) -> tuple[list[int], list[int], Floats]:
    """Return the batches' lengths and spacings in pieces, and their sum of squares' share of nσ².

    After the rungs come the short batches, whose shape is measured.
    """
    spans = np.maximum(1, np.rint(pieces * np.append(_FRACTIONS, 1 / SHORT_BATCHES))).astype(int)
    strides = np.maximum(1, spans // _BATCHES_PER_LENGTH)
    counts, fractions = (pieces - spans) // strides + 1, spans / pieces
    return spans.tolist(), strides.tolist(), counts * fractions * (1 - fractions)
