"""Reads typed tables: NumPy's .npy and Parquet."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.fields import Field
from streamci.readers.base.blocks import Block, Cells, objects
from streamci.readers.base.conversion import Converter
from streamci.readers.base.numbers import Numbers
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.selection import select
from streamci.readers.base.tally import Tally

_BATCH_ROWS = 1 << 16
Progress = Callable[[float], None]


def read_npy(
    path: str, fields: Sequence[Field], options: ReadOptions, tally: Tally, progress: Progress
) -> Iterator[Rows]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"cannot read this array ({error}); save plain numbers") from None
    names = list(array.dtype.names or ())
    if array.ndim not in ((1,) if names else (1, 2)):
        raise InputError(f"the array has shape {array.shape}; save one row per observation")
    columns = [array[name] for name in names] or ([array] if array.ndim == 1 else list(array.T))
    numeric = [column.dtype.kind in "fiub" for column in columns]
    selection = select(names or [""] * len(columns), numeric, fields, options)
    converter = Converter(selection, fields, Numbers(options.decimal), tally)
    for start in range(0, len(array), _BATCH_ROWS):
        parts = {at: columns[at][start : start + _BATCH_ROWS] for at in selection.used}
        yield converter.convert(_block(start, {at: _typed(part) for at, part in parts.items()}))
        progress(start / len(array))


def read_parquet(
    path: str, fields: Sequence[Field], options: ReadOptions, tally: Tally, progress: Progress
) -> Iterator[Rows]:
    arrow = optional_module("pyarrow", "parquet")
    try:
        file = optional_module("pyarrow.parquet", "parquet").ParquetFile(path)
        names, kinds = file.schema_arrow.names, arrow.types
        tests = (kinds.is_floating, kinds.is_integer, kinds.is_decimal, kinds.is_boolean)
        numeric = [
            any(test(item.type) for test in tests) and not item.name.startswith("__index")
            for item in file.schema_arrow
        ]
        selection = select(names, numeric, fields, options)
        converter = Converter(selection, fields, Numbers(options.decimal), tally)
        for batch in file.iter_batches(_BATCH_ROWS, columns=[names[at] for at in selection.used]):
            columns = {at: _from_arrow(batch[names[at]]) for at in selection.used}
            yield converter.convert(_block(tally.rows, columns))
            progress(tally.rows / file.metadata.num_rows)
    except arrow.ArrowException as error:
        raise InputError(f"cannot read this Parquet file: {error}") from None


def _block(before: int, columns: dict[int, Cells]) -> Block:
    places = range(before + 1, before + 1 + max(map(len, columns.values())))
    return Block(places, lambda ats, rows: np.column_stack([columns[at][rows] for at in ats]))


def _from_arrow(column: Any) -> Cells:
    # With nulls, numpy would turn integer labels into floats.
    array: Any = None if column.null_count else column.to_numpy(zero_copy_only=False)
    plain = array is not None and array.dtype.kind in "fiub"
    return array if plain else objects(column.to_pylist(), 1)


def _typed(column: Cells) -> Cells:
    if column.dtype.kind in "fiub" and column.ndim == 1:
        return column
    return objects(column.tolist() if column.ndim > 1 else column.astype(str).tolist(), 1)
