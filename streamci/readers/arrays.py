"""Reads typed tables: NumPy's .npy and Parquet."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.fields import Field
from streamci.readers.conversion import Converter
from streamci.readers.numbers import Numbers
from streamci.readers.options import ReadOptions, Rows
from streamci.readers.selection import names_of, parse_choices, select
from streamci.readers.tally import Tally

_BATCH_ROWS = 1 << 16


class TypedTable:
    """Selects and converts columns that come as arrays."""

    def __init__(self, fields: Sequence[Field], options: ReadOptions, tally: Tally) -> None:
        self._fields, self._options, self._tally = fields, options, tally
        self._converter = Converter(fields, Numbers(options.decimal), tally)
        self._selected: dict[str, list[int]] = {}
        tally.unit = "row"

    def npy(self, path: str, progress: Callable[[float], None]) -> Iterator[Rows]:
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise InputError(f"cannot read this array ({error}); save plain numbers") from None
        names = list(array.dtype.names or ())
        if array.ndim not in ((1,) if names else (1, 2)):
            raise InputError(f"the array has shape {array.shape}; save one row per observation")
        if names:
            columns = [array[name] for name in names]
        else:
            columns = [array] if array.ndim == 1 else list(array.T)
        self._select(names or [""] * len(columns), [c.dtype.kind in "fiub" for c in columns])
        for start in range(0, len(array), _BATCH_ROWS):
            rows = slice(start, start + _BATCH_ROWS)
            yield self._rows({at: np.array(columns[at][rows]) for at in self._used()})
            progress(start / len(array))

    def parquet(self, path: str, progress: Callable[[float], None]) -> Iterator[Rows]:
        arrow = optional_module("pyarrow", "parquet")
        try:
            file = optional_module("pyarrow.parquet", "parquet").ParquetFile(path)
            names, kinds = file.schema_arrow.names, arrow.types
            tests = (kinds.is_floating, kinds.is_integer, kinds.is_decimal, kinds.is_boolean)
            numeric = [
                any(test(item.type) for test in tests) and not item.name.startswith("__index")
                for item in file.schema_arrow
            ]
            self._select(names, numeric)
            for batch in file.iter_batches(_BATCH_ROWS, columns=[names[at] for at in self._used()]):
                yield self._rows({at: _from_arrow(batch[names[at]]) for at in self._used()})
                progress(self._tally.rows / file.metadata.num_rows)
        except arrow.ArrowException as error:
            raise InputError(f"cannot read this Parquet file: {error}") from None

    def _select(self, names: list[str], numeric: list[bool]) -> None:
        chosen = parse_choices(self._fields, self._options.columns)
        self._selected = select(self._fields, chosen, names, numeric)
        self._tally.names = names_of(self._selected, names)

    def _used(self) -> list[int]:
        return sorted({at for ats in self._selected.values() for at in ats})

    def _rows(self, columns: dict[int, Any]) -> Rows:
        cells = {f: [_cells(columns[at]) for at in ats] for f, ats in self._selected.items()}
        first = self._tally.rows + 1
        return self._converter.convert(cells, range(first, first + len(columns[self._used()[0]])))


def _from_arrow(column: Any) -> Any:
    # With nulls, numpy would turn integer labels into floats.
    array = None if column.null_count else column.to_numpy(zero_copy_only=False)
    return array if array is not None and array.dtype.kind in "fiub" else column.to_pylist()


def _cells(column: Any) -> Any:
    if not isinstance(column, np.ndarray) or (column.dtype.kind in "fiub" and column.ndim == 1):
        return column
    return column.tolist() if column.ndim > 1 else column.astype(str).tolist()
