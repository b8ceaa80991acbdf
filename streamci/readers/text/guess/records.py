"""Finds the records of a ``NAME = value`` log in its first lines."""

import re
from collections import Counter
from itertools import compress

from streamci.errors import InputError
from streamci.readers.base.names import Names, name_key
from streamci.readers.base.numbers import looks_numeric, loose_floats
from streamci.readers.base.units import split_unit
from streamci.readers.columns.roles import Header, roles
from streamci.readers.columns.selection import Chooser
from streamci.readers.text.cells import SPACES, is_comment, is_filler
from streamci.readers.text.layout import Layout, Pairs, numeric_columns
from streamci.readers.text.pairs import LINE, Record, Records, pairs_of
from streamci.results.formatting import listing

_RUN = 10
"""So many records are no settings."""
_MORE_NUMBERS = re.compile(r"(?:\s+[-+]?[\d.]+){2}(?!\S)")


def find_records(lines: list[str], asked: Chooser) -> Layout | None:
    """Return the records as a table, whose columns are the names that recur or are wanted."""
    content = [(at, line) for at, line in enumerate(lines) if not is_comment(line)]
    pairs_seen = [pair for _, line in content for pair in pairs_of(line)]
    counts = Counter(pair["name"] for pair in pairs_seen)
    if not counts:
        return None
    most = max(counts.values())
    often = [name for name, count in counts.items() if count >= max(min(3, most), 2, most / 20)]
    # A line such as "Histogram: 1 0 0" belongs to a summary, unless every record has one.
    lists = {pair["name"] for pair in pairs_seen if _MORE_NUMBERS.match(pair.string, pair.end())}
    often = [name for name in often if name not in lists or counts[name] == most]
    wanted = asked.wanted
    typed = [*wanted, *(item.name for item in asked.conditions)]
    typed += [field.name for field in asked.fields if field.required and field.name != "value"]
    aliases = {key: name for name in typed if (key := _key(name, often, list(counts)))}
    keys = [name for name in counts if name in aliases or name in often]
    given = {key for key, name in aliases.items() if name != "value" or asked.given}
    gathered = _gather(content, keys, None)
    shapes = Counter(tuple(record.cells) for record in gathered)
    if not shapes:
        return None
    if settings := _settings(gathered, shapes) - given:
        keys = [name for name in keys if name not in settings]
        shapes = Counter(tuple(record.cells) for record in _gather(content, keys, None))
    lead = shapes.most_common(1)[0][0][0]
    records = _gather(content, [*keys, LINE], lead)
    shapes = Counter(tuple(record.cells) for record in records)
    first = next((at for at, r in enumerate(records) if shapes[tuple(r.cells)] > 1), 0)
    strays = tuple(record.place for record in gathered if record.place < records[first].place)
    records = records[first:]
    keys = list(dict.fromkeys(key for record in records for key in record.cells if key != LINE))
    if LINE in counts or len({record.cells[LINE] for record in records}) > 1:
        keys.append(LINE)
    rows = [record.row(keys) for record in records]
    names = [key if Names([key]).has([aliases.get(key, key)]) else aliases[key] for key in keys]
    named = bool(wanted) and Names(names).has(wanted)
    numeric, pairs = numeric_columns(rows, len(keys)), Pairs(tuple(keys), lead)
    return Layout(SPACES, names, numeric, records[0].place, rows, named, strays=strays, pairs=pairs)


def _settings(records: list[Record], shapes: Counter[tuple[str, ...]]) -> set[str]:
    """Return the names that are no part of the main run of records, which has the most cells.

    They come only above it, or they are much rarer and either never change or never join it.
    """
    main = max(shapes, key=lambda names: (shapes[names] > 1, shapes[names] * len(names)))
    start = next(record.place for record in records if main[-1] in record.cells)
    counts = Counter(name for record in records for name in record.cells)
    below = {name for record in records if record.place >= start for name in record.cells}
    common = {name for name in below if 2 * counts[name] > shapes[main]}
    joined = {name for record in records if common & record.cells.keys() for name in record.cells}
    cells = Counter(name for name, _ in {cell for r in records for cell in r.cells.items()})
    return counts.keys() - common - {name for name in joined & below if cells[name] > 1}


def _key(wanted: str, often: list[str], names: list[str]) -> str | None:
    """Return the name that is meant. A word before it, as in ``INFO loss``, may be left off."""
    for known in (often, names):
        if (at := Names(known).find(wanted)) is not None:
            return known[at]
        ends = [name for name in known if name_key(name).endswith(f" {name_key(wanted)}")]
        if len(ends) > 1:
            raise InputError(f"{wanted} may be any of {listing(ends)}; give --column one of them")
        if ends:
            return ends[0]
    return None


def _gather(content: list[tuple[int, str]], keys: list[str], lead: str | None) -> list[Record]:
    records, found = Records(keys, lead), []
    for at, line in content:
        if pairs := records.pairs(line):
            found += records.take(at, line, pairs)
        elif not (is_filler(line) or records.spans(line)):
            found += records.close()
    return found + records.close()


def goes_on_as(table: Layout, records: Layout) -> bool:
    """Whether records take up a table that stands above them, which is then the one to read."""
    shared = sum(name in table.names for name in records.names)
    return len(table.rows) >= 3 and shared > 1 and table.named >= records.named


def prefers_records(records: Layout, table: Layout | None, lines: list[str]) -> bool:
    """Whether to read a text as records, given its best reading as a table.

    The parser of either takes up the other where it follows in the same file.
    """
    if table is None:
        return any(records.numeric)
    earlier = records.start < table.start and len(records.rows) >= 3
    if table.named:
        heading = [pair["name"] for pair in pairs_of(lines[table.start - 1]) if pair["number"]]
        return records.named and (earlier or not set(heading).isdisjoint(records.names))
    if records.named:
        return True
    found = roles(Header(records.names, records.numeric, records.rows), len(records.names))
    if len(records.rows) > _RUN and {"counter", "text"}.issuperset(found) and any(table.numeric):
        return False
    own = [row for row in table.rows if not any(pairs_of(" ".join(row)))]
    # Settings that stand between the runs of a table make many records, each with a few of them.
    columns = compress(zip(*records.rows, strict=True), records.numeric)
    most = max((len([*filter(None, column)]) for column in columns), default=0)
    if len(own) >= (most if any(table.names) else len(records.rows)) or (
        any(table.names) and table.delimiter != SPACES
    ):
        shared = sum(name in table.names for name in records.names)
        return earlier and shared > (most < _RUN)
    if sum(table.numeric) == 1 and 2 * len(table.rows) > len(records.rows):
        # Lines such as "wait: 3.2" are a table already, unless its one number counts them
        # or never changes.
        numbers = loose_floats([row[table.numeric.index(True)] for row in table.rows])
        idle = (numbers == numbers[0]).all() and any(records.numeric)
        counts = len(numbers) > 4 and (idle or (numbers[1:] > numbers[:-1]).all())
        values = {split_unit(x)[0] for row in records.rows for x in row if looks_numeric(x)}
        inside = any(split_unit(x)[0] in values for x in table.rows[len(table.rows) // 2][1:])
        return sum(records.numeric) > 1 if inside else bool(counts or not table.numeric[0])
    return any(records.numeric)
