"""Reads a stream's queue and folds its entries into the accumulator."""

from collections.abc import Iterable
from itertools import chain, groupby
from typing import Any

from redis import exceptions

from streamci.accumulator import Accumulator
from streamci.errors import NewerFormat, StateError
from streamci.limits import MAX_ENTRY_BYTES
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys
from streamci.transport.wire import chunk_header, decode_chunk, join_chunks

Entry = tuple[bytes, dict[bytes, bytes]]

_CHUNK = b"chunk"
_MAX_IGNORED = 8


def read_entries(
    connection: Connection, keys: StreamKeys, after: str, count: int
) -> list[Entry] | None:
    """Return the entries after a position, or None if the key is not the one it belongs to."""
    with connection.use() as redis:
        pipeline = redis.pipeline(transaction=False)
        pipeline.xrange(keys.input, f"({after}", "+", count)
        # Asked second: if the mark is there now, the key was the marked one during the read.
        pipeline.xinfo_groups(keys.input)
        entries, groups = pipeline.execute(raise_on_error=False)
        if isinstance(entries, Exception):
            raise entries
        if isinstance(groups, exceptions.ResponseError) and "no such key" in str(groups):
            return None
        if isinstance(groups, Exception):
            raise groups
    return list(entries) if any(group["name"] == b"streamci" for group in groups) else None


def last_entry_id(connection: Connection, keys: StreamKeys) -> str:
    with connection.use() as redis:
        last = redis.xrevrange(keys.input, count=1)
    return str(last[0][0].decode()) if last else "0-0"


def id_order(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))


def fold(accumulator: Accumulator[Any], entries: list[Entry], ignored: set[str]) -> tuple[int, int]:
    """Count or reject every observation, and add unknown fields' names to ``ignored``.

    Return the size of the entries' values, and the part of it that was packed.
    """
    plain_bytes = packed_bytes = 0
    for packed, run in groupby([fields for _, fields in entries], lambda item: _CHUNK in item):
        if packed:
            chunks = [fields[_CHUNK] for fields in run]
            packed_bytes += sum(map(len, chunks))
            _fold_chunks(accumulator, chunks, ignored)
        else:
            plain_bytes += _fold_plain(accumulator, list(run), ignored)
    return plain_bytes + packed_bytes, packed_bytes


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
    if len(chunk) > MAX_ENTRY_BYTES:
        _reject_oversized(accumulator, len(chunk))
        return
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
    _note_unknown(accumulator, columns, ignored)
    for field in accumulator.spec.fields:
        column = columns.get(field.name)
        if field.type != "vector" and getattr(column, "shape", ())[1:] > (1,):
            accumulator.reject(
                f"{size} rows with {field.name} of shape {getattr(column, 'shape', ())}",
                f"{field.name} takes one item per observation",
                size,
            )
            return
    accumulator.ingest(size, columns)


def _fold_plain(
    accumulator: Accumulator[Any], rows: list[dict[bytes, bytes]], ignored: set[str]
) -> int:
    total = _size(rows)
    if total > MAX_ENTRY_BYTES and len(rows) > 1:
        half = len(rows) // 2
        return sum(_fold_plain(accumulator, part, ignored) for part in (rows[:half], rows[half:]))
    if total > MAX_ENTRY_BYTES:
        _reject_oversized(accumulator, total)
        return total
    present = {key: key.decode(errors="replace") for key in dict.fromkeys(chain(*rows))}
    _note_unknown(accumulator, present.values(), ignored)
    # Unknown fields come along only to show what a rejected entry held.
    wanted = {field.name for field in accumulator.spec.fields} | ignored
    columns = {
        name: [row.get(key) for row in rows] for key, name in present.items() if name in wanted
    }
    accumulator.ingest(len(rows), columns)
    return total


def _size(rows: list[dict[bytes, bytes]]) -> int:
    return sum(map(len, chain.from_iterable(map(dict.values, rows))))


def _reject_oversized(accumulator: Accumulator[Any], size: int) -> None:
    accumulator.reject(
        f"an entry of {size} bytes", f"an entry is limited to {MAX_ENTRY_BYTES} bytes"
    )


def _note_unknown(accumulator: Accumulator[Any], names: Iterable[str], ignored: set[str]) -> None:
    known = {field.name for field in accumulator.spec.fields}
    for name in names:
        if name not in known and len(ignored) < _MAX_IGNORED:
            ignored.add(name[:40])
