"""Puts the rows of finished files into a random order, for ``--shuffle``."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from streamci.core.columns import is_scalar, pick_rows
from streamci.fields import Field, RowOptions
from streamci.labels import label_text
from streamci.numerics.arrays import Ints
from streamci.readers.base.options import Rows

RECORD = Field("#record", "label", required=False, from_row=True)
"""Read beside the stream's own fields, it keeps the values of a wide table's row together."""

_BATCH = 1 << 15


def shuffled(batches: Iterable[Rows], options: RowOptions, seed: int) -> Iterator[Rows]:
    """Yield all the rows. Those of a unit or a pair stay together, and in their order."""
    held = list(batches)
    size, names = sum(count for count, _ in held), dict.fromkeys(chain(*(x for _, x in held)))
    columns = {name: joined(held, name) for name in names}
    held, records = [], columns.pop(RECORD.name, None)
    groups = _groups(columns.get(options.unit or options.pairing or "", records), size)
    order = np.random.default_rng(seed).permutation(size)[groups].argsort(kind="stable")
    for start in range(0, size, _BATCH):
        rows = order[start : start + _BATCH]
        yield len(rows), {name: pick_rows(column, rows) for name, column in columns.items()}


def joined(batches: list[Rows], name: str) -> Any:
    """Return one column of several batches, end to end."""
    parts = [(size, columns.get(name)) for size, columns in batches]
    if all(isinstance(part, np.ndarray) for _, part in parts):
        return np.concatenate([np.asarray(part) for _, part in parts])
    return list(chain.from_iterable(_cells(*each) for each in parts))


def _cells(size: int, column: Any) -> Any:
    if isinstance(column, np.ndarray):
        return column.tolist()
    return [column] * size if is_scalar(column) else column


def _groups(labels: Any, size: int) -> Ints:
    """Return for each row the first that has its label. A row with none stands alone."""
    if labels is None:
        return np.arange(size)
    firsts: dict[str, int] = {}
    texts = enumerate(map(label_text, _cells(size, labels)))
    return np.array([firsts.setdefault(text, row) if text else row for row, text in texts])
