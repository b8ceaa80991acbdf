"""Finds the records of a ``NAME = value`` log in its first lines."""

import re
from collections import Counter

from streamci.errors import InputError
from streamci.readers.base.names import Names, name_key
from streamci.readers.base.numbers import looks_numeric, loose_floats
from streamci.readers.columns.selection import Chooser
from streamci.readers.text.cells import SPACES, is_comment, is_filler
from streamci.readers.text.layout import Layout, Pairs, numeric_columns
from streamci.readers.text.pairs import LINE, Record, Records, pairs_of
from streamci.results.formatting import listing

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
    # The first pass shows which name opens a record, and which records are stray settings.
    shapes = Counter(tuple(record.cells) for record in _gather(content, keys, None))
    if not shapes:
        return None
    lead = shapes.most_common(1)[0][0][0]
    records = _gather(content, [*keys, LINE], lead)
    shapes = Counter(tuple(record.cells) for record in records)
    first = next((at for at, r in enumerate(records) if shapes[tuple(r.cells)] > 1), 0)
    strays = tuple(record.place for record in records[:first])
    records = records[first:]
    keys = list(dict.fromkeys(key for record in records for key in record.cells if key != LINE))
    if LINE in counts or len({record.cells[LINE] for record in records}) > 1:
        keys.append(LINE)
    rows = [record.row(keys) for record in records]
    names = [key if Names([key]).has([aliases.get(key, key)]) else aliases[key] for key in keys]
    named = bool(wanted) and Names(names).has(wanted)
    numeric, pairs = numeric_columns(rows, len(keys)), Pairs(tuple(keys), lead)
    return Layout(SPACES, names, numeric, records[0].place, rows, named, strays=strays, pairs=pairs)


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
    own = [row for row in table.rows if not any(pairs_of(" ".join(row)))]
    if len(own) >= len(records.rows) or (any(table.names) and table.delimiter != SPACES):
        return earlier and sum(name in table.names for name in records.names) > 1
    if sum(table.numeric) == 1 and 2 * len(table.rows) > len(records.rows):
        # Lines such as "wait: 3.2" are a table already, unless its one number counts them
        # or never changes.
        numbers = loose_floats([row[table.numeric.index(True)] for row in table.rows])
        idle = (numbers == numbers[0]).all() and any(records.numeric)
        counts = len(numbers) > 4 and (idle or (numbers[1:] > numbers[:-1]).all())
        values = {cell for row in records.rows for cell in row if looks_numeric(cell)}
        inside = not values.isdisjoint(table.rows[len(table.rows) // 2][1:])
        return sum(records.numeric) > 1 if inside else bool(counts or not table.numeric[0])
    return any(records.numeric)
