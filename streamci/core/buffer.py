"""Where single observations wait, since folding them one by one would be a hundred times slower."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from streamci.core.columns import rows_to_columns
from streamci.core.validation import is_plain, is_plain_table, label_text
from streamci.fields import Field

_KNOWN_SHAPES = 1 << 16


class Buffer:
    """Holds only rows that are sure to be accepted, so that the count is exact without a flush.

    A row is sure if it is plainly valid and has the shape of one that was accepted before.
    """

    def __init__(self) -> None:
        self.rows: list[Any] = []
        """A bare value, or a dict of fields."""
        self.spare = 0
        """Up to this length, bare values may be appended with no further check."""
        self.accepted: dict[Hashable, float] = {}
        """The shapes of accepted rows, each with the last number of its rising field."""
        self.is_used = True
        self._has_dicts = False

    def append(self, row: dict[str, Any], room: int) -> None:
        if row.keys() == {"value"} and isinstance(row["value"], float):
            self.rows.append(row["value"])
            self.spare = room - 1
        else:
            self.rows.append(row)
            self._has_dicts = True

    def remember(self, shape: Hashable, rising: float) -> None:
        if len(self.accepted) >= _KNOWN_SHAPES:
            self.accepted.clear()
        if self.is_used:
            self.accepted[shape] = rising

    def take(self) -> tuple[int, dict[str, Any]]:
        """Empty the buffer, and return its row count and its columns."""
        rows, has_dicts = self.rows, self._has_dicts
        self.rows, self.spare, self._has_dicts = [], 0, False
        if not has_dicts:
            return len(rows), {"value": np.fromiter(rows, np.float64, len(rows))}
        return len(rows), rows_to_columns(rows)


def shape_of(row: Mapping[str, Any], fields: Sequence[Field], screened: Sequence[str]) -> Hashable:
    """Return all that a kind may refuse a plain row for, or None if the row is not plain."""
    shape: list[Hashable] = []
    for field in fields:
        item = row.get(field.name)
        if not (is_plain_table(field, row) if field.type == "table" else is_plain(field, item)):
            return None
        if field.name not in screened:
            continue
        if item is None or field.type == "label":
            shape.append(label_text(item))
        else:
            shape.append(item < 0 if field.type == "number" else len(item))
    return tuple(shape)
