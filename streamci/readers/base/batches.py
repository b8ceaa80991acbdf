"""Joins batches of rows, whose columns may be arrays, lists, or one label for every row."""

from itertools import chain
from typing import Any

import numpy as np

from streamci.core.columns import is_scalar
from streamci.readers.base.options import Rows


def all_joined(batches: list[Rows]) -> Rows:
    if len(batches) == 1:
        return batches[0]
    names = dict.fromkeys(name for _, columns in batches for name in columns)
    return sum(size for size, _ in batches), {name: joined(batches, name) for name in names}


def joined(batches: list[Rows], name: str) -> Any:
    """Return one column of several batches, end to end."""
    parts = [(size, columns.get(name)) for size, columns in batches]
    if all(isinstance(part, np.ndarray) for _, part in parts):
        return np.concatenate([np.asarray(part) for _, part in parts])
    return list(chain.from_iterable(as_list(*each) for each in parts))


def as_list(size: int, column: Any) -> Any:
    if isinstance(column, np.ndarray):
        return column.tolist()
    return [column] * size if is_scalar(column) else column
