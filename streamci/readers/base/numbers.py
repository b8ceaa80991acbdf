"""The spellings of numbers, and which of point and comma marks the decimals."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import FailFast, TypeAdapter, ValidationError

from streamci.errors import InputError
from streamci.numerics.arrays import Floats
from streamci.readers.base.units import split_unit

_MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "nat", "-nan", "+nan", "null", "none", "nil", "<na>"),
    *("missing", "-", "--", "–", "—", ".", "?", "\\n", "#n/a", "#na", "#nv", "#null!"),
}
# With Python's own float, a labelled CSV file of 17-digit numbers takes a third longer end to end.
_FLOATS: Any = TypeAdapter(Annotated[list[float], FailFast()])
_WORDS = {"true": "1", "false": "0"}
_NAME = re.compile(r"(?!true|false|inf)[a-z]", re.IGNORECASE | re.ASCII)
_INFINITE = re.compile(r"[+-]?(inf(inity)?|∞|1\.#inf\d*)")
_FAILED = re.compile(r"[+-]?1\.#\w+|#(div/0|value|num|ref)!|#name\?|\*{4,}")
MISSING_SPELLINGS: dict[Any, str] = dict.fromkeys(("", " ", "NA", "N/A", "null", None), "nan")
"""The commonest ways to write no number, which a table's quick path can take."""
_PLAIN = str.maketrans("−–‐‑\xa0\u202f\u2009’", "----   '", "\u200b\u200e\u200f")
_PLAIN |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?[$€£¥]? ?(?P<inner>[+-]?)(?P<digits>[.,]?\d(?:[\d.,' _]*\d)?[.,]?)"
    r"(?:[ed](?P<exponent>[+-]?\d{1,4}))?(?P<after>-?) ?(?:(?P<percent>%)|[$€£¥])?"
)


def _digits(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands}' _])\d{{3}}(?:(?P=mark)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"(?P<whole>\d*|{groups}{lakhs})(?:[{decimal}](?P<fraction>\d*))?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


def is_missing_text(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the number that ``cell`` spells with this decimal mark, or NaN for a failed formula.

    >>> [parse_number(cell, ".") for cell in ("1,234.5", "1.5D+02", "(3)", "12%", "1,5")]
    [1234.5, 150.0, -3.0, 0.12, None]
    """
    if _NAME.match(cell):
        return None
    text = (cell if cell.isascii() else cell.translate(_PLAIN)).partition(" #")[0]
    text = text.strip().casefold().removeprefix("=").strip("\"'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not (match := _NUMBER.fullmatch(_WORDS.get(text, text))):
        if _INFINITE.fullmatch(text):
            return -math.inf if text.startswith("-") else math.inf
        return math.nan if _FAILED.fullmatch(text) else None
    signs = match["sign"] + match["inner"] + match["after"]
    if len(signs) > 1 or not (digits := _DIGITS[decimal].fullmatch(match["digits"])):
        return None
    whole = "".join(filter(str.isdecimal, digits["whole"]))
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    return float(f"{signs}{whole}.{digits['fraction'] or 0}e{exponent}")


def plain_floats(cells: Sequence[Any]) -> Floats | None:
    """Return the cells if all are plain numbers, and else None."""
    try:
        return np.array(_FLOATS.validate_python(cells))
    except ValidationError:
        return None


def loose_floats(cells: list[Any]) -> Floats:
    """Return cells that are only looked at, with either decimal mark, and NaN for no number."""
    numbers = plain_floats(cells)
    return np.array(list(map(loose_float, cells)), np.float64) if numbers is None else numbers


def loose_float(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        if not isinstance(cell, str) or not cell:
            return math.nan
    if _NAME.match(cell):
        return math.nan
    cell = split_unit(cell)[0]
    readings = (parse_number(cell, mark) for mark in (".," if "." in cell else ",."))
    return next((number for number in readings if number is not None), math.nan)


def looks_numeric(cell: str) -> bool:
    """Whether ``cell`` is a number with either decimal mark, and perhaps a unit."""
    try:
        return not math.isnan(float(cell))
    except ValueError:
        cell = split_unit(cell)[0]
        return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


class Numbers:
    """Reads the numbers of one input, in which one decimal mark holds throughout.

    The mark is taken from the first number that only one mark explains. Until then ``1,234``
    is an error, and so is ``1.234`` if ``doubt_points``.
    """

    def __init__(self, decimal: str | None, doubt_points: bool = False) -> None:
        self.decimal = decimal
        self._doubt_points = doubt_points
        self._assumed_point = False

    def learn(self, cells: Iterable[Any]) -> None:
        """Settle the decimal mark by the majority of the cells that show it."""
        if self.decimal:
            return
        votes = 0
        for cell in cells:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                cell = split_unit(cell)[0]
                votes += (parse_number(cell, ",") is None) - (parse_number(cell, ".") is None)
                if abs(votes) >= 20:
                    break
        if votes < 0 and self._assumed_point:
            raise InputError("the numbers mix decimal points and commas; choose with --decimal")
        if votes:
            self.decimal = "." if votes > 0 else ","

    def takes_points(self, text: str) -> bool:
        """Whether any points in ``text`` may be read as decimal points."""
        if self.decimal == "." or "." not in text:
            return True
        if self.decimal or self._doubt_points:
            return False
        self._assumed_point = True
        return True

    def quick(self, cells: list[Any]) -> Floats | None:
        """Return the cells if all are plain numbers, and else None."""
        if self.decimal != "." and isinstance(cells[0], str):
            try:
                text = "\0".join(cells)
            except TypeError:
                return None
            if "." in text:
                self.learn(cells[:50])
            if not self.takes_points(text):
                return None
            if self.decimal == ",":
                cells = text.replace(",", ".").split("\0")
        return plain_floats(cells)

    def parse(self, cell: str, place: str) -> float | None:
        if self.decimal:
            return parse_number(cell, self.decimal)
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if point is None or comma is None:
            return comma if point is None else point
        if point != comma and not math.isnan(point) and ("," in cell or self._doubt_points):
            raise InputError(
                f"{place}: {cell.strip()} is {point:.15g} with a decimal point and {comma:.15g}"
                " with a decimal comma; say which with --decimal . or --decimal ,"
            )
        self._assumed_point |= abs(point - comma) > 0
        return point
