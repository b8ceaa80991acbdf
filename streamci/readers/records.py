"""Reads lines that stand alone: JSON Lines, and lines of a log picked by a pattern."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.cells import is_comment, is_filler
from streamci.readers.conversion import Converter
from streamci.readers.numbers import Numbers, looks_numeric
from streamci.readers.options import ReadOptions, Rows
from streamci.readers.selection import is_guessed, name_key, names_of, parse_choices, select
from streamci.readers.tally import Tally


def json_record(line: str) -> dict[str, Any] | None:
    """Return a line's object, with nested keys joined by dots and an array's items numbered.

    >>> json_record('{"t": {"wait": 3}, "x": [1, 2]}'), json_record("[4, 5]")
    ({'t.wait': 3, 'x': [1, 2]}, {'1': 4, '2': 5})
    """
    try:
        data = json.loads(line.strip().removesuffix(","))
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return {str(number): item for number, item in enumerate(data, 1)}
        return dict(_leaves(data, "")) if isinstance(data, dict) else None
    except (ValueError, RecursionError):
        return None


def _leaves(data: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, item in data.items():
        if isinstance(item, dict):
            yield from _leaves(item, f"{prefix}{key}.")
        else:
            yield prefix + key, item


class JsonParser:
    def __init__(
        self,
        sample: list[dict[str, Any]],
        fields: Sequence[Field],
        options: ReadOptions,
        tally: Tally,
    ) -> None:
        names = list({name_key(key): key for record in sample for key in record}.values())
        numeric = [_may_be_numeric(name, sample) for name in names]
        selected = select(fields, parse_choices(fields, options.columns), names, numeric)
        tally.names = names_of(selected, names)
        self.guessed = is_guessed(fields, options.columns, tally.names)
        # An optional field may be absent from all of the first lines.
        self._keys = {field.name: [field.name] for field in fields} | tally.names
        self._required = {field.name for field in fields if field.required}
        self._tally = tally
        self._converter = Converter(fields, Numbers(options.decimal), tally)

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        records, places = [], []
        for number, line in enumerate(lines, first):
            if (record := json_record(line)) is not None:
                records.append(record)
                places.append(number)
            elif line.strip() not in ("[", "]") and not is_filler(line) and not is_comment(line):
                self._tally.add("skipped", number, line)
        cells = {
            field: [[_get(record, key) for record in records] for key in keys]
            for field, keys in self._keys.items()
        }
        for field in cells.keys() - self._required:
            if all(cell is None for cell in cells[field][0]):
                del cells[field]
        if records:
            yield self._converter.convert(cells, places)

    def finish(self) -> Iterator[Rows]:
        return iter(())


def _get(record: dict[str, Any], key: str) -> Any:
    if key in record:
        return record[key]
    return next((item for name, item in record.items() if name_key(name) == name_key(key)), None)


def _may_be_numeric(key: str, sample: list[dict[str, Any]]) -> bool:
    items = [item for record in sample if (item := _get(record, key)) is not None]
    return not items or any(
        isinstance(item, int | float) or (isinstance(item, str) and looks_numeric(item))
        for item in items
    )


class MatchParser:
    """Every match is a row, whose columns are the pattern's groups, or else the whole match."""

    def __init__(self, fields: Sequence[Field], options: ReadOptions, tally: Tally) -> None:
        self._pattern = pattern = re.compile(options.match or "")
        by_number = {number: name for name, number in pattern.groupindex.items()}
        groups = list(range(1, pattern.groups + 1)) or [0]
        names = [by_number.get(number, "") for number in groups]
        try:
            selected = select(
                fields, parse_choices(fields, options.columns), names, [True] * len(names)
            )
        except InputError as error:
            raise InputError(f"the groups of --match are the columns: {error}") from None
        tally.names = names_of(selected, names)
        self._groups = {field: [groups[at] for at in ats] for field, ats in selected.items()}
        self._converter = Converter(fields, Numbers(options.decimal), tally)

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        found = [
            (number, match)
            for number, line in enumerate(lines, first)
            for match in self._pattern.finditer(line)
            if match[0]
        ]
        cells = {
            field: [[match[group] or "" for _, match in found] for group in groups]
            for field, groups in self._groups.items()
        }
        if found:
            yield self._converter.convert(cells, [number for number, _ in found])

    def finish(self) -> Iterator[Rows]:
        return iter(())
