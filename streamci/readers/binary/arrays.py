"""Reads typed tables: NumPy's .npy and .npz, and Parquet."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from zipfile import BadZipFile

import numpy as np

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.notes import note
from streamci.readers.base.blocks import Block, Cells, objects
from streamci.readers.base.names import Names
from streamci.readers.base.options import Rows
from streamci.readers.columns.roles import STUDIED_ROWS, Header
from streamci.readers.columns.selection import Chooser
from streamci.readers.conversion import Converter
from streamci.results.formatting import listing

_BATCH_ROWS = 1 << 16
_BATCH_CELLS = 1 << 21
Progress = Callable[[float], None]


def read_numpy(path: str, asked: Chooser, progress: Progress) -> Iterator[Rows]:
    """An array of three dimensions is steps by walkers by variables, and a walker is a source.

    With ``--unit`` a walker is a unit.
    """
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        if not isinstance(array, np.ndarray):
            with array:
                array = _from_archive(array, asked)
    except InputError:
        raise
    except (ValueError, EOFError, BadZipFile) as error:
        raise InputError(f"cannot read this array ({error}); save plain numbers") from None
    names = list(array.dtype.names or ())
    has_sources = asked.options.rows.unit or any(field.name == "source" for field in asked.fields)
    if array.ndim not in ((1,) if names else (1, 2, 3) if has_sources else (1, 2)):
        raise InputError(f"the array has shape {array.shape}; save one row per observation")
    if not array.size:
        return
    walkers = array.shape[1] if array.ndim == 3 else 1
    asked.tally.walkers = walkers if array.ndim == 3 else 0
    if array.ndim == 3 and walkers > len(array):
        asked.tally.remark(note("walkers-first", steps=len(array), walkers=walkers))
    width = len(names) or (array.shape[-1] if array.ndim > 1 else 1)
    numeric = [array[name].dtype.kind in "fiubm" for name in names]

    def block(start: int, steps: int) -> Block:
        progress(start / len(array))
        part = array[start : start + steps]
        if names:
            return _block(start, len(part), lambda at: _typed(part[names[at]]))
        cells = _typed(np.asarray(part).ravel()).reshape(-1, width)
        places = range(start * walkers + 1, start * walkers + len(cells) + 1)
        return Block(places, lambda ats, rows: cells[rows].take(ats, axis=1))

    studied = _studied(width)
    first = block(0, -(-studied // walkers)).cells(range(width), slice(studied)).tolist()
    header = Header(names or [""] * width, numeric or [array.dtype.kind in "fiubm"] * width, first)
    converter = Converter(asked, asked.select(header))
    if array.ndim == 3 and asked.conditions:
        raise InputError("--where does not go with an array of three dimensions; slice it first")
    steps = max(1, min(_BATCH_ROWS, _BATCH_CELLS // width) // walkers)
    yield from converter.read(block(start, steps) for start in range(0, len(array), steps))


def _from_archive(archive: Any, asked: Chooser) -> Any:
    """Return one array of an .npz file, or a table of those that have one dimension."""
    names = [*archive]
    if (wanted := asked.options.sheet) is not None:
        if (at := Names(names).place(wanted)) is None:
            raise InputError(f"there is no array {wanted}; the arrays are {listing(names)}")
        return archive[names[at]]
    arrays = {name: array for name in names if np.size(array := archive[name]) > 1}
    index = Names([*arrays])
    given = [x for name in asked.given for x in name.split(",") if index.find(x) is not None]
    chosen = [arrays[[*arrays][index.locate(name)]] for name in given] or [*arrays.values()]
    lengths = set(map(len, chosen))
    is_flat = all(array.ndim == 1 and not array.dtype.names for array in chosen)
    if len(arrays) == 1 and not (is_flat or given):
        return chosen[0]
    # Only arms may differ in length. The rows of other columns must belong together.
    if not is_flat or not (len(lengths) == 1 or (given and asked.spreads)):
        shapes = listing([f"{name} {array.shape}" for name, array in arrays.items()]) or "none"
        raise InputError(f"the arrays make no one table ({shapes}); choose one with --sheet")
    table = {name: x for name, x in arrays.items() if x.ndim == 1 and len(x) in lengths}
    for name, column in table.items():
        if lacking := max(lengths) - len(column):
            table[name] = np.append(_typed(column), np.full(lacking, np.nan))
    dtype = np.dtype([(name, column.dtype) for name, column in table.items()])
    return np.asarray(np.rec.fromarrays([*table.values()], dtype))


def read_parquet(path: str, asked: Chooser, progress: Progress) -> Iterator[Rows]:
    arrow = optional_module("pyarrow", "parquet")
    try:
        file = optional_module("pyarrow.parquet", "parquet").ParquetFile(path)
        names, kinds = file.schema_arrow.names, arrow.types
        tests = (kinds.is_floating, kinds.is_integer, kinds.is_decimal, kinds.is_boolean)
        indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        numeric = [
            any(test(item.type) for test in (*tests, kinds.is_duration))
            and item.name not in indexes
            for item in file.schema_arrow
        ]
        top = next(file.iter_batches(_studied(len(names))), ())
        first = [_from_arrow(top, names, at).ravel().tolist() for at in range(len(names)) if top]
        selection = asked.select(Header(names, numeric, list(zip(*first, strict=True))))
        needed = sorted(selection.used | selection.watch.columns)
        size = max(1, min(_BATCH_ROWS, _BATCH_CELLS // len(needed)))

        def blocks(done: int = 0) -> Iterator[Block]:
            for batch in file.iter_batches(size, columns=[names[at] for at in needed]):
                yield _block(done, len(batch), partial(_from_arrow, batch, names))
                progress((done := done + len(batch)) / file.metadata.num_rows)

        yield from Converter(asked, selection).read(blocks())
    except arrow.ArrowException as error:
        raise InputError(f"cannot read this Parquet file: {error}") from None


def _studied(width: int) -> int:
    return max(12, min(STUDIED_ROWS, 100_000 // width))


def _block(before: int, size: int, column: Callable[[int], Cells]) -> Block:
    places = range(before + 1, before + 1 + size)
    return Block(places, lambda ats, rows: np.column_stack([column(at)[rows] for at in ats]))


def _from_arrow(batch: Any, names: list[str], at: int) -> Cells:
    arrow, column = optional_module("pyarrow", "parquet"), batch[names[at]]
    if arrow.types.is_duration(column.type):
        return _typed(column.to_numpy(zero_copy_only=False))
    # Python's own times have no nanoseconds, so pyarrow would need pandas for those.
    if arrow.types.is_timestamp(column.type):
        column = column.cast(arrow.timestamp(column.type.unit))
    if arrow.types.is_temporal(column.type):
        column = column.cast(arrow.string())
    # With nulls, numpy would turn integer labels into floats.
    array: Any = None if column.null_count else column.to_numpy(zero_copy_only=False)
    plain = array is not None and array.dtype.kind in "fiub"
    try:
        return array if plain else objects(column.to_pylist(), 1)
    except ValueError:
        # Nanoseconds within a list or a struct, which is no value in any case.
        return objects([str(column.type)] * len(column), 1)


def _typed(column: Cells) -> Cells:
    if column.dtype.kind == "m" and np.datetime_data(column.dtype)[0] not in "YM":
        column = column / np.timedelta64(1, "s")
    if column.dtype.kind in "fiub" and column.ndim == 1:
        return column
    return objects(column.tolist() if column.ndim > 1 else column.astype(str).tolist(), 1)
