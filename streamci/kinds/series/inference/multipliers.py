"""The critical value of some batches, raised for watching and for stopping."""

from streamci.kinds.series.inference.batching import Batching
from streamci.numerics.multipliers import mixture_boundary
from streamci.numerics.quantiles import normal_point, normal_quantile

# Calibrated on Brownian motion for looks 5% apart, by benchmarks.coverage.series_calibration.
STOP_EXPONENT = 0.7


def anytime(batching: Batching, level: float, two_sided: bool, progress: float) -> float:
    """Return the normal-mixture boundary times c/z, for the error in the standard error."""
    return mixture_boundary(level, two_sided, progress) * _penalty(batching, level)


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
