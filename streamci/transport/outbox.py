"""Holds a producer's observations from ``send`` until the server has acknowledged them.

Python can run a signal handler between any two steps of this code. The handler may raise, as
Ctrl-C does, or it may call ``close``, which runs this same code again in the middle of itself. A
lock protects against neither. So every change here is a single operation on a built-in container,
and whoever comes next finishes what an interrupted call left half done.
"""

import marshal
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from streamci.core.columns import as_row, rows_to_columns
from streamci.errors import InputError
from streamci.limits import MAX_ENTRY_BYTES, MAX_FIELDS
from streamci.transport.wire import encode_chunks, jsonable

Chunk = tuple[bytes, str, *tuple[str, ...]]
"""Packed observations, the cursor to store with them, and any claims. See ``Producer.send``."""

_PLAIN_TYPES = frozenset({float, int, str, bool, type(None)})
_SURELY_FITS_BYTES = MAX_ENTRY_BYTES // 16
"""Packing makes a row at most 6 times as large as ``marshal`` does, plus 60 bytes for a field."""


class _Batch(NamedTuple):
    """The record of one packing, which is all that another call needs to finish it."""

    chunks: dict[int, Chunk]
    last_number: int
    removal: Iterator[None]
    """Advancing it removes the packed rows from the buffer. Advancing it again does nothing."""
    successors: list["_Batch"]
    """Every attempt at the next batch. The first one counts, and the others try again."""


class Outbox:
    """Rows that wait to be packed, and numbered chunks that wait to be acknowledged."""

    def __init__(self, last_number: int = 0) -> None:
        self.rows: list[Any] = []
        """Append to it a float, or what ``checked_row`` returns."""
        self.chunks: dict[int, Chunk] = {}
        """Remove one once the server has it. It may come back, since sending it again is safe."""
        self._batch = _Batch({}, last_number, iter(()), [])

    @property
    def is_empty(self) -> bool:
        # Rows become chunks before they leave the buffer, so this order cannot miss them.
        return not self.rows and not self.chunks

    def pack(self, more: Sequence[Chunk] = ()) -> None:
        """Move all the rows so far to ``chunks``, and then add ``more``."""
        batch, mine = self._batch, None
        while True:
            self.chunks.update(batch.chunks)
            batch.chunks.clear()
            next(batch.removal, None)
            if batch is mine:
                return
            if not batch.successors:
                if not ((rows := self.rows[:]) or more):
                    return
                mine = self._batch_after(batch, rows, more)
                batch.successors.append(mine)
            self._batch = batch = batch.successors[0]

    def _batch_after(self, batch: _Batch, rows: list[Any], more: Sequence[Chunk]) -> _Batch:
        chunks = dict(enumerate([*_packed(rows), *more], batch.last_number + 1))
        removal = map(self.rows.__delitem__, [slice(len(rows))])
        return _Batch(chunks, batch.last_number + len(chunks), removal, [])


def checked_row(value: Any, fields: Mapping[str, Any]) -> Any:
    """Return a copy of one observation, or raise InputError if it is too large to be sent.

    A row that could not be packed would block all those behind it, so it must not get in.
    """
    if not fields and type(value) in _PLAIN_TYPES:
        return value
    row = {name: _copied(item) for name, item in (as_row(value) | dict(fields)).items()}
    # Packing each row on trial would be slow, and marshal measures one quickly. Its version 2
    # writes a repeated object out each time, and it raises ValueError for an unusual type.
    try:
        is_small = len(row) <= MAX_FIELDS and len(marshal.dumps(row, 2)) <= _SURELY_FITS_BYTES
    except ValueError:
        is_small = False
    if not is_small:
        _packed([row])
    return row


def _copied(item: Any) -> Any:
    """Return the item as it is now, since the caller may change it before it is packed."""
    if type(item) in _PLAIN_TYPES:
        return item
    if hasattr(item, "tolist"):
        return item.tolist()
    return list(item) if isinstance(item, list) else jsonable(item)


def _packed(rows: list[Any]) -> list[Chunk]:
    if not rows:
        return []
    try:
        return [(chunk, "") for _, chunk in encode_chunks(len(rows), rows_to_columns(rows))]
    except InputError:
        if len(rows) == 1:
            raise
    # Rows that are packed together get each other's fields, which can make one too large.
    return _packed(rows[: len(rows) // 2]) + _packed(rows[len(rows) // 2 :])
