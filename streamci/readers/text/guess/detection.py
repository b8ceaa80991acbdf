"""Finds the table in the first lines of a text, by trying each delimiter and taking the best."""

import re
from dataclasses import replace

from streamci.errors import InputError
from streamci.readers.base.names import Names
from streamci.readers.base.numbers import looks_numeric
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.units import split_unit
from streamci.readers.columns.selection import Chooser
from streamci.readers.text import cells as line_cells
from streamci.readers.text.cells import SPACES, WHOLE_LINE
from streamci.readers.text.guess.preview import Preview
from streamci.readers.text.layout import Layout

_DELIMITERS = ("\t", ";", ",", "|", SPACES, WHOLE_LINE)
_LONGEST_CELL = 1000


def find_layout(lines: list[str], asked: Chooser) -> Layout | None:
    """Return the likeliest reading of ``lines``, whose header should hold the wanted names."""
    wanted, options = asked.wanted, asked.options
    content = [at for at, line in enumerate(lines) if line_cells.is_content(line)]
    found = []
    for delimiter in [options.delimiter] if options.delimiter else _DELIMITERS:
        if not (options.delimiter or any(_has(delimiter, lines[at]) for at in content)):
            continue
        own = _untangled(lines, content) if delimiter == SPACES else lines
        preview = Preview(own, content, delimiter, asked)
        layout = preview.by_names(wanted) if wanted and options.header is not False else None
        layout = layout or preview.by_shape(options.header)
        if layout and preview.blocks:
            start = min(layout.start, preview.first_head)
            layout = replace(layout, blocks=preview.blocks, start=start)
        if layout and layout.widths and wanted and Names(layout.names).has(wanted):
            layout = replace(layout, named=True)
        if not layout or not (
            options.delimiter or _is_used(layout, lines[content[len(content) // 2]])
        ):
            continue
        if delimiter != options.decimal or options.delimiter or any(layout.names):
            found.append(layout)
    if not found:
        return None
    most = max(len(layout.rows) for layout in found)
    best = max(found, key=lambda layout: _merit(layout, most))
    _refuse_guesses(best, lines, options)
    return best


def _has(delimiter: str, line: str) -> bool:
    if delimiter == SPACES:
        return len(line.split(maxsplit=1)) > 1 or line_cells.may_touch(line)
    return len(line) <= _LONGEST_CELL if delimiter == WHOLE_LINE else delimiter in line


def _untangled(lines: list[str], content: list[int]) -> list[str]:
    """Return the lines with touching columns apart, unless those may be ranges such as 0.5-1.0."""
    if any(mark in lines[at] for at in content[-3:] for mark in ",;"):
        return lines
    parted = {
        at: new for at in content if (new := line_cells.apart(lines[at], at + 1)) != lines[at]
    }
    if not parted:
        return lines
    others = {len(line.lstrip("# ").split()) for at, line in enumerate(lines) if at not in parted}
    agree = any(len(line.split()) in others for line in parted.values())
    fine = all(re.search(r"\.\d{3}", line) for line in parted.values())
    return [parted.get(at, line) for at, line in enumerate(lines)] if agree or fine else lines


def _is_used(layout: Layout, row: str) -> bool:
    """Whether the delimiter does anything: one column can only have it at the end of each row."""
    ends_rows = layout.delimiter != SPACES and row.rstrip().endswith(layout.delimiter)
    if layout.delimiter == WHOLE_LINE:
        return not all(cells[0].endswith(",") for cells in layout.rows) or not layout.rows
    return layout.width > 1 or ends_rows


def _merit(layout: Layout, most: int) -> tuple[bool, ...]:
    # Among equals the first delimiter wins. "1 234" is two numbers unless the name says otherwise.
    single = layout.delimiter == WHOLE_LINE
    spaced = single and all(" " in split_unit(row[0])[0] for row in layout.rows)
    # Tabs that do the work of any white space also show which cells are empty.
    tabs = (
        layout.delimiter == "\t" and len(layout.rows) == most and " " not in "".join(layout.rows[0])
    )
    has_commas = all("," in row[0] for row in layout.rows)
    ends_in_commas = all(row[0].endswith(",") for row in layout.rows)
    return (
        layout.named and not (single and not layout.numeric[0]),
        any(layout.numeric) and len(layout.rows) >= 0.8 * most,
        any(layout.names) and not spaced and not (single and _is_list(layout.names[0])),
        all(layout.numeric) and (tabs or layout.delimiter == SPACES) and not ends_in_commas,
        len(layout.rows) == most and single and not spaced and not has_commas,
    )


def _is_list(name: str) -> bool:
    return any(mark in name for mark in "\t;")


def _refuse_guesses(layout: Layout, lines: list[str], options: ReadOptions) -> None:
    # A column's number suggests several columns, and the one "name" may be a title.
    if layout.named or (any(layout.names) and not options.columns):
        return
    if not (any(layout.numeric) or any(layout.names)) and options.header is None:
        raise InputError(
            "no column is numeric, so the first line may be a header or data; name the columns with"
            " --column FIELD=NAME, or give --header or --no-header"
        )
    if layout.delimiter == WHOLE_LINE and not options.decimal:
        for at, line in enumerate(lines[layout.start :], layout.start + 1):
            if "," in line and '"' not in line and looks_numeric(line):
                raise InputError(
                    f"line {at}: {line.strip()} may be one number or two; give --decimal , (or"
                    " --decimal . if commas mark thousands) for one, or --delimiter , for two"
                )
