"""The words pass and fail, which are numbers only in a column of their own."""

from collections.abc import Sequence
from typing import Any

from streamci.errors import InputError
from streamci.readers.base.numbers import is_missing_text, loose_float

VERDICTS = {"pass": "1", "passed": "1", "fail": "0", "failed": "0"}


def are_verdicts(cells: Sequence[Any]) -> bool:
    """Whether most cells are such words. Among measurements, ``failed`` is no zero.

    >>> are_verdicts(["PASS", "", "fail", "skipped"]), are_verdicts(["failed", "failed", "3.2"])
    (True, False)
    """
    words = sum(isinstance(cell, str) and cell.strip().casefold() in VERDICTS for cell in cells)
    if not words or any(map(_is_measurement, cells)):
        return False
    return 2 * words > sum(cell is not None and not is_missing_text(str(cell)) for cell in cells)


def as_digit(cell: Any) -> Any:
    if isinstance(cell, str) and (digit := VERDICTS.get(cell.strip().casefold())):
        return digit
    if _is_measurement(cell):
        raise InputError(
            f"{cell} comes among values of pass and fail; keep one or the other with --where or"
            " --match"
        )
    return cell


def _is_measurement(cell: Any) -> bool:
    return abs(number := loose_float(cell)) > 0 and number != 1
