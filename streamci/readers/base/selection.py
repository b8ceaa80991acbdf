"""Decides which column of a table feeds which field."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.names import Names, listing, name_key
from streamci.readers.base.options import ReadOptions


@dataclass(frozen=True)
class Selection:
    columns: dict[str, list[int]]
    """The columns of each field."""
    names: dict[str, list[str]]
    guessed: bool
    """Whether ``value`` was given its column for no better reason than that it is numeric."""

    @property
    def used(self) -> set[int]:
        return {at for columns in self.columns.values() for at in columns}


def parse_choices(fields: Sequence[Field], choices: Sequence[str]) -> dict[str, list[str]]:
    """Sort the values of ``--column`` by field.

    >>> parse_choices([Field("group", "label"), Field("value", "number")], ["ms", "group=host"])
    {'value': ['ms'], 'group': ['host']}
    """
    by_name = {field.name: field for field in fields}
    chosen: dict[str, list[str]] = {}
    for choice in choices:
        name, equals, column = choice.partition("=")
        name = name_key(name).replace("-", "_")
        if not equals or name not in by_name:
            name, column = "value", choice
        if name not in by_name:
            raise InputError(
                f"--column {choice} names no field; write FIELD=NAME with one of"
                f" {', '.join(by_name)}"
            )
        if name in chosen and by_name[name].type != "vector":
            raise InputError(
                f"--column gives {name} twice ({chosen[name][0]} and {column}); give it once"
                f" (the fields are {', '.join(by_name)})"
            )
        chosen.setdefault(name, []).append(column)
    return chosen


def wanted_names(fields: Sequence[Field], chosen: dict[str, list[str]]) -> list[str]:
    """Return the names by which to know the header: those given, or else the fields' own."""
    given = [name for names in chosen.values() for name in names if not name.strip().isdecimal()]
    return given or [field.name for field in fields if field.required and field.name not in chosen]


def select(
    names: Sequence[str], numeric: Sequence[bool], fields: Sequence[Field], options: ReadOptions
) -> Selection:
    """Return the columns of each field. ``names`` are empty where the table has no header."""
    index, guessed = Names(names), False
    chosen = parse_choices(fields, options.columns)
    selected = {field: list(map(index.locate, columns)) for field, columns in chosen.items()}
    for field in fields:
        found = None if field.name in selected else index.find(field.name)
        if found is not None and not any(found in used for used in selected.values()):
            selected[field.name] = [found]
    for field in fields:
        if field.name in selected or not field.required:
            continue
        taken = {at for used in selected.values() for at in used}
        free = [at for at in range(len(names)) if numeric[at] and at not in taken]
        if field.name == "value" and (len(free) == 1 or (len(names) == 1 and not taken)):
            selected["value"], guessed = free or [0], True
        elif field.name == "value" and free:
            maybe_one = len(names) == 2 and not any(names)
            hint = ", or give --decimal , if each line is one number" if maybe_one else ""
            listed = listing([names[at] or str(at + 1) for at in free])
            raise InputError(
                f"several columns are numeric ({listed}); choose one with --column{hint}"
            )
        else:
            raise InputError(
                f"no column gives {field.name}; name one with --column {field.name}=NAME"
                f" ({index.describe()})"
            )
    return Selection(selected, {f: [names[a] for a in ats] for f, ats in selected.items()}, guessed)
