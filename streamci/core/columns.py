"""Turns the lists, arrays and data frames that callers pass into a dict of columns.

No value is checked here; that is left to ``validation``.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from streamci.core.posterior import read_posterior
from streamci.errors import InputError


def gather_columns(first: Any, named: Mapping[str, Any]) -> tuple[int, dict[str, Any]]:
    """Return the row count and the columns of an ``update_many`` or ``send_many`` call.

    ``first`` is the call's positional argument: the ``value`` column, a mapping for each row, or
    a mapping, data frame or posterior that holds several columns. Each column becomes an array or
    a list. A single item, such as ``source="a"``, stays as it is and applies to every row.
    """
    given = dict(named)
    if are_mappings(first := listed(first)):
        first = rows_to_columns([as_row(row) for row in first]) or {"value": [None] * len(first)}
    if posterior := read_posterior(first):
        first = posterior.columns | {"source": posterior.chains}
    if isinstance(first, Mapping) or hasattr(first, "columns"):
        names = first if isinstance(first, Mapping) else first.columns
        given = {str(name): first[name] for name in names} | given
    elif first is not None:
        given["value"] = first
    columns = {name: _as_column(item) for name, item in given.items() if item is not None}
    sizes = {name: len(column) for name, column in columns.items() if not is_scalar(column)}
    if not sizes:
        raise InputError("no column of observations was given; pass an array or a list")
    if len(set(sizes.values())) > 1:
        lengths = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"the columns differ in length: {lengths}")
    return next(iter(sizes.values())), columns


def listed(items: Any) -> Any:
    """Return the items of a generator or a tuple as a list, and anything else as it is."""
    return list(items) if isinstance(items, Iterator | tuple | deque | ValuesView) else items


def are_mappings(rows: Any) -> bool:
    """Whether this is a list with a mapping for each row, to judge by the first that is there."""
    first = next((row for row in rows if row is not None), None) if isinstance(rows, list) else None
    return isinstance(first, Mapping)


def as_row(value: Any) -> dict[str, Any]:
    """Return the fields of one observation, which is a mapping of them or else a bare value."""
    if isinstance(value, Mapping):
        return {str(name): item for name, item in value.items()}
    return {} if value is None else {"value": value}


def named_cells(row: Any) -> dict[str, Any] | None:
    """Return the cells of a named tuple, a dataclass or a data frame's row, and otherwise None."""
    if hasattr(row, "_asdict"):
        return dict(row._asdict())
    if is_dataclass(row):
        return {field.name: getattr(row, field.name) for field in fields(row)}
    if hasattr(row, "keys") and all(isinstance(key, str) for key in row.keys()):  # noqa: SIM118
        return dict(row)
    return None


def rows_to_columns(rows: list[Any]) -> dict[str, list[Any]]:
    """Turn single observations, each a bare value or a dict of fields, into columns."""
    if not any(type(row) is dict for row in rows):
        return {"value": rows}
    rows = [row if type(row) is dict else {"value": row} for row in rows]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def slice_columns(columns: Mapping[str, Any], start: int, end: int) -> dict[str, Any]:
    return {name: item if is_scalar(item) else item[start:end] for name, item in columns.items()}


def pick_rows(column: Any, rows: Any) -> Any:
    if isinstance(column, list):
        return [column[row] for row in rows]
    return column if is_scalar(column) else column[rows]


def is_scalar(column: Any) -> bool:
    return not isinstance(column, list | np.ndarray)


def _as_column(item: Any) -> Any:
    if isinstance(item, list | str | bytes):
        return item
    if isinstance(item, np.ma.MaskedArray):
        return item.tolist()
    if hasattr(item, "__array__"):
        array = np.asarray(item)
        if array.ndim == 0:
            return array.item()
        if array.dtype.kind in "mM":
            return array.astype(str).tolist()
        return array if array.dtype.kind in "fiub" else array.tolist()
    return list(item) if isinstance(item, Iterable) else item
