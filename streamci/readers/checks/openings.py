"""Recognises the same data by its first rows."""

import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamci.core.columns import is_scalar, slice_columns
from streamci.readers.base.options import Rows


def row_checksums(rows: Rows, count: int) -> list[int]:
    """Return a checksum of each of the first ``count`` rows, however they were parsed."""
    columns = slice_columns(rows[1], 0, count).values()
    lists = [c.tolist() if isinstance(c, np.ndarray) else c for c in columns if not is_scalar(c)]
    cells = zip(*lists, strict=True)
    plain = ([list(cell) if isinstance(cell, tuple) else cell for cell in row] for row in cells)
    return [zlib.crc32(ascii(row).encode()) for row in plain]


def is_distinctive(checksums: Sequence[int]) -> bool:
    """Whether rows vary so much that other data will not repeat them by chance."""
    changes = sum(before != after for before, after in pairwise(checksums))
    return len(set(checksums)) >= 10 or changes >= 24
