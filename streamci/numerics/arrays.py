"""The types of arrays, and the way from a mask to a loop."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def true_rows(mask: Any) -> list[int]:
    rows: list[int] = mask.nonzero()[0].tolist()
    return rows
