"""Folds a queue's entries into the accumulator."""

from collections.abc import Callable, Iterable
from itertools import chain, groupby
from typing import Any

from streamci.core.accumulator import Accumulator
from streamci.errors import InputError, NewerFormat, StateError
from streamci.fields import BLAMED, DOUBT, FINISHED
from streamci.limits import MAX_ENTRY_BYTES
from streamci.notes import OTHER, Note
from streamci.transport.changes import MARK
from streamci.transport.entries import OVERSIZED
from streamci.transport.wire import chunk_header, decode_chunk, join_chunks

_CHUNK = b"chunk"
_FINISHED = FINISHED.encode()
_MAX_IGNORED = 8
_MAX_DOUBT = 1000


def fold(
    accumulator: Accumulator[Any],
    entries: list[list[bytes]],
    ignored: set[str],
    apply_change: Callable[[str], bool] = lambda id: False,
) -> tuple[int, int]:
    """Count or reject every observation, and add unknown fields' names to ``ignored``.

    ``apply_change`` gets the id in each mark of a change, and returns whether there is such a one.
    Return the size of the entries, and that of the packed chunks among them.
    """
    packed_bytes = 0
    rows = [dict(zip(entry[::2], entry[1::2], strict=False)) for entry in entries]
    for form, run in groupby(rows, _form):
        if form == _CHUNK:
            chunks = [fields[_CHUNK] for fields in run]
            packed_bytes += sum(map(len, chunks))
            _fold_chunks(accumulator, chunks, ignored)
        elif form == MARK:
            for fields in run:
                if not apply_change(fields[_CHUNK][len(MARK) :].decode(errors="replace")):
                    accumulator.reject("the mark of a change", "no such change was made with `set`")
        elif form == _FINISHED:
            accumulator.finish()
        elif form == OVERSIZED:
            for fields in run:
                accumulator.reject(
                    f"an entry of {fields[OVERSIZED][:20].decode(errors='replace')} bytes",
                    f"an entry is limited to {MAX_ENTRY_BYTES} bytes",
                )
        else:
            _fold_plain(accumulator, list(run), ignored)
    return sum(map(len, chain.from_iterable(entries))), packed_bytes


def _form(fields: dict[bytes, bytes]) -> bytes | None:
    if fields.keys() == {_FINISHED}:
        return _FINISHED
    if _CHUNK in fields:
        return MARK if fields[_CHUNK].startswith(MARK) else _CHUNK
    return OVERSIZED if OVERSIZED in fields else None


def _fold_chunks(accumulator: Accumulator[Any], chunks: list[bytes], ignored: set[str]) -> None:
    for _, alike in groupby(chunks, chunk_header):
        run = list(alike)
        try:
            joined = join_chunks(run)
        except StateError:
            joined = None
        if joined:
            _fold_columns(accumulator, *joined, ignored)
        else:
            for chunk in run:
                _fold_chunk(accumulator, chunk, ignored)


def _fold_chunk(accumulator: Accumulator[Any], chunk: bytes, ignored: set[str]) -> None:
    try:
        size, columns = decode_chunk(chunk)
    except NewerFormat:
        # Good data that only a later daemon can read: it has to stay in the queue.
        raise
    except StateError as error:
        accumulator.reject(f"chunk={chunk[:60]!r}", str(error))
        return
    _fold_columns(accumulator, size, columns, ignored)


def _fold_columns(
    accumulator: Accumulator[Any], size: int, columns: dict[str, Any], ignored: set[str]
) -> None:
    if isinstance(doubts := columns.get(DOUBT), list) and size and len(columns) == 1:
        text, *rest = (str(part)[:_MAX_DOUBT] for part in doubts)
        at = dict(zip(rest[1::2], rest[2::2], strict=False))
        blamed = [at.pop(BLAMED)] if BLAMED in at else []
        accumulator.distrust(Note(text, rest[0] if rest else OTHER, at).blaming(*blamed))
        return
    if columns.keys() == {FINISHED}:
        accumulator.finish()
        return
    _note_unknown(accumulator, columns, ignored)
    try:
        accumulator.ingest(size, columns)
    except InputError as error:
        # A column of the wrong shape is refused before any of its rows is counted.
        accumulator.reject(f"a chunk of {size} rows", str(error), size)


def _fold_plain(
    accumulator: Accumulator[Any], rows: list[dict[bytes, bytes]], ignored: set[str]
) -> None:
    present = {key: key.decode(errors="replace") for key in dict.fromkeys(chain(*rows))}
    _note_unknown(accumulator, present.values(), ignored)
    # Unknown fields come along only to show what a rejected entry held.
    columns = {
        name: [row.get(key) for row in rows]
        for key, name in present.items()
        if accumulator.has_field(name) or name in ignored
    }
    accumulator.ingest(len(rows), columns)


def _note_unknown(accumulator: Accumulator[Any], names: Iterable[str], ignored: set[str]) -> None:
    for name in names:
        if not accumulator.has_field(name) and len(ignored) < _MAX_IGNORED:
            ignored.add(name[:40])
