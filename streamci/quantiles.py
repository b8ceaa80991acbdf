"""The sample quantile, as every kind defines it."""

from typing import Any

import numpy as np


def quantile_rank(counts: Any, level: float) -> Any:
    """Return ceil(n·p), the rank of the sample quantile, unmoved by rounding in the product.

    >>> int(quantile_rank(100, 0.07))
    7
    """
    return np.maximum(1, np.ceil(counts * level * (1 - 2**-51)))
