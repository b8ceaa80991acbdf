"""Turns the rows that a run printed into its entry in the log, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamci.core.columns import is_scalar
from streamci.fields import Field
from streamci.readers.base.batches import joined
from streamci.readers.base.options import Rows
from streamci.running.calls import Result
from streamci.running.sinks import Header


def as_entry(rows: list[Rows], header: Header, implied: Mapping[str, Any]) -> Result:
    """Return a cell for each column, without the ``implied`` labels, which the log has anyway."""
    first, entry = rows[0][1], Result()
    for name in first:
        if name in implied and is_scalar(first[name]):
            continue
        column, names = joined(rows, name), header.get(name, ())
        column = column if isinstance(column, list) else column.tolist()
        if name == "value" and isinstance(column[0], list):
            entry |= dict(zip(names, map(list, zip(*column, strict=True)), strict=True))
        else:
            is_named = name == "value" and len(names) == 1 and names[0] and names[0] not in first
            entry[names[0] if is_named else name] = column
    return {name: cells[0] if len(cells) == 1 else cells for name, cells in entry.items()}


def as_rows(entry: Result, fields: Sequence[Field]) -> tuple[Rows, Header]:
    """Return the rows of an entry, and the header that their run had."""
    columns: dict[str, Any] = {
        x: own if isinstance(own, list) else [own] for x, own in entry.items()
    }
    size, others = len(next(iter(columns.values()))), {f.name for f in fields} - {"value"}
    names = [name for name in columns if name not in others]
    if len(names) == 1:
        columns["value"] = columns.pop(names[0])
    return (size, columns), {**{name: [name] for name in columns}, "value": names}
