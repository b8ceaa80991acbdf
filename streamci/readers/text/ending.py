"""Tells a last line that a running job has half written from one that only lacks its line end."""

import re
from collections.abc import Sequence

import numpy as np

from streamci.readers.base.numbers import loose_float, loose_floats
from streamci.readers.text.layout import DIGITS, cell_type

COMPARED_LINES = 100
_FEWEST = 5
_FIXED_FORMAT_LINES = 20
_ENDING = re.compile(r"(?:[.,](\d*))?(?:([eEdD])[-+]?(\d*))?$")


def is_cut(line: str, before: Sequence[str], delimiter: str) -> bool:
    """Whether the line stops short of where those ``before`` it do.

    >>> before = [f"{step} -400{step}.25" for step in range(10, 20)]
    >>> is_cut("20 -4", before, " "), is_cut("20 -40020.5", before, " ")
    (True, False)
    """
    separator = re.compile(
        rf"[\s={re.escape(delimiter)}]+" if delimiter.isspace() else re.escape(delimiter)
    )
    cells = separator.split(line.strip())
    rows = [separator.split(text.strip()) for text in before]
    # Of a log's several kinds of line, those that begin like this one.
    rows = [row for row in rows if _start(row[0]) == _start(cells[0])]
    if len(rows) < _FEWEST:
        return False
    if len(cells) < min(map(len, rows)):
        return True
    last, others = cells[-1].strip(), [row[-1].strip() for row in rows if len(row) == len(cells)]
    if len(others) < _FEWEST or last in others or line[-1].isspace():
        return False
    numbers = loose_floats(others)
    if np.isnan(numbers).all():
        return (
            bool(last)
            and any(other.startswith(last) for other in others)
            and not last[-1].isdigit()
        )
    others = [other for other, number in zip(others, numbers, strict=True) if np.isfinite(number)]
    return bool(others) and _is_cut_number(last, others)


def _start(cell: str) -> str:
    return DIGITS.sub("9", cell) if cell_type(cell) == "text" and cell[:1].isalpha() else ""


def _is_cut_number(last: str, others: list[str]) -> bool:
    value, numbers = loose_float(last), loose_floats(others)
    if not np.isfinite(value):
        return not last.strip("0123456789+-.eEdD")
    decimals, exponents = zip(*map(_digits, others), strict=True)
    own_decimals, own_exponent = _digits(last)
    if own_exponent < min(exponents):
        return True
    if own_decimals < min(decimals) == max(decimals) and len(others) >= _FIXED_FORMAT_LINES:
        return True
    # A shorter number may be a round one, unless it also lies far from the others.
    low, high = float(numbers.min()), float(numbers.max())
    far = not low - (high - low) <= value <= high + (high - low)
    return far and abs(value) < np.abs(numbers).min() / 3 and len(last) < min(map(len, others))


def _digits(number: str) -> tuple[int, int]:
    """Return how many decimals and how many digits of exponent a number is written with."""
    match = _ENDING.search(number)
    return (len(match[1] or ""), len(match[3] or "")) if match else (0, 0)
