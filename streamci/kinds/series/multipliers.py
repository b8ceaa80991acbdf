"""How many standard errors a bound needs: on skewed output, under watching, and at a stop."""

import math

from streamci.kinds.series.batching import Batching
from streamci.numerics.quantiles import normal_point, normal_quantile

# Calibrated on Brownian motion for looks 5% apart, by benchmarks.coverage.series_calibration.
STOP_EXPONENT = 0.7
_STRAIGHT = 0.3


def skewed(critical: float, skewness: float) -> tuple[float, float]:
    """Return the multipliers below and above the estimate, whose own skewness is given.

    This is the inverse G of Hall's cubic transformation, except that neither side may become
    shorter than ``critical``, and that its cube root is a straight line near 0. Its infinite slope
    there would let one more observation move a bound by half the interval's width.

    >>> [round(multiplier, 2) for multiplier in skewed(2.0, 0.2)]
    [2.0, 2.4]
    """
    g = skewness / 6
    if abs(g) < 1e-9:
        return critical, critical

    def inverse(t: float) -> float:
        cube = 1 + 6 * g * (t - g)
        return (cube / math.cbrt(max(abs(cube), _STRAIGHT)) ** 2 - 1) / (2 * g)

    return max(inverse(critical), critical), max(-inverse(-critical), critical)


def short_run(correlation_time: float, batch_length: int) -> float:
    """Return the factor on the standard error for batches not much longer than the correlation.

    With τ = n/(effective size), batches of m values lose the share (τ - 1/τ)/2m of σ² on an AR(1)
    process, and more on any other reversible chain. This restores twice that, up to a doubling.

    >>> short_run(1.0, 100), round(short_run(20.0, 100), 3)
    (1.0, 1.095)
    """
    time = max(correlation_time, 1)
    return math.sqrt(1 + min(1, (time - 1 / time) / batch_length))


def anytime(batching: Batching, level: float, two_sided: bool, progress: float) -> float:
    """Return Robbins' normal-mixture boundary, tightest where ``progress`` is 1.

    It is scaled by c/z, for the error in the standard error.
    """
    alpha = 1 - level
    ratio = progress * (-2 * math.log(alpha) + math.log(1 - 2 * math.log(alpha)))
    odds = math.sqrt(ratio + 1) / alpha if two_sided else 1 + math.sqrt(ratio + 1) / (2 * alpha)
    return math.sqrt(2 * (1 + 1 / ratio) * math.log(odds)) * _penalty(batching, level)


def at_stop(batching: Batching, level: float) -> float:
    """Return the critical value raised for stopping, which favours a low standard error.

    >>> round(at_stop(Batching(), 0.95), 2)
    2.28
    """
    raised: float = _penalty(batching, level) ** (1 + STOP_EXPONENT)
    return normal_point(level) * raised


def _penalty(batching: Batching, level: float) -> float:
    probability = max((1 + level) / 2, 0.75)
    return batching.critical_value(probability) / normal_quantile(probability)
