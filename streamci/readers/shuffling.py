"""Puts the rows of finished files into a random order, for ``--shuffle``."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamci.core.columns import is_scalar, pick_rows
from streamci.fields import Field, RowOptions
from streamci.labels import label_text
from streamci.numerics.arrays import Ints
from streamci.readers.base.batches import all_joined, as_list
from streamci.readers.base.options import Rows

RECORD = Field("#record", "label", required=False, from_row=True)
"""Read beside the stream's own fields, it keeps the values of a wide table's row together."""

_BATCH = 1 << 15


def shuffled(batches: Iterable[Rows], options: RowOptions, seed: int) -> Iterator[Rows]:
    """Yield all the rows. Those of a unit or a pair stay together, and in their order."""
    size, columns = all_joined(list(batches))
    records = columns.pop(RECORD.name, None)
    groups = _groups(columns.get(options.unit or options.pairing or "", records), size)
    order = np.random.default_rng(seed).permutation(size)[groups].argsort(kind="stable")
    if size and not is_scalar(arms := columns.get("arm")):
        # The first arm to come is the control, so begin with a group that opens as the file does.
        arms = as_list(size, arms)
        fits = (at for at, row in enumerate(order) if groups[row] == row and arms[row] == arms[0])
        order = np.roll(order, -next(fits, 0))
    for start in range(0, size, _BATCH):
        rows = order[start : start + _BATCH]
        yield len(rows), {name: pick_rows(column, rows) for name, column in columns.items()}


def _groups(labels: Any, size: int) -> Ints:
    """Return for each row the first that has its label. A row with none stands alone."""
    if labels is None:
        return np.arange(size)
    firsts: dict[str, int] = {}
    texts = enumerate(map(label_text, as_list(size, labels)))
    return np.array([firsts.setdefault(text, row) if text else row for row, text in texts])
