"""Reads bare numbers, JSON Lines, and CSV with ``#`` comments."""

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.selection import parse_choices, select

_ROWS = 8192


def read_columns(
    path: str, fields: Sequence[Field], choices: Sequence[str]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield row counts and columns by field. Cells stay text, for the accumulator to judge."""
    chosen = parse_choices(fields, choices)
    try:
        with ExitStack() as stack:
            file = (
                sys.stdin if path == "-" else stack.enter_context(open(path, encoding="utf-8-sig"))
            )
            lines = (line for line in file if line.strip() and not line.startswith("#"))
            if (first := next(lines, None)) is None:
                return
            names, rows = _table(first, lines)
            sample = list(islice(rows, 1))
            numeric = [
                bool(sample) and _is_number(_cell(sample[0], at)) for at in range(len(names))
            ]
            selected = select(fields, chosen, names, numeric)
            rows = chain(sample, rows)
            while block := list(islice(rows, _ROWS)):
                yield len(block), {name: _pick(block, at) for name, at in selected.items()}
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _table(first: str, lines: Iterator[str]) -> tuple[list[str], Iterator[list[Any]]]:
    if first.lstrip().startswith("{"):
        names = list(json.loads(first))
        objects = map(json.loads, chain([first], lines))
        return names, ([item.get(name) for name in names] for item in objects)
    cells = next(csv.reader([first]))
    if any(map(_is_number, cells)):
        return [""] * len(cells), csv.reader(chain([first], lines))
    return cells, csv.reader(lines)


def _pick(rows: list[list[Any]], columns: list[int]) -> list[Any]:
    if len(columns) == 1:
        return [_cell(row, columns[0]) for row in rows]
    return [[_cell(row, at) for at in columns] for row in rows]


def _cell(row: list[Any], at: int) -> Any:
    return row[at] if at < len(row) else None


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True
