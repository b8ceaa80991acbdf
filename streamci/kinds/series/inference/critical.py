"""Critical values of the overlapping-batch limits (Su et al., Theorems 5.1, 6.1 and 7.1).

Each limit is T = L/√Q, with L linear and Q quadratic in one Gaussian vector. The form L² - t²Q
has a single positive eigenvalue, so Craig's form of the normal tail turns P(|T| > t) into an
integral that, unlike Imhof's, does not oscillate.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import normal_quantile

# With more batches than this the limit moves by less than 0.001.
_MAX_BATCHES = 501
_SQUARED_SINES = np.sin((np.arange(256) + 0.5) * np.pi / 512) ** 2


@lru_cache(maxsize=256)
def critical_value(method: str, batch_fraction: float, batches: int, probability: float) -> float:
    """Return the ``probability`` quantile of the limit of ``ob1``, ``ob2`` or ``ob3``.

    >>> round(critical_value("ob1", 0.1, 101, 0.975), 2)
    2.14
    """
    z = normal_quantile(probability)
    if batch_fraction == 0 or z == 0:
        return z
    weights = _weights(method, max(batch_fraction, 1e-9), min(batches, _MAX_BATCHES))
    log_tail = math.log(max(2 * min(probability, 1 - probability), 2**-53))

    def excess(log_t: float) -> float:
        factors = np.log1p(weights(math.exp(2 * log_t))[:, None] / _SQUARED_SINES)
        return math.log(max(np.exp(-0.5 * factors.sum(axis=0)).mean(), 1e-300)) - log_tail

    return math.copysign(math.exp(_root(excess, math.log(abs(z)))), z)


def ob2_bias(batch_fraction: float, batches: int) -> float:
    """Return κ₂ of equation (14), which makes OB-II's variance unbiased."""
    if batch_fraction == 0:
        return 1.0
    lags = np.arange(1, batches)
    overlap = np.maximum(0, 1 - lags / (batches - 1) * (1 - batch_fraction) / batch_fraction)
    return float(1 - 1 / batches - 2 / batches * (overlap @ (1 - lags / batches)))


def _weights(method: str, fraction: float, batches: int) -> Callable[[float], Floats]:
    """Return the map from t² to the w for which P(|T| > t) = P(Z² > Σ wᵢZᵢ²)."""
    starts = np.linspace(0, 1 - fraction, batches)
    lag = np.minimum(1, np.abs(starts[:, None] - starts) / fraction)
    if method != "ob2":
        # Here L is independent of Q, so one decomposition serves every t.
        areas = 1 - 3 * lag + 2 * lag**3
        covariance = areas if method == "ob3" else (1 - lag - fraction) / (1 - fraction)
        spectrum = np.maximum(0, np.linalg.eigvalsh(covariance)) / batches
        return lambda square: square * spectrum
    values, vectors = np.linalg.eigh(1 - lag)
    root = vectors * np.sqrt(np.maximum(values, 0))
    centre = root.mean(axis=0)
    linear = np.outer(centre, centre) / fraction
    quadratic = (root - centre).T @ (root - centre) / (batches * ob2_bias(fraction, batches))

    def weights(square: float) -> Floats:
        spectrum = np.linalg.eigvalsh(linear - square * quadratic)
        ratios: Floats = np.maximum(0, -spectrum[:-1]) / max(spectrum[-1], 1e-100)
        return ratios

    return weights


def _root(falling: Callable[[float], float], guess: float) -> float:
    """Return the zero of a falling function, by the Illinois method."""
    a, at_a = guess, falling(guess)
    step = math.copysign(0.25, at_a)
    b, at_b = a + step, falling(a + step)
    while at_a * at_b > 0 and abs(step) < 32:
        step *= 2
        a, at_a, b, at_b = b, at_b, b + step, falling(b + step)
    for _ in range(60):
        if at_a * at_b >= 0 or abs(at_b) < 1e-10:
            break
        middle = b - at_b * (b - a) / (at_b - at_a)
        at_middle = falling(middle)
        a, at_a = (b, at_b) if at_middle * at_b < 0 else (a, at_a / 2)
        b, at_b = middle, at_middle
    return b
