"""The median of rounded values, which have no density from which to plan a size."""

import math

import numpy as np

from streamci.kinds.sequential.critical import sign_rank
from streamci.kinds.sequential.estimators import order_bounds
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import thinned

# Where the median lies almost between two values, a run takes dozens of looks, and at each the
# interval may close on the wrong one. They share the error rate.
_LOOKS = 20

UNSETTLED = "the values are tied, and the median's exact interval is not yet within the target"


def is_coarse(values: Floats, median: float, d: float) -> bool:
    """Whether the ties matter for a half-width of ``d``."""
    if np.count_nonzero(values == median) > max(2, math.sqrt(len(values)) / 2):
        return True
    gaps = np.diff(np.sort(values[thinned(len(values))]))
    return not gaps.all() and not ((gaps > 0) & (gaps <= d)).any()


def is_settled(values: Floats, median: float, d: float, level: float) -> bool:
    """Whether the sign test, which ties only make safer, keeps the median within ``d``."""
    low, high = order_bounds(values, sign_rank(level, len(values)))
    if low == high and not ((values != median) & (np.abs(values - median) <= d)).any():
        low, high = order_bounds(values, sign_rank(1 - (1 - level) / _LOOKS, len(values)))
    # The slack is for rounding in decimals: 0.8 - 0.7 is above 0.1.
    return max(median - low, high - median) <= d * (1 + 1e-9)
