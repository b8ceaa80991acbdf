"""Critical values of the overlapping-batch limit distributions."""

from functools import lru_cache

import numpy as np

from streamci.batch import Floats

# With more batches than this the limit no longer moves in the fourth digit.
_MAX_BATCHES = 1001


@lru_cache(maxsize=256)
def ob1_critical_value(batch_fraction: float, batches: int, probability: float) -> float:
    """Return the ``probability`` quantile of OB-I's limit T = Z/√Q.

    Q is a weighted sum of squared normals, independent of Z, so Craig's form of the normal tail
    gives P(|T| > t) = (2/π) ∫ Π(1 + t²λ/sin²θ)^(-1/2) dθ over (0, π/2).

    >>> round(ob1_critical_value(0.1, 101, 0.975), 2)
    2.14
    """
    weights = _weights(batch_fraction, min(batches, _MAX_BATCHES))
    nodes, node_weights = np.polynomial.legendre.leggauss(96)
    scaled = weights[:, None] / np.sin((nodes + 1) * np.pi / 4) ** 2
    low, high = -20.0, 40.0
    for _ in range(50):
        middle = (low + high) / 2
        integrand = np.exp(-0.5 * np.log1p(np.exp(2 * middle) * scaled).sum(axis=0))
        if integrand @ node_weights / 2 > 2 * (1 - probability):
            low = middle
        else:
            high = middle
    return float(np.exp(low))


@lru_cache(maxsize=32)
def _weights(fraction: float, batches: int) -> Floats:
    starts = np.linspace(0, 1 - fraction, batches)
    covariance = np.maximum(0, fraction - np.abs(starts[:, None] - starts)) - fraction**2
    weights: Floats = np.linalg.eigvalsh(covariance) / (batches * fraction * (1 - fraction))
    return weights[weights > 1e-14]
