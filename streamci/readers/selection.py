"""Decides which column of a table feeds which field."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from streamci.errors import InputError
from streamci.fields import Field

_SHOWN = 12
_JOINERS = str.maketrans("", "", " _-")
_UNIT = re.compile(r"(?<=.) [(\[][^()\[\]]*[)\]]$")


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


def find_column(wanted: str, names: Sequence[str]) -> int | None:
    """Return the position of a column, by its exact name or else ignoring case and spaces.

    A unit in brackets may be left off, as long as that leaves one column.

    >>> find_column("potential energy", ["Step", "Potential Energy (kJ/mole)"])
    1
    """
    for same in (str.strip, name_key, _loose_key):
        key = name_key(wanted).translate(_JOINERS) if same is _loose_key else same(wanted)
        found = [at for at, name in enumerate(names) if name and same(name) == key]
        if len(found) > 1:
            numbers = " and ".join(str(at + 1) for at in found)
            raise InputError(f"columns {numbers} are both called {wanted}; give --column a number")
        if found:
            return found[0]
    return None


def has_names(wanted: Sequence[str], names: Sequence[str]) -> bool:
    try:
        return all(find_column(name, names) is not None for name in wanted)
    except InputError:
        return True


def wanted_names(fields: Sequence[Field], chosen: dict[str, list[str]]) -> list[str]:
    """Return the names by which to know the header: those given, or else the fields' own."""
    given = [name for names in chosen.values() for name in names if not name.strip().isdecimal()]
    return given or [field.name for field in fields if field.required and field.name not in chosen]


def is_guessed(
    fields: Sequence[Field], choices: Sequence[str], names: dict[str, list[str]]
) -> bool:
    """Whether ``value`` was given its column for no better reason than that it is numeric."""
    unnamed = "value" in names and not has_names(["value"], names["value"])
    return unnamed and "value" not in parse_choices(fields, choices)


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
            maybe_one = len(names) == 2 and not any(names)
            hint = ", or give --decimal , if each line is one number" if maybe_one else ""
            listed = _listing([names[at] or str(at + 1) for at in free])
            raise InputError(
                f"several columns are numeric ({listed}); choose one with --column{hint}"
            )
        else:
            raise InputError(
                f"no column gives {field.name}; name one with --column {field.name}=NAME"
                f" ({_describe(names)})"
            )
    return selected


def names_of(selected: dict[str, list[int]], names: Sequence[str]) -> dict[str, list[str]]:
    return {field: [names[at] for at in columns] for field, columns in selected.items()}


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


def name_key(name: str) -> str:
    """Return what is left of a name without letter case, stray spaces and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split()).casefold()


def _loose_key(name: str) -> str:
    return _UNIT.sub("", name_key(name)).translate(_JOINERS)
