"""How precise the adaptive rule takes an estimate to be, when a run may stop at any count.

A run that stops as soon as its ordinary interval is narrow enough stops when its values happen to
vary little, and so misses too often. The rule therefore multiplies the variance by a margin.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamci.goal import Guard, Target
from streamci.kinds.sequential import ties
from streamci.kinds.sequential.critical import student_point
from streamci.kinds.sequential.proportion import Rule
from streamci.kinds.sequential.skew import l_skewness
from streamci.numerics.arrays import Floats
from streamci.stopping import first_count

LEAST_COUNT = 4
"""No run stops on fewer values."""

FIRST_LOOK = 10
"""The count of the first look, unless ``--min-n`` gives another."""

# The constants were chosen by simulation, with a look at every count, on normal, exponential and
# lognormal values. benchmarks.coverage.adaptive reports them on other draws and other populations.
# Few values add this to the margin at FIRST_LOOK. It falls with this power of the count, and below
# FIRST_LOOK rises to this limit, which lets the running means of 4 chains be read again and again.
_FEW, _FEW_POWER, _FEWEST = 3.0, 8, 5.0
# The margin also costs about this many values at any count, for the noise in the standard error.
_NOISE = {"mean": 2.0, "median": 4.0, "huber": 16.0}
# Skew adds this much, which has halved at this count. A long run pays with this many values.
_SKEW, _SKEW_HALVED, _SKEW_VALUES = 2.9, 58, 45
# Skew counts from so many standard errors of the L-skewness on, and in full from one more.
_HINT = 0.85
# An L-skewness that is clearly above the first of these weighs more, by the second for each unit.
# That sets in gradually up to the third, a count.
_LONG_TAIL, _PER_TAIL, _TAIL_SHOWN = 0.3, 12, 60
# Below this share of the target, a half-width did not hold up the stop.
_CLEARLY_NARROWER = 2 / 3
# The median of fewer tied values is not trusted.
_LEAST_TIED = 20


@dataclass(frozen=True)
class Precision:
    """What the values so far show about a target."""

    usual: float
    """The half-width to hold against the target, without the margin."""
    guard: Guard
    """The count from which the target is met with the margin too."""
    own: float | None
    """The half-width with the margin, if that is clearly narrower than the target."""


@dataclass(frozen=True)
class Margin:
    """The factor on an estimate's variance. ``skew`` is 0 for no sign of it, 1 or more if clear.

    >>> [round(Margin(2, 0).at(n), 2) for n in (4, 10, 15, 100)]
    [6.5, 4.2, 1.25, 1.02]
    >>> [round(Margin(2, 1).at(n), 2) for n in (15, 100, 1000)]
    [4.1, 1.49, 1.05]
    """

    noise: float
    skew: float

    @classmethod
    def of(cls, estimator: str, standardized: Floats | None) -> Self:
        """Return the margin of an estimator. It allows for skew if it is given the values."""
        if standardized is None:
            return cls(_NOISE[estimator], 0.0)
        lean, error = l_skewness(standardized)
        evidence = min(max(abs(lean) / error - _HINT, 0), 1)
        tail = max(abs(lean) - error - _LONG_TAIL, 0) * min(len(standardized) / _TAIL_SHOWN, 1)
        return cls(_NOISE[estimator], evidence * (1 + _PER_TAIL * tail))

    def at(self, n: int) -> float:
        few = min(_FEW * (FIRST_LOOK / n) ** _FEW_POWER, _FEWEST)
        # A sample that lacks its long tail has a low mean and a low variance together.
        unseen = max(_SKEW / (1 + (n / _SKEW_HALVED) ** 3), min(_SKEW_VALUES / n, 1))
        return 1 + few + self.noise / n + self.skew * unseen


def with_margin(
    margin: Margin, usual: float, n: int, level: float, d: float, unseen: float = 0.0
) -> Precision:
    """Hold the ``usual`` half-width of ``n`` values, widened by the margin, against ``d``.

    ``unseen`` is what a very long tail adds to the interval's own half-width.
    """

    def width(count: int) -> float:
        points = student_point(level, count - 1) / student_point(level, n - 1)
        return usual * points * math.sqrt(margin.at(count) * n / count)

    if n <= FIRST_LOOK or margin.skew < 1:
        reason = f"{n:,} values may understate how much they vary, so the target needs a margin"
    else:
        reason = "the data look skewed, so the mean needs more values than its interval suggests"
    guard = Guard(first_count(lambda count: width(count) <= d, n), reason, foreseen=True)
    return Precision(usual, guard, _if_narrower(width(n) + unseen, d))


def of_share(rule: Rule, ones: int, n: int, reach: float) -> Precision:
    """Apply the rule for values of 0 and 1, whose exact interval has this ``reach``."""
    d = rule.half_width(ones, n)
    needed = n if rule.is_met(ones, n) else rule.forecast(ones, n) or math.inf
    reason = f"with {ones:,} ones in {n:,} values, the share is not yet known to within {d:.3g}"
    is_narrower = d and replace(rule, target=Target(_CLEARLY_NARROWER * d)).is_met(ones, n)
    # The rule has the last word, and its forecast also holds where there has been no event.
    return Precision(d or reach, Guard(needed, reason, True), reach if is_narrower else None)


def of_ties(values: Floats, median: float, d: float, level: float, reach: float) -> Precision:
    """Apply the sign test to a median with ties, whose live interval has this ``reach``."""
    if not ties.is_settled(values, median, d, level):
        return Precision(d or reach, Guard(math.inf, ties.UNSETTLED), None)
    distances = np.abs(values - median)
    # An interval that has closed on one value is still no finer than the step between values.
    own = _if_narrower(max(reach, float(distances[distances > 0].min())), d)
    reason = f"the median of tied values needs at least {_LEAST_TIED} of them"
    return Precision(d, Guard(_LEAST_TIED, reason), own)


def _if_narrower(width: float, d: float) -> float | None:
    return width if width < _CLEARLY_NARROWER * d else None


def step_toward(n: int, needed: int | None) -> int:
    """Return the look after one at ``n`` that forecast the count ``needed``.

    A forecast is rough, so it goes only part of the way. A step of at least 2% keeps the cost of
    all the looks linear in the count. With no forecast the step is a quarter.

    >>> step_toward(10, 20), step_toward(1000, 10**6), step_toward(1000, 1001)
    (14, 2000, 1020)
    """
    wanted = n + n // 4 if needed is None else min(2 * n, math.isqrt(n * needed))
    return max(n + max(1, n // 50), wanted)
