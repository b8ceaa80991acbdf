"""Splits a batch into the rows to count and the rows to reject."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from streamci.core.batch import Batch
from streamci.core.validation import Refusal
from streamci.limits import KEPT_REJECTIONS
from streamci.numerics.arrays import Ints


class Doubt(NamedTuple):
    """Rejected rows whose absence may bias the result."""

    note: str
    rows: Ints
    admitted_before: Ints
    """For each row, how many admitted ones came before it."""


class Admitted(NamedTuple):
    batch: Batch
    refused: list[tuple[int, str]]
    """The last of the rejected rows, by their places, with their reasons."""
    doubts: list[Doubt]
    """In the order of their first rows."""


def admit(
    batch: Batch,
    invalid: list[Refusal],
    screen: Callable[[Batch], Iterable[Refusal]],
    capacity: int,
    n: int,
) -> Admitted:
    """Reject rows in three rounds, and return what is left.

    First go the ``invalid`` rows, then those that the kind's ``screen`` refuses, and last those
    that would take the count ``n`` past ``capacity``.
    """
    size, origin = len(batch), None
    found: list[tuple[int, str]] = []
    doubted: list[tuple[str, Ints]] = []

    def drop(refusals: Iterable[Refusal]) -> None:
        nonlocal batch, origin
        refusals = [refusal for refusal in refusals if refusal.rows.any()]
        if not refusals:
            return
        origin = np.arange(size) if origin is None else origin
        doubted.extend((item.doubt, origin[item.rows]) for item in refusals if item.doubt)
        bad = np.logical_or.reduce([refusal.rows for refusal in refusals])
        for row in np.flatnonzero(bad)[-KEPT_REJECTIONS:].tolist():
            reason = next(refusal.explain(row) for refusal in refusals if refusal.rows[row])
            found.append((int(origin[row]), reason))
        batch, origin = batch[~bad], origin[~bad]

    drop(invalid)
    if len(batch):
        drop(screen(batch))
    if len(batch) > capacity - n:
        full = f"the stream already holds its limit of {capacity} observations"
        drop([Refusal(np.arange(len(batch)) >= capacity - n, full)])
    if origin is None:
        return Admitted(batch, [], [])
    doubted.sort(key=lambda pair: pair[1][0])
    return Admitted(batch, found, [Doubt(*pair, origin.searchsorted(pair[1])) for pair in doubted])
