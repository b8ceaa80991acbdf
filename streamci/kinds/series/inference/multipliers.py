"""The critical value of some batches, raised for watching and for stopping.

``noise`` is the variance of the standard error over that of the batches' own. Its power on c/z
gives Student's t for that many times fewer degrees of freedom, to first order.
"""

from typing import Any

from streamci.kinds.series.inference.batching import Batching
from streamci.numerics.boundaries import boundary, mixture_boundary
from streamci.numerics.quantiles import normal_point, normal_quantile

# Calibrated on Brownian motion for looks 5% apart, by benchmarks.coverage.series_calibration.
STOP_EXPONENT = 0.7


def at_count(batching: Batching, probability: float, noise: Any = 1.0) -> Any:
    """Return the critical value for one reading."""
    critical, z = batching.critical_value(probability), normal_quantile(probability)
    return critical * (critical / z) ** (noise - 1) if z else z * noise


def anytime(
    batching: Batching, level: float, two_sided: bool, n: int, tightest: int | None, noise: Any
) -> Any:
    """Return the normal-mixture boundary times c/z, for the error in the standard error.

    Student's t exceeds z by a share that grows as z² + 1, here at the boundary's tightest.
    """
    depth = (mixture_boundary(level, two_sided, 1) ** 2 + 1) / (normal_point(level) ** 2 + 1)
    point = boundary(level, n, tightest, two_sided=two_sided)
    return point * _penalty(batching, level) ** (noise * depth)


def at_stop(batching: Batching, level: float, noise: Any = 1.0) -> Any:
    """Return the critical value raised for stopping, which favours a low standard error.

    >>> round(at_stop(Batching(), 0.95), 2)
    2.28
    """
    return normal_point(level) * _penalty(batching, level) ** (noise * (1 + STOP_EXPONENT))


def _penalty(batching: Batching, level: float) -> float:
    probability = max((1 + level) / 2, 0.75)
    return batching.critical_value(probability) / normal_quantile(probability)
