"""Chooses the columns of a text table, and owns up to what was a guess."""

from collections.abc import Iterator, Sequence

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.cells import WHOLE_LINE
from streamci.readers.layout import Layout
from streamci.readers.numbers import is_missing_text
from streamci.readers.options import ReadOptions
from streamci.readers.sections import is_index
from streamci.readers.selection import is_guessed, names_of, parse_choices, select


def table_columns(
    layout: Layout, fields: Sequence[Field], options: ReadOptions
) -> dict[str, list[int]]:
    """Return the columns of each field."""
    # A named column that has only missing values so far may be the one that is meant.
    candidates = [
        numeric or (bool(name) and all(is_missing_text(row[at]) for row in layout.rows))
        for at, (name, numeric) in enumerate(zip(layout.names, layout.numeric, strict=True))
    ]
    selected = select(fields, parse_choices(fields, options.columns), layout.names, candidates)
    names = names_of(selected, layout.names)
    guessed = is_guessed(fields, options.columns, names) and selected["value"] == [0]
    if guessed and any(layout.names) and is_index(layout):
        raise InputError(
            f"the only numeric column, {layout.names[0] or 1}, counts the rows; choose the data"
            " with --column, or with --match if its numbers have units"
        )
    return selected


def guesses(
    layout: Layout,
    fields: Sequence[Field],
    options: ReadOptions,
    selected: dict[str, list[int]],
    decimal: str | None,
) -> Iterator[str]:
    """Yield a remark on each choice that the user may not expect."""
    if decimal == "," and not (options.decimal or layout.named) and layout.delimiter == WHOLE_LINE:
        yield "read as one column with decimal commas; else give --delimiter ,"
    names = names_of(selected, layout.names)
    if layout.width > 1 and is_guessed(fields, options.columns, names):
        if name := names["value"][0]:
            yield f"read {name}, the only numeric column"
    elif layout.commented and selected.get("value") == [0] and is_index(layout):
        yield f"a comment names column 1 {layout.names[0]}, but it counts rows"
