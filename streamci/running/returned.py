"""Reads what a function returns, where that is more than plain numbers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamci.core.columns import are_mappings, as_row, named_cells, rows_to_columns
from streamci.errors import InputError

_EXPECTED = "return a number, a dict of numbers, or many rows as an array or a data frame"


def as_result(value: Any) -> dict[str, Any]:
    """Return the cells by name. The text of an InputError says what was returned instead."""
    if hasattr(value, "columns"):
        value = {name: value[name] for name in value.columns}
    elif not isinstance(value, Mapping):
        value = _by_name(value)
    cells = {name: _cell(name, item) for name, item in as_row(value).items()}
    sizes = {len(cell) for cell in cells.values() if isinstance(cell, list)}
    if not sizes:
        return cells
    if len(sizes) > 1:
        raise InputError("arrays of different lengths; return the mean of each in its place")
    if not sizes.pop():
        raise InputError("no rows, and leaving the run out would bias the result; return a number")
    return cells


def _by_name(value: Any) -> Mapping[str, Any]:
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return {name: value[name] for name in names}
    if cells := named_cells(value):
        return cells
    if isinstance(value, tuple):
        raise InputError(
            "a tuple; return a dict to give its numbers names, or a list if they are many values"
            " of one thing"
        )
    if isinstance(value, Iterable) and not (isinstance(value, str) or hasattr(value, "__array__")):
        rows = [row if np.isscalar(row) else named_cells(row) or row for row in value]
        value = rows_to_columns(list(map(as_row, rows))) if are_mappings(rows) else rows
    if isinstance(value, dict):
        return value
    if value is None or isinstance(_cell("value", value), str):
        raise InputError(f"{value!r:.60}; {_EXPECTED}")
    return {"value": value}


def _cell(name: str, item: Any) -> float | list[float] | str:
    """What is no number becomes a text, which matters only if an option names that field."""
    if isinstance(item, str):
        return item
    try:
        array = np.asarray(item)
        if array.dtype.kind in "mM":
            array = array / np.timedelta64(1, "s")
        numbers = array.astype(np.float64)
    except (TypeError, ValueError):
        return type(item).__name__
    if numbers.ndim > 1 and numbers.size != len(numbers):
        raise InputError(
            f"an array of the shape {numbers.shape} as {name}; give its columns names, in a dict"
            " or a data frame"
        )
    return numbers.ravel().tolist() if numbers.ndim else float(numbers)
