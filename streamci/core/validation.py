"""Turns raw columns into a Batch, and says why each bad row is bad."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamci.core.batch import Batch, Labels
from streamci.core.columns import is_missing, is_scalar
from streamci.errors import InputError
from streamci.fields import Field
from streamci.limits import MAX_LABEL_LENGTH, MAX_VECTOR_LENGTH
from streamci.numerics.arrays import Floats, Ints, Mask

_VECTOR_SEPARATOR = re.compile(r"\s*,\s*|\s+")
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Refusal:
    """Rows that cannot be counted. ``reason`` is a text, or gives the text for a row number."""

    rows: Mask
    reason: str | Callable[[int], str]

    def explain(self, row: int) -> str:
        return self.reason if isinstance(self.reason, str) else self.reason(row)


def validate(
    fields: Sequence[Field], size: int, raw: Mapping[str, Any]
) -> tuple[Batch, list[Refusal]]:
    """Convert every row. Rows named by a refusal hold placeholders and must be dropped."""
    columns, refusals = {}, []
    for field in fields:
        column = raw.get(field.name)
        if column is None and field.type == "label" and not field.required:
            columns[field.name] = Labels(_zeros(size), [""])
            continue
        converted, bad = _CONVERTERS[field.type](field, [column] if is_scalar(column) else column)
        if is_scalar(column):
            converted = _repeat(converted, size)
            bad = None if bad is None else np.broadcast_to(bad, size)
        columns[field.name] = converted
        if bad is not None:
            refusals.append(Refusal(bad, _explainer(field, column)))
    return Batch(size, columns), refusals


def describe_row(raw: Mapping[str, Any], row: int) -> str:
    """Return one row of raw columns as short text."""
    cells = {name: _cell(column, row) for name, column in raw.items()}
    return " ".join(f"{name}={_show(cell)}" for name, cell in cells.items() if cell is not None)


def is_plain(field: Field, item: Any) -> bool:
    """A quick test that only valid items pass. Valid items of unusual types fail it too."""
    if item is None:
        return not field.required
    if field.type == "number":
        return _is_plain_number(item)
    if field.type == "label":
        if isinstance(item, str):
            return 0 < len(item) <= MAX_LABEL_LENGTH and item.isprintable()
        return isinstance(item, int | np.integer) and abs(int(item)) < 2**63
    return (
        isinstance(item, list)
        and 0 < len(item) <= MAX_VECTOR_LENGTH
        and all(map(_is_plain_number, item))
    )


def label_text(item: Any) -> str:
    """Return the text by which a label compares. 3, 3.0 and "3" are one label."""
    if isinstance(item, str):
        return str(item)
    if isinstance(item, bytes):
        return item.decode(errors="surrogateescape")
    if isinstance(item, bool | np.bool_):
        return str(int(item))
    if isinstance(item, float | np.floating):
        number = float(item)
        return "" if math.isnan(number) else str(int(number) if number.is_integer() else number)
    return "" if is_missing(item) else str(item)


def _is_plain_number(item: Any) -> bool:
    return isinstance(item, float | int) and abs(item) < 2**63


def _zeros(size: int) -> Ints:
    """Return read-only zeros that take no memory, in a tenth of the time of a broadcast."""
    return np.ndarray(size, np.int64, bytes(8), strides=0)


def _repeat(column: Any, size: int) -> Any:
    if isinstance(column, Labels):
        return Labels(_zeros(size), column.names)
    return np.broadcast_to(column, (size, *column.shape[1:]))


def _cell(column: Any, row: int) -> Any:
    item = column if is_scalar(column) else column[row]
    return item.tolist() if isinstance(item, np.ndarray | np.generic) else item


def _show(item: Any) -> str:
    text = repr(item[:200].decode(errors="replace") if isinstance(item, bytes) else item)
    return text if len(text) <= 120 else text[:117] + "..."


def _to_float(item: Any) -> float | None:
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return None


def _flat(field: Field, column: Any) -> Any:
    if not isinstance(column, np.ndarray) or column.ndim == 1:
        return column
    if column.shape[1:] == (1,):
        return column[:, 0]
    raise InputError(f"{field.name} has shape {column.shape}; it takes one item per observation")


def _numbers(field: Field, column: Any) -> tuple[Floats, Mask | None]:
    column = _flat(field, column)
    if isinstance(column, np.ndarray):
        values = column.astype(np.float64, copy=False)
    else:
        try:
            values = np.fromiter(map(float, column), np.float64, len(column))
        except (TypeError, ValueError, OverflowError):
            values = np.array([_to_float(item) for item in column], np.float64)
    finite = np.isfinite(values)
    if finite.all():
        return values, None
    bad = ~finite
    if not field.required and isinstance(column, list):
        bad &= ~np.fromiter(map(is_missing, column), np.bool_, len(column))
    return values, bad if bad.any() else None


def _factorize(column: Any) -> Labels:
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "iu" and len(column):
            low, high = int(column.min()), int(column.max())
            if high - low <= len(column) // 8 and high < 2**63:
                codes = column.astype(np.int64, copy=False) - low
                return Labels(codes, [str(number) for number in range(low, high + 1)])
        items, codes = np.unique(column, return_inverse=True)
        text = str if column.dtype.kind in "iu" else label_text
        return Labels(codes.astype(np.int64, copy=False), list(map(text, items.tolist())))
    index: dict[str, int] = {}
    texts = (item if type(item) is str else label_text(item) for item in column)
    numbers = [index.setdefault(text, len(index)) for text in texts]
    return Labels(np.array(numbers, np.int64), list(index))


def _label_problem(field: Field, text: str) -> str | None:
    if not text and field.required:
        return "is missing"
    if len(text) > MAX_LABEL_LENGTH:
        return f"is longer than {MAX_LABEL_LENGTH} characters"
    if not text.isascii() and _SURROGATE.search(text):
        return "is not valid UTF-8"
    return None


def _labels(field: Field, column: Any) -> tuple[Labels, Mask | None]:
    labels = _factorize(_flat(field, column))
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        return labels, None
    bad = np.array([_label_problem(field, text) is not None for text in labels.names], np.bool_)
    return labels, bad[labels.codes] if bad.any() else None


def _vector(item: Any) -> list[float] | str:
    """Return the numbers of one vector, or what is wrong with it."""
    if is_missing(item):
        return "is missing"
    if isinstance(item, str | bytes):
        text = label_text(item).strip().removeprefix("[").removesuffix("]").strip()
        item = _VECTOR_SEPARATOR.split(text, MAX_VECTOR_LENGTH)
    elif isinstance(item, np.ndarray):
        item = item.tolist()
    parts = item if isinstance(item, list | tuple) else [item]
    if not 0 < len(parts) <= MAX_VECTOR_LENGTH:
        return f"must have between 1 and {MAX_VECTOR_LENGTH} numbers"
    numbers = [x for x in map(_to_float, parts) if x is not None and math.isfinite(x)]
    return numbers if len(numbers) == len(parts) else "holds an item that is not a finite number"


def _vectors(field: Field, column: Any) -> tuple[Floats, Mask | None]:
    if isinstance(column, np.ndarray) and column.ndim == 1:
        column = column[:, None]
    if isinstance(column, np.ndarray) and column.ndim > 2:
        raise InputError(f"{field.name} has shape {column.shape}; it takes one row per observation")
    if isinstance(column, np.ndarray) and 0 < column.shape[1] <= MAX_VECTOR_LENGTH:
        matrix = column.astype(np.float64, copy=False)
        bad = np.asarray(~np.isfinite(matrix).all(axis=1))
    else:
        rows = [_vector(item) for item in column]
        bad = np.array([isinstance(row, str) for row in rows], np.bool_)
        width = max((len(row) for row in rows if isinstance(row, list)), default=1)
        matrix = np.full((len(rows), width), np.nan)
        for number in np.flatnonzero(~bad):
            matrix[number, : len(rows[number])] = rows[number]
    return matrix, bad if bad.any() else None


def _explainer(field: Field, column: Any) -> Callable[[int], str]:
    def explain(row: int) -> str:
        item = _cell(column, row)
        if is_missing(item):
            return f"{field.name} is missing"
        if field.type == "label":
            return f"{field.name} {_label_problem(field, label_text(item))}"
        if field.type == "vector":
            return f"{field.name} {_vector(item)}"
        return f"{field.name} is not {'a number' if _to_float(item) is None else 'finite'}"

    return explain


_CONVERTERS: dict[str, Callable[[Field, Any], tuple[Any, Mask | None]]] = {
    "number": _numbers,
    "label": _labels,
    "vector": _vectors,
}
