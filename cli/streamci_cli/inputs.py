"""Reads the files named on a command line."""

from collections.abc import Iterator, Sequence
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.reader import read_columns


def observations(
    files: Sequence[str], fields: Sequence[Field], choices: Sequence[str], source: str | None = None
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the files' columns. Where the kind has sources, each file is one."""
    has_sources = any(field.name == "source" for field in fields)
    if source is not None and not has_sources:
        raise InputError("--source goes with the series kind only; leave it out")
    for path in files:
        for size, columns in read_columns(path, fields, choices):
            if has_sources and (source or path != "-"):
                columns.setdefault("source", source or path[-200:])
            yield size, columns
