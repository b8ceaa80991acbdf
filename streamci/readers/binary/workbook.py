"""Turns a sheet of an .xlsx workbook into tab-separated text, a line for each row."""

import warnings
from collections.abc import Iterator
from datetime import time, timedelta
from itertools import islice
from typing import IO, Any

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.readers.base.names import Names

_BATCH_ROWS = 1024


def sheet_text(file: IO[bytes], wanted: str | None) -> Iterator[bytes]:
    openpyxl = optional_module("openpyxl", "xlsx")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheet = _choose(book.worksheets, wanted)
        width = min(sheet.max_column or 0, 1000)
        # Some writers state a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=True)
        clocks = None
        while batch := list(islice(rows, _BATCH_ROWS)):
            width = max(width, *map(len, batch))
            if clocks is None:
                # A sheet keeps 1:30.5 as a time of day, so only an hour shows a column to be one.
                cells = (cell for row in batch for cell in enumerate(row))
                clocks = {at for at, cell in cells if type(cell) is time and cell.hour}
            is_clock = [at in clocks for at in range(width)]
            padded = ([*row, *[None] * (width - len(row))] for row in batch)
            yield "".join("\t".join(map(_text, row, is_clock)) + "\n" for row in padded).encode()
    except InputError:
        raise
    except Exception as error:
        # openpyxl lets through whatever its ZIP and XML readers raise.
        raise InputError(
            f"this is not a readable .xlsx workbook ({error}); save it as CSV"
        ) from None


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    names = [sheet.title for sheet in sheets]
    if wanted is not None:
        if (at := Names(names).place(wanted)) is not None:
            return sheets[at]
        raise InputError(f"there is no sheet {wanted}; the sheets are {', '.join(names)}")
    filled = [sheet for sheet in sheets if _has_numbers(sheet)] or sheets[:1]
    if len(filled) > 1:
        titles = ", ".join(sheet.title for sheet in filled)
        raise InputError(f"several sheets hold numbers ({titles}); choose one with --sheet")
    return filled[0]


def _has_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    return any(isinstance(cell, int | float | time | timedelta) for row in rows for cell in row)


def _text(cell: Any, is_clock: bool) -> str:
    if type(cell) is time and not is_clock:
        cell = timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour)
    if type(cell) is timedelta:
        cell = cell.total_seconds()
    text = "" if cell is None else " ".join(str(cell).splitlines()).replace("\t", " ")
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
