"""Splits a batch into the rows to count and the rows to reject."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from streamci.core.batch import Batch
from streamci.core.validation import Refusal
from streamci.limits import KEPT_REJECTIONS


class Admitted(NamedTuple):
    batch: Batch
    refused: list[tuple[int, str]]
    """The last of the rejected rows, by their places, with their reasons."""
    doubts: list[tuple[int, str]]
    """The notes by which rejected rows make the stream unreliable, in order. Each comes with the
    number of admitted rows before it, so that an earlier look is not affected."""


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
    doubts: list[tuple[int, str]] = []

    def drop(refusals: Iterable[Refusal]) -> None:
        nonlocal batch, origin
        refusals = [refusal for refusal in refusals if refusal.rows.any()]
        if not refusals:
            return
        origin = np.arange(size) if origin is None else origin
        doubts.extend((origin[item.rows.argmax()], item.doubt) for item in refusals if item.doubt)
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
    if origin is not None:
        doubts = [(int(origin.searchsorted(row)), doubt) for row, doubt in sorted(doubts)]
    return Admitted(batch, found, doubts)
