"""Decides which column of a table feeds which field."""

from collections.abc import Sequence
from difflib import get_close_matches

from streamci.errors import InputError
from streamci.fields import Field

_SHOWN = 12


def parse_choices(fields: Sequence[Field], choices: Sequence[str]) -> dict[str, list[str]]:
    """Sort the values of ``--column`` by field.

    >>> parse_choices([Field("group", "label"), Field("value", "number")], ["ms", "group=host"])
    {'value': ['ms'], 'group': ['host']}
    """
    by_name = {field.name: field for field in fields}
    chosen: dict[str, list[str]] = {}
    for choice in choices:
        name, equals, column = choice.partition("=")
        name = _key(name).replace("-", "_")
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


def find_column(wanted: str, names: Sequence[str]) -> int | None:
    """Return the position of a column, by its exact name or else ignoring case and spaces."""
    for same in (str.strip, _key):
        found = [at for at, name in enumerate(names) if same(name) == same(wanted)]
        if len(found) > 1:
            numbers = " and ".join(str(at + 1) for at in found)
            raise InputError(f"columns {numbers} are both called {wanted}; give --column a number")
        if found:
            return found[0]
    return None


def select(
    fields: Sequence[Field], chosen: dict[str, list[str]], names: Sequence[str], numeric: list[bool]
) -> dict[str, list[int]]:
    """Return the columns of each field. ``names`` are empty where the table has no header."""
    selected = {
        field: [_locate(wanted, names) for wanted in columns] for field, columns in chosen.items()
    }
    for field in fields:
        found = None if field.name in selected else find_column(field.name, names)
        if found is not None and not any(found in used for used in selected.values()):
            selected[field.name] = [found]
    for field in fields:
        if field.name in selected or not field.required:
            continue
        taken = {at for used in selected.values() for at in used}
        free = [at for at in range(len(names)) if numeric[at] and at not in taken]
        if field.name == "value" and (len(free) == 1 or (len(names) == 1 and not taken)):
            selected["value"] = free or [0]
        elif field.name == "value" and free:
            listed = _listing([names[at] or str(at + 1) for at in free])
            raise InputError(f"several columns are numeric ({listed}); choose one with --column")
        else:
            raise InputError(
                f"no column gives {field.name}; name one with --column {field.name}=NAME"
                f" ({_describe(names)})"
            )
    return selected


def _locate(wanted: str, names: Sequence[str]) -> int:
    if (found := find_column(wanted, names)) is not None:
        return found
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    close = get_close_matches(wanted, names, 1)
    hint = f"did you mean {close[0]}?" if close else _describe(names)
    raise InputError(f"there is no column {wanted}; {hint}")


def _describe(names: Sequence[str]) -> str:
    if any(names):
        return f"the columns are {_listing(names)}"
    return f"there is no header, so give a number from 1 to {len(names)}"


def _listing(names: Sequence[str]) -> str:
    shown = ", ".join(name[:40] for name in names[:_SHOWN])
    return shown + (", ..." if len(names) > _SHOWN else "")


def _key(name: str) -> str:
    return " ".join(name.split()).casefold()
