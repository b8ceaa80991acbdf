"""The share of ones among values that are 0 or 1: exact bounds, and when to stop."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from streamci.goal import Target, allowed_half_width
from streamci.kinds.sequential.fit import Fit
from streamci.kinds.sequential.sizes import MAX_SIZE
from streamci.notes import note
from streamci.numerics.arrays import Floats
from streamci.numerics.binomial import exact_bounds
from streamci.numerics.independence import dependence, dependence_notes, drifts
from streamci.numerics.quantiles import normal_point
from streamci.stopping import first_count

# The constants pay for stopping when the variance looks small, and for the coarse steps of a short
# run. They are set by the exact coverage, which benchmarks.coverage.sequential computes.
_LEAST_PRIOR = 3.84
# What is added to z², as a share of the prior: a fixed part, and a part for each unit of d.
_EXTRA, _EXTRA_PER_D = 0.08, 1.1
# The share of the error rate that a one-sided stop may use once there has been an event.
_ONE_SIDED = 0.8
_MANY_EVENTS = 30
_FALSE_ALARMS = 1e-3
# An alarm stands by itself if chance raises it this many times less often than an ordinary one.
# Otherwise the later half of the values must bear it out, by a check this many times as lenient.
_BEYOND_CHANCE, _LENIENT = 100, 50
# The correlation of events that are rarer than this is far from normal.
_COMMON = 0.1

SHOWS_BURSTS = 10
"""Fewer events may hide their bursts, as benchmarks.coverage.tails shows."""


@dataclass(frozen=True)
class Rule:
    """Stops at the first count at which the share ± d can be claimed."""

    target: Target
    level: float
    side: str

    def half_width(self, ones: int, n: int) -> float:
        return allowed_half_width(self.target, ones / n)

    def is_met(self, ones: int, n: int) -> bool:
        d = self.half_width(ones, n)
        if self.side == "both":
            # Adding some of each outcome keeps a run of one outcome from looking precise.
            z2 = normal_point(self.level) ** 2
            prior = max(z2, _LEAST_PRIOR)
            share = (ones + prior) / (n + 2 * prior)
            return (z2 + prior * (_EXTRA + _EXTRA_PER_D * d)) * share * (1 - share) <= n * d * d
        events = ones if self.side == "upper" else n - ones
        level = 1 - (1 - self.level) * (_ONE_SIDED if events else 1)
        reach = exact_bounds(events, n, level, "upper")[1] - events / n
        # No run is shorter than one with no event: else a single 1 would show "at most 1".
        return max(reach, -math.expm1(math.log1p(-self.level) / n)) <= d

    def earliest_stop(self, ones: int, n: int) -> int:
        """Return the first later count at which the rule could be met, whatever comes."""

        def could_stop(count: int) -> bool:
            return self.is_met(ones, count) or self.is_met(ones + count - n, count)

        return first_count(could_stop, n + 1)

    def next_look(self, ones: int, n: int) -> int:
        # A relative target could be met by the next few values at almost any count.
        return max(self.earliest_stop(ones, n), n + n // 100 if self.target.relative else 0)

    def forecast(self, ones: int, n: int) -> int | None:
        """Return the count at which it is met if the share stays as it is."""
        count = first_count(lambda count: self.is_met(round(count * ones / n), count), n + 1)
        return count if count < MAX_SIZE else None


def fit_share(values: Floats, name: str, recovers: bool) -> Fit:
    """Fit values of 0 and 1. If it ``recovers``, later values can clear a chance alarm."""
    n, ones = len(values), int(np.count_nonzero(values))
    if not n:
        return Fit([name], problem=note("no-data"))
    finding = None
    if min(ones, n - ones) >= _MANY_EVENTS:
        finding = dependence(values)
    elif _has_bursts(values, ones, 1):
        finding = "autocorrelated (the rarer outcome comes in bursts)"
    if finding and recovers:
        stands = _bears_out(values, _BEYOND_CHANCE) or _bears_out(values[n // 2 :], 1 / _LENIENT)
        finding = finding if stands else None
    share, doubts = ones / n, dependence_notes("the observations", finding, shuffles=True)
    return Fit([name], [share], [1.0], math.sqrt(share * (1 - share)), doubts=doubts)


def _bears_out(values: Floats, strictness: float) -> bool:
    """Whether the values look dependent, at the usual rate of false alarms over ``strictness``."""
    n, ones = len(values), int(np.count_nonzero(values))
    events = min(ones, n - ones)
    if events >= max(_MANY_EVENTS, _COMMON * n):
        return bool(dependence(values, among=strictness))
    if events >= _MANY_EVENTS and drifts(values, ones * (1 - ones / n), strictness):
        return True
    return _has_bursts(values, ones, strictness)


def _has_bursts(values: Floats, ones: int, strictness: float) -> bool:
    """With few events, one chance pair is a large correlation, so count the pairs instead."""
    n = len(values)
    events = min(ones, n - ones)
    pairs = np.count_nonzero(np.diff(np.flatnonzero(values == (events == ones))) == 1)
    return bool(pairs and pdtrc(pairs - 1, events * (events - 1) / n) < _FALSE_ALARMS / strictness)
