"""Selected cells to the columns of fields, with an account of the rows that are no good."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamci.core.columns import is_missing
from streamci.fields import Field
from streamci.readers.base.blocks import EVERY, Block
from streamci.readers.base.numbers import Numbers, is_missing_text
from streamci.readers.base.options import Rows
from streamci.readers.base.selection import Selection
from streamci.readers.base.tally import Problem, Tally


class Converter:
    """A bad row is passed on in a form that an accumulator rejects, so that it is kept there."""

    def __init__(
        self, selection: Selection, fields: Sequence[Field], numbers: Numbers, tally: Tally
    ) -> None:
        self.numbers, self._tally = numbers, tally
        by_name = {field.name: field for field in fields}
        self._selected = [(by_name[name], ats) for name, ats in selection.columns.items()]
        self.has_labels = any(field.type == "label" for field, _ in self._selected)
        self._late = selection.columns.keys() - selection.names.keys()
        tally.names = selection.names

    def quick(self, block: Block) -> Rows | None:
        """Return the rows if every cell is plain and present, and else None."""
        columns = {}
        for field, ats in self._selected:
            if (column := self._plain(field, block, ats)) is None:
                return None
            columns[field.name] = column
        return self._counted(len(block.places), columns)

    def convert(self, block: Block) -> Rows:
        if rows := self.quick(block):
            return rows
        problems: dict[int, tuple[Problem, str]] = {}
        columns, places = {}, block.places
        for field, ats in self._selected:
            parts = block.cells(ats, EVERY).T.tolist()
            parts = [self._careful(field, part, places, problems) for part in parts]
            columns[field.name] = parts[0] if len(parts) == 1 else [*zip(*parts, strict=True)]
        for place, (problem, text) in sorted(problems.items()):
            self._tally.add(problem, place, text)
        return self._counted(len(places), columns)

    def _counted(self, size: int, columns: dict[str, Any]) -> Rows:
        self._tally.rows += size
        for name in self._late:
            if all(cell is None for cell in columns[name]):
                del columns[name]
        return size, columns

    def _plain(self, field: Field, block: Block, ats: list[int]) -> Any:
        take = block.numbers if block.numbers and field.type != "label" else block.cells
        cells = take(ats, EVERY)
        if cells is not None and cells.dtype == object:
            flat = cells.ravel().tolist()
            if field.type == "label":
                labels = [cell.strip() if type(cell) is str else cell for cell in flat]
                return None if field.required and ("" in labels or None in labels) else labels
            cells = self.numbers.quick(flat)
        if cells is None or not np.isfinite(cells).all():
            return None
        return cells.reshape(-1, len(ats)) if field.type == "vector" else cells.ravel()

    def _careful(
        self,
        field: Field,
        cells: Any,
        places: Sequence[int],
        problems: dict[int, tuple[Problem, str]],
    ) -> list[Any]:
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
