"""The lines of a text: which are comments, and their cells."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

from streamci.errors import InputError
from streamci.readers.base.names import name_key

SPACES = " "
"""The delimiter that stands for any run of white space."""
WHOLE_LINE = "\n"
"""The delimiter of a table with one column."""

# "#N/A" is a spreadsheet's cell, and "@timestamp" or "%CPU" a column's name.
_COMMENT = re.compile(
    r'\s*(?:"?#(?!N/A|NA\b|NV\b|NULL!|DIV/0!|VALUE!|NUM!|REF!|NAME\?)|//|[@%!](?:\s|$)|%%|@TYPE\b)'
)
_COMMENT_MARK = re.compile(r"\s*(?:#! FIELDS|#+|//|%+|!)")
_RULE = re.compile(r"[-=_*+|:~\s]*[-=_*~]{3}[-=_*+|:~\s]*|\s*&\s*|```\w*\s*")
_EMPTY = re.compile(r'[\s,;|"\0]*')
_TOUCHING = re.compile(r"(?<![^\s-])(\d*\.\d+(?:[eEdD][-+]\d\d)?|\d+)(?=-\d*\.\d)")
_RUN_TOGETHER = re.compile(r"(?<![^\s-])\d*\.\d{4,}\.\d+(?![^\s-])")
_SUMMARY = re.compile(
    r"(?:final|overall|running|block|time|rms|grand)*"
    r"(average|mean|summary|total|fluctuation|statistic|standarddeviation|std|variance|finalresult)"
    r"(?:s|dev)?(?:values?|(?:over|of|for|after|from|and|sofar).*)?"
)
_LEGEND = re.compile(r'@\s*(?:xaxis\s+label|s\d+\s+legend)\s+"(.*)"')


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not line.startswith('"#",')


def is_filler(line: str) -> bool:
    """Whether the line is blank, has only empty cells, or is a rule such as ``-----``."""
    return bool(_EMPTY.fullmatch(line)) or is_rule(line)


def is_content(line: str) -> bool:
    return not is_filler(line) and not is_comment(line)


def is_rule(line: str) -> bool:
    return len(line) < 1000 and bool(_RULE.fullmatch(line))


def summary_word(line: str) -> str | None:
    """Return the key word of a line that announces a summary, and gives no figure of it.

    >>> summary_word("  A V E R A G E S   O V E R  100 S T E P S"), summary_word("mean: 3.2")
    ('average', None)
    """
    if not 0 < len(line) < 200 or re.search(r"\d[.,]\d|[:=,;\t]\s*-?\d", line):
        return None
    match = _SUMMARY.fullmatch(re.sub(r"[\W\d_]", "", line).casefold())
    return match[1] if match else None


def may_touch(line: str) -> bool:
    """Whether the line may hold fixed-width columns with no space between them."""
    return line.count(".") > 1 - ("-" in line[1:]) and "," not in line and ";" not in line


def apart(line: str, number: int) -> str:
    """Return a line of fixed-width columns with a space before each sign that touches a number.

    >>> apart("  10   2.0348-100.4960-0.1E-02-3.5", 1)
    '  10   2.0348 -100.4960 -0.1E-02 -3.5'
    """
    if (joined := _RUN_TOGETHER.search(line)) and not re.search("[a-cf-zA-CF-Z]", line):
        raise InputError(
            f"line {number}: two columns run together in {joined[0]}; print them wider, or cut"
            " them apart with --match"
        )
    return _TOUCHING.sub(r"\1 ", line)


def split(line: str, delimiter: str) -> list[str] | None:
    """Return the cells without their surrounding spaces, or None if a quote is still open.

    >>> split('a, "b,c" ,1', ","), split(" 1  2 # note", SPACES)
    (['a', 'b,c', '1'], ['1', '2'])
    """
    if delimiter == WHOLE_LINE:
        return [line.strip().strip('"').strip()]
    if '"' not in line:
        if delimiter == SPACES:
            return line.partition(" #")[0].split()
        return list(map(str.strip, line.split(delimiter)))
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    # A second, empty line becomes a row of its own unless an open quote swallows it.
    rows = _quoted_rows([line, ""], delimiter)
    return [cell.strip() for cell in rows[0]] if len(rows) == 2 else None


def split_all(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """Return all cells in one list, if no line is a comment and each has ``width`` of them."""
    if delimiter == WHOLE_LINE:
        return lines
    text = delimiter.join(lines)
    if any(mark in text for mark in "#@%!/") and any(map(is_comment, lines)):
        return None
    if '"' not in text and delimiter != SPACES:
        counts = set(map(str.count, lines, repeat(delimiter)))
        return text.split(delimiter) if counts == {width - 1} else None
    if '"' not in text:
        return text.split() if set(map(len, map(str.split, lines))) == {width} else None
    rows = _quoted_rows([*lines, ""], delimiter)[:-1]
    if len(rows) != len(lines) or set(map(len, rows)) != {width}:
        return None
    return [cell for row in rows for cell in row]


def _quoted_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    # The limit on a cell's size belongs to the whole process, so it is raised only for the call.
    limit = csv.field_size_limit()
    csv.field_size_limit(max(limit, sum(map(len, lines))))
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    finally:
        csv.field_size_limit(limit)


def json_record(line: str) -> dict[str, Any] | None:
    """Return a line's object, with nested keys joined by dots and an array's items numbered.

    >>> json_record('{"t": {"wait": 3}, "x": [1, 2]}'), json_record("[4, 5]")
    ({'t.wait': 3, 'x': [1, 2]}, {'1': 4, '2': 5})
    """
    try:
        data = json.loads(line.strip().removesuffix(","))
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return {str(number): item for number, item in enumerate(data, 1)}
        return dict(leaves(data)) if isinstance(data, dict) else None
    except (ValueError, RecursionError):
        return None


def respelt(records: Sequence[dict[str, Any]], keys: list[str]) -> Sequence[dict[str, Any]]:
    """Return the records with ``keys`` in the place of their other spellings."""
    known, others = {name_key(key): key for key in keys}, set().union(*records).difference(keys)
    if not (new := {key: known[name_key(key)] for key in others if name_key(key) in known}):
        return records
    return [{new.get(key, key): x for key, x in record.items()} | record for record in records]


def leaves(data: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in data.items():
        if isinstance(item, dict):
            yield from leaves(item, f"{prefix}{key}.")
        else:
            yield prefix + key, item


def header_readings(line: str, delimiter: str) -> list[list[str]]:
    """Return the ways in which the line may name columns, the likeliest first."""
    if line.lstrip().startswith("@ "):
        return []
    mark = _COMMENT_MARK.match(line) if is_comment(line) else None
    texts = [line[mark.end() :], line] if mark else [line]
    readings = [cells for text in texts if (cells := split(text, delimiter))]
    if delimiter == SPACES:
        # Aligned tables keep names with spaces apart by wider gaps, and may add units.
        readings.append(re.split(r"\s{2,}|\t", texts[0].strip()))
        readings.append(re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", texts[0]))
    return [[_unquoted(name) for name in names] for names in readings]


def is_setting(names: list[str]) -> bool:
    """Whether these words are a line such as ``cpu: Intel Xeon``, and so name no columns."""
    return any(name.endswith(":") for name in names) and not names[-1].endswith(":")


def legend_names(lines: list[str]) -> list[str]:
    """Return the names that the axis label and the legends of an .xvg file give its columns."""
    return [match[1] for line in lines if (match := _LEGEND.match(line))]


def _unquoted(name: str) -> str:
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == "'" else name
