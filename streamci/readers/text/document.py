"""Reads one JSON document that holds an array of numbers or of records."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from typing import Any

from streamci.errors import InputError
from streamci.notes import note
from streamci.readers.base.blocks import from_rows
from streamci.readers.base.labels import labels_within
from streamci.readers.base.names import Names, name_key
from streamci.readers.base.options import MAX_DOCUMENT_BYTES, TOO_LARGE, Rows
from streamci.readers.checks.survey import unit_advice
from streamci.readers.columns.roles import STUDIED_ROWS, Header
from streamci.readers.columns.selection import Chooser
from streamci.readers.columns.watch import PART, SOURCE
from streamci.readers.conversion import Converter
from streamci.readers.text.cells import json_record, leaves
from streamci.readers.text.layout import may_be_numeric
from streamci.results.formatting import listing

_BATCH_CELLS = 1 << 16
_WIDEST_ROW, _SHORTEST_RUN = 16, 5
_SPACE = re.compile(r"\s*")
_POSITION = re.compile(r"(?:^|\.)\d+(?=\.|$)")


def is_json(line: str) -> bool:
    """Whether a line can belong to a document, as a comment or a Markdown fence cannot."""
    return bool(line.strip()) and not line.lstrip().startswith(("#", "//", "```"))


def starts_document(content: list[str], asked: Chooser) -> bool:
    """Whether these lines begin a JSON document, as opposed to JSON Lines."""
    if not content or not content[0].lstrip().startswith(("{", "[")):
        return False
    if (record := json_record(content[0])) is not None:
        return len(content) == 1 and _is_more_than_a_record(record, content[0], asked)
    if content[0].strip() == "[" and content[1:] and json_record(content[1]) is not None:
        return False
    text = "\n".join(content).strip()
    try:
        value, end = json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        opens = "".join(text[:200].split()).startswith(("[{", '{"'))
        broken = opens and not any(map(json_record, content))
        return broken or (error.pos >= len(text) and len(content) > 1)
    except (ValueError, RecursionError):
        return False
    # "[1] 3.2" is how R prints a number.
    return bool(value) and not text[end:].partition("\n")[0].strip()


def _is_more_than_a_record(record: dict[str, Any], line: str, asked: Chooser) -> bool:
    scalars = [key for key, item in record.items() if not isinstance(item, list)]
    if any(field.type == "vector" for field in asked.fields) or Names(scalars).has(asked.wanted):
        return False
    if line.lstrip().startswith("["):
        return not asked.chosen and not any(field.parts for field in asked.fields)
    return any(isinstance(item, list) and item for item in record.values())


@dataclass(frozen=True)
class _Array:
    """An array of records or of rows, or the arrays of numbers that one object has side by side."""

    path: str
    names: list[str]
    columns: list[list[Any]]
    is_nested: bool = False
    """Whether it joins several arrays. It then has their values, and the ``part`` of each."""

    def full_name(self, at: int) -> str:
        return ".".join(filter(None, (self.path, self.names[at])))

    def find(self, wanted: str) -> list[int]:
        """Return the columns whose dotted paths end in ``wanted``, with or without positions."""
        if (own := Names(self.names).first(wanted)) is not None:
            return [own]
        ending = f".{name_key(wanted).strip('.')}"
        paths = (name_key(self.full_name(at)) for at in range(len(self.names)))
        return [
            at
            for at, path in enumerate(paths)
            if f".{path}".endswith(ending) or f".{_POSITION.sub('', path)}".endswith(ending)
        ]


class DocumentParser:
    """Holds the lines until the last has come."""

    def __init__(self, asked: Chooser) -> None:
        self._asked, self._texts, self._size = asked, list[str](), 0

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        self._texts += ["\n".join(line if is_json(line) else "" for line in lines)] if lines else []
        self._size += sum(map(len, lines))
        if self._size > MAX_DOCUMENT_BYTES:
            raise InputError(TOO_LARGE)
        return iter(())

    def finish(self) -> Iterator[Rows]:
        try:
            arrays = list(_arrays(self._load(), ""))
        except RecursionError:
            raise InputError("this JSON document is nested too deeply; make it flatter") from None
        array, names = self._choose(arrays)
        self._asked.tally.unit, self._asked.tally.is_nested = "item", array.is_nested
        if array.is_nested:
            array, names = self._with_runs(array, names)
        rows = list(zip(*(column[:STUDIED_ROWS] for column in array.columns), strict=True))
        numeric = [may_be_numeric(column) for column in zip(*rows, strict=True)]
        numeric[1:] = [is_numeric and not array.is_nested for is_numeric in numeric[1:]]
        selection = self._asked.select(Header(names, numeric, rows))
        step, size = max(1, _BATCH_CELLS // len(names)), len(array.columns[0])
        places, records = range(1, size + 1), zip(*array.columns, strict=True)
        yield from Converter(self._asked, selection).read(
            from_rows(places[at : at + step], islice(records, step)) for at in range(0, size, step)
        )

    def _with_runs(self, array: _Array, names: list[str]) -> tuple[_Array, list[str]]:
        """Add a column that makes each inner array a unit, or else a source."""
        asked, (values, parts) = self._asked, array.columns
        unit = asked.options.rows.unit
        if not (unit or any(field.name == SOURCE for field in asked.fields)):
            return array, names
        if not unit:
            advice = unit_advice(PART)
            asked.tally.remark(note("column-as-source", column="inner array", _unit=advice))
        runs = labels_within(asked.tally.unit_label or asked.tally.origin, parts)
        columns = {names[0]: values, PART: parts, unit or SOURCE: runs}
        return replace(array, columns=list(columns.values())), list(columns)

    def _load(self) -> Any:
        """Return the document. Several in a row, as jq prints them, make an array."""
        text, values, at = "\n".join(self._texts).rstrip(), [], 0
        self._texts, decoder = [], json.JSONDecoder()
        while at < len(text):
            try:
                value, at = decoder.raw_decode(text, _SPACE.match(text, at).end())  # type: ignore[union-attr]
            except json.JSONDecodeError as error:
                cut = error.pos >= len(text) or error.msg.startswith("Unterminated")
                remedy = "wait until it is written whole" if cut else "mend it"
                raise InputError(
                    f"line {error.lineno}, column {error.colno}: this JSON document is"
                    f" {'cut short' if cut else f'broken ({error.msg})'}; {remedy}"
                ) from None
            except ValueError as error:
                raise InputError(f"this JSON document cannot be read: {error}") from None
            values.append(value)
        return values[0] if len(values) == 1 else values

    def _side_by_side(self, arrays: list[_Array]) -> _Array | None:
        """Return one table of the arrays that were given as arms or variables, however long."""
        names = [name for given in self._asked.chosen.get("value", ()) for name in given.split(",")]
        found = [
            [a.columns[at] for a in arrays if not a.is_nested for at in a.find(name)]
            for name in names
        ]
        if len(names) < 2 or any(len(columns) != 1 for columns in found):
            return None
        rows = zip_longest(*(columns[0] for columns in found))
        return _Array("", names, [list(column) for column in zip(*rows, strict=True)])

    def _choose(self, arrays: list[_Array]) -> tuple[_Array, list[str]]:
        """Return the array that is meant, with its wanted columns named as they were asked for."""
        asked = self._asked
        wanted = asked.given or asked.wanted
        found = [array for array in arrays if all(map(array.find, wanted))]
        found = _one_reading(found, lambda array: bool(asked.given))
        if not found and (joined := self._side_by_side(arrays)):
            return joined, joined.names
        if asked.given and not found:
            absent = next((x for x in wanted if not any(a.find(x) for a in arrays)), None)
            cause = f"no array has {absent}" if absent else "no one array has all those columns"
            raise InputError(f"{cause}; the arrays are {_paths(arrays) or 'none'}")
        if not found:
            wanted = []
            found = [a for a in arrays if any(may_be_numeric(c[:100]) for c in a.columns)]
            takes_runs = all(field.type != "vector" for field in asked.fields)
            found = _one_reading(found, lambda array: takes_runs and _are_runs(array))
            # Records that hold arrays of their own sum those up.
            inner = {_POSITION.split(a.path)[0] for a in found if _POSITION.search(a.path)}
            found = [array for array in found if array.path not in inner]
        if not found:
            raise InputError("this JSON document holds no array of numbers or of records")
        unclear = [name for name in wanted if len(found[0].find(name)) > 1]
        if len(found) > 1 or unclear:
            named = (unclear or wanted)[:1]
            paths = [a.full_name(at) for a in found[:13] for x in named for at in a.find(x)]
            raise InputError(
                f"several arrays match ({listing(paths) or _paths(found)}); choose one with"
                " --column" + ", or give that for each arm" * asked.spreads
            )
        names = list(found[0].names)
        for name in wanted:
            names[found[0].find(name)[0]] = name
        return found[0], names


def _one_reading(arrays: list[_Array], is_joined: Callable[[_Array], bool]) -> list[_Array]:
    """Keep one reading of each array of arrays: as runs, or as the rows of a table."""
    runs = {array.full_name(0) for array in arrays if array.is_nested and is_joined(array)}
    return [a for a in arrays if (a.full_name(0) in runs if a.is_nested else a.path not in runs)]


def _are_runs(array: _Array) -> bool:
    """Whether the inner arrays are too long for a table's rows, or are the forks of JMH."""
    size, count = len(array.columns[1]), int(array.columns[1][-1])
    return array.names[0] == "rawData" or size / count > max(count, _SHORTEST_RUN - 1)


def _paths(arrays: list[_Array]) -> str:
    numeric = (
        array.full_name(at)
        for array in arrays[:13]
        for at, column in enumerate(array.columns[: 1 if array.is_nested else 13])
        if may_be_numeric(column[:100])
    )
    return listing(list(numeric))


def _arrays(data: Any, path: str) -> Iterator[_Array]:
    prefix = f"{path}." if path else ""
    if path and _are_series(data):
        data = {str(at): item for at, item in enumerate(data)}
    if isinstance(data, dict):
        by_length: dict[int, dict[str, list[Any]]] = {}
        for key, item in data.items():
            if _is_flat(item):
                by_length.setdefault(len(item), {})[key] = item
                continue
            if isinstance(item, list) and item and all(map(_is_flat, item)):
                parts = [str(at) for at, run in enumerate(item, 1) for _ in run]
                yield _Array(path, [key, PART], [list(chain(*item)), parts], is_nested=True)
            yield from _arrays(item, prefix + key)
        for columns in by_length.values():
            yield _Array(path, list(columns), list(columns.values()))
    elif _is_flat(data):
        yield _Array(path, [""], [data])
    elif isinstance(data, list) and data:
        records = [_record(item) for item in data]
        keys = list(dict.fromkeys(key for record in records for key in record))
        if keys:
            yield _Array(path, keys, [[record.get(key) for record in records] for key in keys])
        for at, item in enumerate(data):
            if not _is_flat(item):
                yield from _arrays(item, f"{prefix}{at}")


def _are_series(data: Any) -> bool:
    """Whether these are a few long arrays, as of chains or forks, and so no rows of a table."""
    return (
        isinstance(data, list)
        and bool(data)
        and all(_is_flat(item) and len(item) > max(len(data), _WIDEST_ROW) for item in data)
    )


def _record(item: Any) -> dict[str, Any]:
    if isinstance(item, dict):
        return {key: leaf for key, leaf in leaves(item) if not isinstance(leaf, list)}
    return {str(at): cell for at, cell in enumerate(item, 1)} if _is_flat(item) else {}


def _is_flat(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and {dict, list}.isdisjoint(map(type, item))
