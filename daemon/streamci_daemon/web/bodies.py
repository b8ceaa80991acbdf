"""Turns the body of a request into columns.

Unlike the reader of files it guesses nothing, since a guess could differ from one request to the
next. A body must be well formed; its values are for the daemon to count or reject.
"""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.numbers import MISSING_SPELLINGS
from streamci.readers.base.options import Rows
from streamci.readers.documents import without_repeats
from streamci.results.formatting import listing

MAX_CELLS = 1 << 22
"""Rows times fields, which a small body can reach if its objects have different keys."""

_NAMED_UNKNOWN = 8
_DECODER = json.JSONDecoder(object_pairs_hook=without_repeats)
_CONTENT = re.compile(r"\S")
_ROW = '{"value": 1.5}'

_Known = dict[str, Field]
"""The stream's fields, by each name under which they may come."""


class TooLarge(InputError):
    """A body that has to be sent in several parts."""


def read_body(body: bytes, media_type: str, fields: Sequence[Field]) -> Rows:
    """Return the rows of a body, or raise an InputError that names the line at fault.

    >>> read_body(b"value,host\\n1.5,a\\nNA,b\\n", "text/csv", [Field("value", "number")])
    (2, {'value': ['1.5', 'nan'], 'host': None})
    """
    try:
        text = body.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = body.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: the text is not UTF-8; convert it") from None
    if not text.strip():
        raise InputError("line 1: the body is empty; send the observations in it")
    known = {key: field for field in fields for key in field.keys}
    size, columns = FORMATS[media_type](text, known)
    for field in fields:
        if (size or columns) and field.required and columns.keys().isdisjoint(field.keys):
            names = listing(field.parts) if field.type == "table" else field.name
            raise InputError(
                f"line 1: the stream needs {names}, but the body's fields are"
                f" {listing(list(columns)) or 'none'}; name them in the keys or in a header"
            )
    # A few unknown fields go along without their cells, for the report to name them.
    unknown = [name[:40] for name in columns if name not in known][:_NAMED_UNKNOWN]
    kept = {name: cells for name, cells in columns.items() if name in known}
    return size, kept | dict.fromkeys(name for name in unknown if name not in known)


def _csv(text: str, known: _Known) -> Rows:
    if "\n" not in text and "\r" not in text:
        raise InputError("line 1: CSV needs a header line and rows; with curl, use --data-binary")
    reader = csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True)
    rows, cells = filter(None, reader), list[str]()
    try:
        header = [name.strip() for name in next(rows)]
        if twice := [name for name, count in Counter(header).items() if count > 1 and name]:
            raise csv.Error(f"the header has {listing(twice)} twice")
        for row in rows:
            if len(row) == len(header):
                cells += map(str.strip, row)
            elif len(row) > 1 or row[0].strip():
                raise csv.Error(f"the header has {len(header)} cells, and this row {len(row)}")
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; mend the CSV") from None
    columns = {name: cells[at :: len(header)] for at, name in enumerate(header) if name}
    for name in columns.keys() & known.keys():
        if known[name].type == "table" or (known[name].type == "number" and known[name].required):
            columns[name] = [MISSING_SPELLINGS.get(cell, cell) for cell in columns[name]]
    return len(cells) // len(header), columns


def _array(text: str, known: _Known) -> Rows:
    rows, at = list[dict[str, Any]](), _skip(text, 0)
    if text[at] != "[":
        raise _fault(text, at, f"expected an array such as [{_ROW}], or another Content-Type")
    at = _skip(text, at + 1)
    while not text.startswith("]", at):
        if rows and not text.startswith(",", at):
            raise _fault(text, at, "expected , or ] after an object")
        row, at = _object(text, _skip(text, at + 1) if rows else at)
        rows.append(row)
    if (at := _skip(text, at + 1)) < len(text):
        raise _fault(text, at, "text follows the array; send one array")
    return _columns(rows, known)


def _lines(text: str, known: _Known) -> Rows:
    rows, at = list[dict[str, Any]](), _skip(text, 0)
    while at < len(text):
        row, at = _object(text, at)
        rows.append(row)
    return _columns(rows, known)


def _object(text: str, at: int) -> tuple[dict[str, Any], int]:
    """Return the object that starts at a place, and the place of whatever comes next."""
    if not text.startswith("{", at):
        raise _fault(text, at, f"expected an object such as {_ROW}")
    try:
        row, end = _DECODER.raw_decode(text, at)
    except json.JSONDecodeError as error:
        # An object that lacks its end is noticed only on the line after it.
        is_open = text[error.pos : error.pos + 1] in "{"
        place = len(text[: error.pos].rstrip()) if is_open else error.pos
        raise _fault(text, place, f"this is not JSON ({error.msg}); mend it") from None
    except (ValueError, RecursionError) as error:
        raise _fault(text, at, str(error)) from None
    return row, _skip(text, end)


def _skip(text: str, at: int) -> int:
    found = _CONTENT.search(text, at)
    return found.start() if found else len(text)


def _fault(text: str, at: int, problem: str) -> InputError:
    line, column = text.count("\n", 0, at) + 1, at - text.rfind("\n", 0, at)
    return InputError(f"line {line}, column {column}: {problem}")


def _columns(rows: list[dict[str, Any]], known: _Known) -> Rows:
    columns: dict[str, Any] = dict.fromkeys(chain.from_iterable(rows))
    wanted = columns.keys() & known.keys()
    if len(rows) * len(wanted) > MAX_CELLS:
        raise TooLarge(f"rows times fields may be {MAX_CELLS:,}; send fewer rows at a time")
    return len(rows), columns | {name: [row.get(name) for row in rows] for name in wanted}


FORMATS: dict[str, Callable[[str, _Known], Rows]] = {
    "application/json": _array,
    "application/jsonl": _lines,
    "application/x-ndjson": _lines,
    "text/csv": _csv,
}
"""A browser sends none of these types to another site without asking it first."""
