"""Where single observations wait, since folding them one by one would be a hundred times slower."""

from typing import Any

import numpy as np

from streamci.core.columns import rows_to_columns

BUFFER_ROWS = 8192


class Buffer:
    """Holds only rows that are sure to be accepted, so that the count is exact without a flush."""

    def __init__(self, is_binary: bool = False) -> None:
        self.is_binary = is_binary
        """Whether a value must be 0 or 1."""
        self.rows: list[Any] = []
        """Each is a bare value, or a dict of fields."""
        self.spare = 0
        """Until there are this many rows, bare values may be appended without asking the kind."""
        self._has_dicts = False

    def append(self, row: dict[str, Any], room: int) -> None:
        """Add a row. The caller empties the buffer once it has ``room`` rows."""
        if row.keys() == {"value"} and isinstance(row["value"], float):
            self.rows.append(row["value"])
            self.spare = room - 1
        else:
            self.rows.append(row)
            self._has_dicts = True

    def take(self) -> tuple[int, dict[str, Any]]:
        """Empty the buffer, and return its row count and its columns."""
        rows, has_dicts = self.rows, self._has_dicts
        self.rows, self.spare, self._has_dicts = [], 0, False
        if not has_dicts:
            return len(rows), {"value": np.fromiter(rows, np.float64, len(rows))}
        return len(rows), rows_to_columns(rows)
