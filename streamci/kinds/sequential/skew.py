"""What skewness and outliers do to a mean."""

import math

import numpy as np

from streamci.numerics.arrays import Floats
from streamci.numerics.independence import thinned
from streamci.numerics.multipliers import cornish_fisher, skewed
from streamci.numerics.quantiles import middle, spread_of_deviations

COCHRAN = 25
"""A mean is near normal from this many times the squared skewness, by Cochran's rule of thumb."""

# The body reaches this many MADs from the median. n times the variance of its skewness on normal
# data is then about 3.
_BODY, _BODY_VARIANCE = 2.5, 3.0
# The constants of the stop were chosen on lognormal data, so as to add under a tenth to a run on
# normal data. benchmarks.coverage.sequential reports them on other draws.
# A body that is skewed by this many standard errors is a hint of skew, or clear skew.
_HINT, _CLEAR = 1.5, 2.5
# A hint of z standard errors asks for this times z² values, to tell whether the skew is real,
_PER_Z = 20
# but for no more values than this.
_ENOUGH_TO_TELL = 70
# Skew never asks for more than this times the count at which the corrected interval would fit.
_SLACK = 3
_MOST_SKEW = 3.0
# On few values, the side of the tail grows by the first of these for each unit of skewness. That
# fades from the second count on, and ends at the third. They were chosen on lognormal and Pareto
# data, so as to add a tenth to the width on 20 normal values.
_UNDERSTATED, _SMALL, _LARGE = 4.0, 20, 500
# Under the adaptive rule that side grows by this share at most, once the L-skewness is this many
# standard errors. Twenty lognormal(0.5) values then get about 1.2 times Student's width.
_MILD_STRETCH, _MILD_HINT = 0.65, 1.3
# So few values say nothing reliable about their skew. The correction sets in over the next few.
_STUDENT_UP_TO, _PHASED_IN = 10, 5
# n times the variance of the L-skewness of many normal values.
_L_VARIANCE = 0.1866


def skewness(standardized: Floats) -> float:
    return float(np.einsum("i,i,i", standardized, standardized, standardized)) / len(standardized)


def live_points(critical: float, skew: float, n: int) -> tuple[float, float]:
    """Return the standard errors below and above the mean of ``n`` values of this skewness.

    A clear skew gets Hall's correction. A small sample understates its tail, the more so in the
    runs that would miss, so there a hint of skew lengthens that side by far more.

    >>> [round(live_points(2.0, 1.0, n)[1], 2) for n in (20, 100, 1000)]
    [6.22, 2.55, 2.05]
    """
    by_chance = _chance_skewness(n)
    excess = max(abs(skew) - by_chance, 0) if n > 2 else 0
    smallness = min(1, _SMALL / n) ** 1.5 if n < _LARGE else 0
    far = critical * (1 + _UNDERSTATED * smallness * excess)
    if excess > by_chance:
        far = max(far, _hall_point(critical, skew, n))
    return (critical, far) if skew > 0 else (far, critical)


def mild_points(critical: float, standardized: Floats) -> tuple[float, float]:
    """Return the same under the adaptive rule, which keeps close to Student's on few values.

    >>> tail = np.arange(20.0) ** 4
    >>> [round(point, 2) for point in mild_points(2.0, (tail - tail.mean()) / tail.std())]
    [2.0, 3.3]
    """
    n, skew = len(standardized), skewness(standardized)
    lean, error = l_skewness(standardized)
    hint = min(max(abs(lean) / error - _MILD_HINT, 0), 1)
    extra = [0.0, 0.0]
    extra[lean > 0] = critical * _MILD_STRETCH * hint * min(1, _SMALL / n) ** 0.75
    if n > _SMALL and abs(skew) > 2 * _chance_skewness(n):
        # Hall's correction takes over, gradually, since one value sways it in a small sample.
        hall = (_hall_point(critical, skew, n) - critical) * min(n / _SMALL - 1, 1)
        extra[skew > 0] = max(extra[skew > 0], hall)
    weight = min(max(n - _STUDENT_UP_TO, 0) / _PHASED_IN, 1)
    return critical + weight * extra[0], critical + weight * extra[1]


def watched_points(critical: float, standardized: Floats) -> tuple[float, float]:
    """Return the same for the default boundary, which is already cautious on few values."""
    lean = skewness(standardized) / math.sqrt(len(standardized))
    (below,), (above,) = cornish_fisher(critical, np.array([lean]))
    return below, above


def _chance_skewness(n: int) -> float:
    """Return the standard deviation of the skewness of ``n`` normal values."""
    return math.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))


def l_skewness(standardized: Floats) -> tuple[float, float]:
    """Return Hosking's L-skewness, and its standard error on normal data.

    It is linear in the sorted values, so it shows the skew of a small sample more reliably than the
    third moment does. It is 0 for normal data, 0.33 for exponential and 0.46 for lognormal data.

    >>> [round(x, 2) for x in l_skewness(np.array([1.0, 2.0, 3.0, 10.0]))]
    [0.64, 0.33]
    """
    ordered = np.sort(standardized[thinned(len(standardized))])
    n = len(ordered)
    error = math.sqrt((_L_VARIANCE + 1 / n) / n)
    if n < 3 or ordered[0] == ordered[-1]:
        return 0.0, error
    rank = np.arange(n)
    place = rank / (n - 1)
    third = np.einsum("i,i", ordered, 6 * place * ((rank - 1) / (n - 2) - 1) + 1)
    return float(third / np.einsum("i,i", ordered, 2 * place - 1)), error


def lopsidedness(standardized: Floats) -> float:
    """Return the skewness of the data's body, in its standard errors on normal data.

    The values are clipped first, so that a few outliers neither hide it nor feign it.
    """
    some = standardized[thinned(len(standardized))]
    some = some - middle(some)
    if not (reach := _BODY * spread_of_deviations(some)[0]):
        return math.inf
    body = np.clip(some / reach, -1, 1)
    return abs(skewness((body - body.mean()) / body.std())) * math.sqrt(len(body) / _BODY_VARIANCE)


def size_for_skew(standardized: Floats, critical: float, ratio: float) -> float:
    """Return the count that a mean needs if its data are skewed; 0 if they show no sign of it.

    ``ratio`` is σ̂/d. A sample that lacks the long tail has a low mean and a low σ̂ together, so
    it stops early and misses. A hint of skew asks for enough values to tell, and clear skew for
    enough that the long side of the corrected interval is within d.
    """
    n, z = len(standardized), lopsidedness(standardized)
    if z < _HINT:
        return 0.0
    # A sample with more skew than this has met the tail, and its σ̂ errs on the high side.
    skew = min(abs(skewness(standardized)), _MOST_SKEW)
    wanted = (_hall_point(critical, skew, n) * ratio) ** 2
    to_tell = min(_PER_Z * z**2, _ENOUGH_TO_TELL)
    needed = max(to_tell, wanted, COCHRAN * skew**2) if z > _CLEAR else to_tell
    return min(needed, _SLACK * wanted)


def _hall_point(critical: float, skew: float, n: int) -> float:
    """Return the standard errors on the side of the tail."""
    return float(skewed(critical, np.array([skew / math.sqrt(n)])).max())
