"""Reads what ``--column``, ``--where`` and a field's patterns say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.names import name_key
from streamci.results.formatting import listing


@dataclass(frozen=True)
class Condition:
    """A row passes if its cell is one of ``values``, or with ``negated`` none of them."""

    name: str
    negated: bool
    values: tuple[str, ...]


def parse_conditions(texts: Sequence[str]) -> list[Condition]:
    """Read the values of ``--where``.

    >>> parse_conditions(["host=a", "host=b"])
    [Condition(name='host', negated=False, values=('a', 'b'))]
    """
    found: dict[tuple[str, bool], list[str]] = {}
    for text in texts:
        if not (match := re.fullmatch(r"([^=]*[^=!<>\s])\s*(!=|==?)(.*)", text)):
            raise InputError(f"--where takes NAME=VALUE or NAME!=VALUE, and not {text}")
        found.setdefault((match[1].strip(), match[2] == "!="), []).append(match[3].strip())
    return [Condition(*key, tuple(values)) for key, values in found.items()]


def parse_choices(fields: Sequence[Field], choices: Sequence[str]) -> dict[str, list[str]]:
    """Sort the values of ``--column`` by field, or by the part of a table that they name.

    >>> parse_choices([Field("group", "label"), Field("value", "number")], ["ms", "group=host"])
    {'value': ['ms'], 'group': ['host']}
    """
    parts = [Field(part, "number") for f in fields if f.type == "table" for part in f.parts]
    by_key = {_key(field.name): field for field in [*parts, *fields]} if choices else {}
    spreads = any(field.from_origin for field in fields)
    names = listing([field.name for field in fields])
    chosen: dict[str, list[str]] = {}
    for choice in choices:
        name, equals, column = choice.partition("=")
        field = by_key.get(_key(name)) if equals else None
        if field is None:
            field, column = by_key.get("value"), choice
        if field is None:
            raise InputError(
                f"--column {choice} names no field; write FIELD=NAME with one of {names}"
            )
        several = field.type == "vector" or field.is_open or (spreads and field.name == "value")
        if field.name in chosen and not several:
            raise InputError(
                f"--column gives {field.name} twice ({chosen[field.name][0]} and {column}); give it"
                f" once (the fields are {names})"
            )
        chosen.setdefault(field.name, []).append(column)
    return chosen


def _key(name: str) -> str:
    return name_key(name).replace("-", "_")
