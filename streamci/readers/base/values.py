"""Cells to the columns of fields: quickly if all are plain, and else one by one."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from streamci.fields import Field
from streamci.labels import is_missing
from streamci.notes import note
from streamci.numerics.arrays import Floats
from streamci.readers.base.blocks import EVERY, Block
from streamci.readers.base.numbers import MISSING_SPELLINGS, Numbers, is_missing_text
from streamci.readers.base.tally import Problem, Tally
from streamci.readers.base.units import factor, split_unit

Problems = dict[int, tuple[Problem, str]]
"""By line number, the first thing wrong with a row and the cell at fault."""


class CellReader:
    """A bad cell is passed on in a form that an accumulator rejects, so that it is kept there."""

    def __init__(self, numbers: Numbers, tally: Tally) -> None:
        self._numbers, self._tally = numbers, tally
        self._variables: dict[int, str] = {}
        self._units: dict[int, str] = {}
        """The unit in which to give each column's numbers, which is empty for plain ones."""

    def expect(self, at: int, variable: str, unit: str | None) -> None:
        """Settle a column's unit, or with None leave that to its first number.

        A variable has the unit that it had in the first input.
        """
        self._variables[at] = variable
        if unit is not None:
            self._units[at] = unit and self._tally.shared.units.setdefault(variable, unit)

    def plain(self, field: Field, block: Block, ats: list[int]) -> Any:
        """Return a field's column if every cell is plain and present, and else None."""
        numbers: Any
        if field.type == "label":
            numbers = block.cells(ats, EVERY)
            if numbers.dtype == object:
                labels = [x.strip() if type(x) is str else x for x in numbers.ravel().tolist()]
                return None if field.required and ("" in labels or None in labels) else labels
        elif any(self._units.values()) and any(map(self._units.get, ats)):
            numbers = self._without_units(block, ats)
        elif (numbers := block.quickest(ats, EVERY)).dtype == object:
            numbers = self._numbers.quick(flat := numbers.ravel().tolist())
            if numbers is None and field.type == "table":
                with suppress(TypeError):
                    numbers = self._numbers.quick([MISSING_SPELLINGS.get(c, c) for c in flat])
        if numbers is None:
            return None
        if not self._units.keys() >= self._variables.keys():
            self._units = dict.fromkeys(ats, "") | self._units
        if field.type == "table":
            table = numbers.astype(np.float64, copy=False).reshape(-1, len(ats))
            gaps = np.isnan(table)
            return None if gaps.any() and gaps.all(axis=1).any() else table
        if np.isnan(numbers).any() if field.takes_infinity else not np.isfinite(numbers).all():
            return None
        return numbers.reshape(-1, len(ats)) if field.type == "vector" else numbers.ravel()

    def _without_units(self, block: Block, ats: list[int]) -> Floats | None:
        cells = block.cells(ats, EVERY).astype(object)
        for place, unit in enumerate(map(self._units.get, ats)):
            if unit:
                text = "\n".join(map(str, cells[:, place].tolist())) + "\n"
                if text.count(f"{unit}\n") != len(cells) or text.count("\n") != len(cells):
                    return None
                cells[:, place] = text.split(f"{unit}\n")[:-1]
        return self._numbers.quick(cells.ravel().tolist())

    def careful(self, field: Field, block: Block, ats: list[int], problems: Problems) -> Any:
        columns = list(zip(ats, block.cells(ats, EVERY).T.tolist(), strict=True))
        if field.type == "table":
            return self._table(field, columns, block.places, problems)
        parts = [self._column(field, *column, block.places, problems) for column in columns]
        return parts[0] if len(parts) == 1 else [*zip(*parts, strict=True)]

    def _table(
        self, field: Field, parts: list[tuple[int, Any]], places: Sequence[int], problems: Problems
    ) -> Floats:
        table, bad = np.empty((len(places), len(parts))), dict[int, str]()
        for at, (column, part) in enumerate(parts):
            if not self._units.get(column) and (numbers := self._numbers.quick(part)) is not None:
                table[:, at] = numbers
                continue
            found: Problems = {}
            cells = self._column(field, column, part, places, found)
            table[:, at] = [cell if type(cell) is float else math.nan for cell in cells]
            bad |= {place: text for place, (_, text) in found.items() if text}
        empties: Any = np.isnan(table).all(axis=1) & (not field.may_be_blank)
        for place, empty in zip(places, empties, strict=True):
            if place in bad:
                problems.setdefault(place, ("unreadable" if empty else "spoilt", bad[place]))
            elif empty:
                problems.setdefault(place, ("missing", ""))
        return table

    def _column(
        self, field: Field, at: int, cells: list[Any], places: Sequence[int], problems: Problems
    ) -> list[Any]:
        if field.type != "label":
            self._numbers.learn(cells)
        column = []
        for cell, place in zip(cells, places, strict=True):
            if _is_absent(field, cell):
                cell = None
                if field.required and not field.may_be_blank:
                    problems.setdefault(place, ("missing", ""))
            elif field.type == "label":
                cell = cell.strip() if isinstance(cell, str) else cell
            elif field.type == "vector" and str(cell).lstrip()[:1] == "[":
                pass
            elif math.isnan(number := self._number(field, at, cell, place)):
                problems.setdefault(place, ("unreadable", str(cell).strip()))
                cell = f"{str(cell).strip():.60} ({self._tally.unit} {place})"
            else:
                if math.isinf(number) and not (field.takes_infinity or field.type == "table"):
                    problems.setdefault(place, ("unreadable", str(cell).strip()))
                cell = number
            column.append(cell)
        return column

    def _number(self, field: Field, at: int, cell: Any, place: int) -> float:
        with suppress(TypeError, OverflowError):
            if not isinstance(cell, str | datetime):
                return float(cell)
            text, unit = split_unit(str(cell))
            if (number := self._numbers.parse(text, f"{self._tally.unit} {place}")) is not None:
                if "%" in text:
                    self._tally.remark(note("percentages"))
                if at not in self._units:
                    self.expect(at, self._variables.get(at, field.name), unit)
                if unit == (wanted := self._units[at]):
                    return number
                if scale := factor(unit, wanted):
                    self._tally.remark(note("units-converted", unit=wanted))
                return number * (scale or math.nan) if number else number
        if field.rising:
            with suppress(ValueError):
                time = datetime.fromisoformat(str(cell).strip())
                return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        return math.nan


def _is_absent(field: Field, cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip() if field.type == "label" else is_missing_text(cell)
    return is_missing(cell) or (isinstance(cell, float) and math.isnan(cell))
