"""Numbers the series that follow each other in one file."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamci.numerics.arrays import Floats, Ints
from streamci.readers.base.blocks import EVERY, Block
from streamci.readers.columns.watch import SHORTEST_PART

_PROBE_STEP = 64
_LONG_PART = 256


@dataclass(frozen=True)
class Part:
    """The series that the last row was in."""

    number: int = 1
    rows: int = 0
    first: float = np.nan
    """Its counter in its first row."""
    last: float = np.nan
    headed: int = 0
    """How many more runs began below a header of their own, with no fall in the counter."""


def follow_counter(part: Part, block: Block, column: int, is_even: bool) -> tuple[Ints, Part]:
    """Return the number of each row's series, and where the block leaves off.

    A series begins where the counter falls back to about its start. One with equal steps may also
    fall back part of the way, as at a restart from a checkpoint.
    """
    size = len(block.places)
    numbers = np.full(size, part.number, np.int64)
    if part.rows >= _LONG_PART:
        # Any fall that counts is deep enough to show in a few of the rows, which spares parsing.
        probe = block.floats(column, slice((size - 1) % _PROBE_STEP, size, _PROBE_STEP))
        if probe[0] >= part.last and (probe[1:] >= probe[:-1]).all():
            return numbers, Part(part.number, part.rows + size, part.first, probe[-1])
    counter = _filled(np.append(part.last, block.floats(column, EVERY)))
    number, start, first = part.number, -part.rows, part.first
    if np.isnan(first):
        first = counter[np.argmax(~np.isnan(counter))]
    for at in np.flatnonzero(counter[1:] < counter[:-1]).tolist():
        before, now = float(counter[at]), float(counter[at + 1])
        rows, span = at - start, before - float(first)
        rolled_back = is_even and (before - now) * rows >= 2 * _PROBE_STEP * span
        if rows >= SHORTEST_PART and (now - float(first) <= 0.02 * span or rolled_back):
            number, start, first = number + 1, at, now
            numbers[at:] = number
    return numbers, Part(number, size - start, first, counter[-1])


def with_headers(
    before: Part, after: Part, numbers: Ints, places: Sequence[int], headers: Sequence[int]
) -> tuple[Ints, Part]:
    """Return the column ``part``, which also goes up in the first row below each of ``headers``."""
    runs, headed = numbers + before.headed, before.headed
    for at in {bisect_left(places, line) for line in headers} - {len(places)}:
        if numbers[at] == (numbers[at - 1] if at else before.number) and (at or before.rows):
            runs[at:], headed = runs[at:] + 1, headed + 1
    return runs, replace(after, headed=headed)


def _filled(numbers: Floats) -> Floats:
    """Put the last known number in the place of each missing one."""
    known = np.where(np.isfinite(numbers), np.arange(len(numbers)), 0)
    return numbers[np.maximum.accumulate(known)]
