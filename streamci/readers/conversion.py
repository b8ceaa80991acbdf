"""Selected cells to the columns of fields, with an account of the rows that are no good."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamci.core.columns import is_missing
from streamci.fields import Field
from streamci.readers.numbers import Numbers, is_missing_text
from streamci.readers.options import Rows
from streamci.readers.tally import Problem, Tally

Cells = Mapping[str, Sequence[Any]]
"""For each field, its columns of cells: one, or several for a vector."""


class Converter:
    """A bad row is passed on in a form that an accumulator rejects, so that it is kept there."""

    def __init__(self, fields: Sequence[Field], numbers: Numbers, tally: Tally) -> None:
        self.numbers = numbers
        self._fields = {field.name: field for field in fields}
        self._tally = tally

    def quick(self, cells: Cells, size: int) -> Rows | None:
        """Return the rows if every cell is plain and present, and else None."""
        columns: dict[str, Any] = {}
        for name, parts in cells.items():
            field = self._fields[name]
            converted = [self._plain(field, part) for part in parts]
            if any(column is None for column in converted):
                return None
            columns[name] = np.column_stack(converted) if field.type == "vector" else converted[0]
        self._tally.rows += size
        return size, columns

    def convert(self, cells: Cells, places: Sequence[int]) -> Rows:
        """Return the rows, whose line numbers are ``places``."""
        if rows := self.quick(cells, len(places)):
            return rows
        problems: dict[int, tuple[Problem, str]] = {}
        columns = {}
        for name, parts in cells.items():
            field = self._fields[name]
            converted = [self._careful(field, part, places, problems) for part in parts]
            columns[name] = converted[0] if len(parts) == 1 else [*zip(*converted, strict=True)]
        for place, (problem, text) in sorted(problems.items()):
            self._tally.add(problem, place, text)
        self._tally.rows += len(places)
        return len(places), columns

    def _plain(self, field: Field, cells: Any) -> Any:
        if isinstance(cells, np.ndarray):
            return cells if np.isfinite(cells).all() else None
        if field.type != "label":
            return self.numbers.quick(cells)
        labels = [cell.strip() if type(cell) is str else cell for cell in cells]
        return None if field.required and ("" in labels or None in labels) else labels

    def _careful(
        self,
        field: Field,
        cells: Any,
        places: Sequence[int],
        problems: dict[int, tuple[Problem, str]],
    ) -> list[Any]:
        cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
        if field.type != "label":
            self.numbers.learn(cells)
        column = []
        for cell, place in zip(cells, places, strict=True):
            if _is_absent(field, cell):
                cell = None
                if field.required:
                    problems.setdefault(place, ("missing", ""))
            elif field.type == "label":
                cell = cell.strip() if isinstance(cell, str) else cell
            elif (number := self._number(field, cell, place)) is not None:
                cell = number
            else:
                problems.setdefault(place, ("unreadable", str(cell).strip()))
                cell = f"{str(cell).strip():.60} ({self._tally.unit} {place})"
            column.append(cell)
        return column

    def _number(self, field: Field, cell: Any, place: int) -> Any:
        if field.type == "vector" and (isinstance(cell, list) or str(cell).lstrip()[:1] == "["):
            return cell
        try:
            if isinstance(cell, str):
                number = self.numbers.parse(cell, f"{self._tally.unit} {place}")
                if number is not None and "%" in cell:
                    self._tally.remark("percentages were read as shares: 12% is 0.12")
            else:
                number = float(cell)
        except (TypeError, OverflowError):
            return None
        return number if number is not None and math.isfinite(number) else None


def _is_absent(field: Field, cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip() if field.type == "label" else is_missing_text(cell)
    return is_missing(cell) or (isinstance(cell, float) and math.isnan(cell))
