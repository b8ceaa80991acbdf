"""Parses many plain numbers at once.

The parsers of orjson and pydantic round correctly, and are several times quicker than numpy's.
"""

import struct
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import FailFast, TypeAdapter, ValidationError

from streamci.numerics.arrays import Floats

_NEWLINE, _COMMA = b"\n,"
_STARTS_NUMBER = np.isin(np.arange(256), list(b"-0123456789"))


@cache
def _float_list() -> TypeAdapter[list[float]]:
    return TypeAdapter(Annotated[list[float], FailFast()], config={"allow_inf_nan": False})


def _array(numbers: list[Any]) -> Floats:
    return np.frombuffer(struct.Struct(f"{len(numbers)}d").pack(*numbers))


def plain_floats(cells: list[Any]) -> Floats | None:
    """Return the cells if all are plain finite numbers, and else None."""
    try:
        return _array(_float_list().validate_python(cells))
    except ValidationError:
        return None


def count_lines(text: str) -> int:
    return int(np.count_nonzero(_codes(text) == _NEWLINE))


def _codes(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


def number_columns(
    text: str, count: int, delimiter: str, width: int, wanted: Iterable[int]
) -> dict[int, Floats] | None:
    """Return columns of ``count`` lines that each start with a number and have ``width`` cells.

    The wanted cells are cut out as one JSON array, which parses without making a string of each.
    Anything else in them, or any irregular line, gives None.

    >>> number_columns("1;a;2.5\\n3;b;4\\n", 2, ";", 3, [2])
    {2: array([2.5, 4. ])}
    """
    if '"' in text or not delimiter.isascii():
        return None
    columns, codes = sorted(wanted), _codes(text)
    if width > 1:
        is_line_end = codes == _NEWLINE
        ends = np.flatnonzero(is_line_end | (codes == ord(delimiter)))
        line_ends = ends[width - 1 :: width]
        if len(ends) != count * width or not is_line_end[line_ends].all():
            return None
        firsts = np.append(codes[line_ends[:-1] + 1], codes[0])
        if not _STARTS_NUMBER[firsts].all():
            return None
        if len(columns) < width:
            codes = _cut_out(codes, ends, width, columns)
    document = np.empty(len(codes) + 1, np.uint8)
    document[1:] = codes
    for separator in {_NEWLINE, ord(delimiter)} - {_COMMA}:
        # A wrapping sum is several times quicker than assigning through a mask.
        document[1:] += (codes == separator).view(np.uint8) * np.uint8((_COMMA - separator) % 256)
    document[0], document[-1] = b"[]"
    try:
        cells = orjson.loads(document.data)
        table = _array(cells).reshape(count, len(columns))
    except (ValueError, OverflowError, struct.error):
        return None
    return dict(zip(columns, table.T, strict=True))


def _cut_out(codes: NDArray[np.uint8], ends: NDArray[Any], width: int, columns: list[int]) -> Any:
    """Return the cells of some columns, each with the separator that stands at its ``ends``."""
    lasts = ends.reshape(-1, width)[:, columns].ravel()
    sizes = lasts - np.append(-1, ends[:-1]).reshape(-1, width)[:, columns].ravel()
    places = (lasts + 1 - sizes.cumsum()).repeat(sizes)
    places += np.arange(len(places))
    return codes.take(places)
