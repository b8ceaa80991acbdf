"""Allows for tables whose rows gain or lose columns at their end."""

import re
from collections.abc import Sequence
from dataclasses import replace

from streamci.readers.base.units import split_unit
from streamci.readers.columns.roles import is_step_name
from streamci.readers.text.cells import SPACES, header_readings, is_setting
from streamci.readers.text.layout import Layout, Row, cell_type, form, numeric_columns, resized


def with_other_widths(layout: Layout, rows: list[Row]) -> Layout:
    """Return the layout begun at the rows of another width that lead up to its first, if any."""
    forms = layout.forms()
    above, gap = list[Row](), 0
    for at, cells in reversed([row for row in rows if row[0] < layout.start]):
        alike = all(form(cell) in known for cell, known in zip(cells, forms, strict=False))
        if alike and min(len(cells), layout.width) > 1 and len(cells) != layout.width:
            above.insert(0, (at, cells))
        elif above or (gap := gap + 1) > 2 or _heads(cells, layout.width):
            break
    if not above or (len(above) < 3 and (gap or not _leads_up(above[-1][1], layout.rows))):
        return layout
    return replace(
        layout,
        start=above[0][0],
        rows=[resized(cells, layout.width) for _, cells in above] + layout.rows,
        widths=frozenset({layout.width, *(len(cells) for _, cells in above)}),
    )


def _heads(cells: list[str], width: int) -> bool:
    return len(cells) == width and is_step_name(cells[0])


def _leads_up(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether the first cell is one step before that of the rows."""
    starts = [re.match(r"\d+(\.\d+)?", row[0]) for row in (cells, *rows[:2])]
    numbers = [float(start[0]) for start in starts if start]
    return (
        len(numbers) == 3
        and (step := numbers[2] - numbers[1]) > 0
        and (abs(numbers[1] - numbers[0] - step) < step / 10)
    )


def under_loose_header(layout: Layout, line: str, first_row: str, rows: list[Row]) -> Layout | None:
    """Return the layout with the names of a line that has more or fewer of them than it has cells.

    Any sentence has some number of words, so it takes a sign that they are names: they are as many
    as some other rows' cells, they stand right above the cells, or the first is a counter's.
    """
    widths = layout.widths | {
        len(cells) for at, cells in rows if at > layout.start and cell_type(cells[0]) == "number"
    }
    readings = [
        names
        for names in header_readings(line, layout.delimiter)
        if len(names) > 1
        and all(cell_type(name) == "text" for name in names[:2])
        and not is_setting(line.split())
        and "number" not in map(cell_type, names)
    ]
    # Between spaces, a number's unit is a cell that has no name above it.
    units = [at for at, cell in enumerate(layout.rows[0]) if at and split_unit(f"1 {cell}")[1]]
    for names in (x for x in readings if units and len(x) + len(units) == layout.width):
        rest = iter(names)
        return replace(
            layout, names=["" if at in units else next(rest) for at in range(layout.width)]
        )
    aligned = layout.delimiter == SPACES and bool(re.search(r"\s\s", line.strip()))
    above = [own for x in readings if aligned and len(own := _above(x, line, first_row)) > 1]
    for fitting in (
        above,
        [x for x in readings if len(x) in widths],
        [x for x in readings if len(x) > layout.width and layout.numeric[0] and is_step_name(x[0])],
    ):
        # A name may have a space in it, so that fewer names are the likelier reading.
        for names in sorted(fitting, key=len)[:1]:
            width = max(layout.width, len(names))
            padded = [resized(row, width) for row in layout.rows]
            return replace(
                layout,
                names=resized(names, width),
                numeric=numeric_columns(padded, width),
                rows=padded,
                widths=layout.widths | {layout.width},
            )
    return None


def _above(names: Sequence[str], line: str, row: str) -> list[str]:
    """Return the names if the first two stand above their cells, blank from a stray one on."""
    end = 0
    for at, (name, cell) in enumerate(zip(names, re.finditer(r"\S+", row), strict=False)):
        start = line.find(name, end)
        end = start + len(name)
        if start < 0 or start >= cell.end() or end <= cell.start():
            return resized([*names[:at]], len(names)) if at > 1 else []
    return [*names] if len(row.split()) > 1 else []
