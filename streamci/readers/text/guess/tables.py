"""Describes a table whose layout is known: its wanted columns, and what its own rows look like."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.numbers import Numbers, is_missing_text, looks_numeric, parse_number
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.selection import select
from streamci.readers.text.cells import SPACES, WHOLE_LINE
from streamci.readers.text.guess.stan import warmup_rows
from streamci.readers.text.layout import Layout, RowFilter, Table

_TOTALS = ("total", "totals", "grand total", "subtotal")
_SUMMARIES = (*_TOTALS, "sum", "mean", "average", "avg", "median", "min", "max", "count", "std")


def describe_table(
    layout: Layout, lines: list[str], fields: Sequence[Field], options: ReadOptions
) -> Table:
    # A named column that has only missing values so far may be the one that is meant.
    candidates = [
        numeric or (bool(name) and all(is_missing_text(row[at]) for row in layout.rows))
        for at, (name, numeric) in enumerate(zip(layout.names, layout.numeric, strict=True))
    ]
    selection = select(layout.names, candidates, fields, options)
    labels = {at for f in fields if f.type == "label" for at in selection.columns.get(f.name, ())}
    steps = _first_column_steps(layout)
    counts = len(steps) >= 2 and steps[0] > 0 and len(set(steps)) == 1
    counts &= selection.columns.get("value") == [0]
    if counts and selection.guessed and any(layout.names):
        raise InputError(
            f"the only numeric column, {layout.names[0] or 1}, counts the rows; choose the data"
            " with --column, or with --match if its numbers have units"
        )
    numbers = Numbers(options.decimal)
    for columns in (selection.used - labels, [at for at, is_ in enumerate(layout.numeric) if is_]):
        numbers.learn(row[at] for row in layout.rows for at in columns)
    remarks = []
    doubtful = layout.delimiter == WHOLE_LINE and not (options.decimal or layout.named)
    if doubtful and numbers.decimal == ",":
        remarks.append("read as one column with decimal commas; else give --delimiter ,")
    if layout.width > 1 and selection.guessed and (name := selection.names["value"][0]):
        remarks.append(f"read {name}, the only numeric column")
    elif layout.commented and counts:
        remarks.append(f"a comment names column 1 {layout.names[0]}, but it counts rows")
    if warmup := warmup_rows(lines[: layout.start]):
        remarks.append(f"the first {warmup:,} rows are Stan's warm-up, and were left out")
    # Cells may be left off the end of a row only where some of the first rows lack them.
    lengths = (max((at + 1 for at, c in enumerate(row) if c), default=0) for row in layout.rows)
    shortest = sorted(lengths)[len(layout.rows) // 10 :][:2]
    return Table(
        selection=selection,
        decimal=numbers.decimal,
        start=layout.start,
        remarks=tuple(remarks),
        warmup=warmup,
        layout=layout,
        filter=_row_filter(layout, selection.used, labels, bool(options.columns)),
        shortest=shortest[-1] if shortest and layout.delimiter != SPACES else layout.width,
        rising=min(steps, default=-1) >= 0,
    )


def _first_column_steps(layout: Layout) -> list[float]:
    """Return the differences down the first column, or none unless it is all numbers."""
    numbers = [parse_number(row[0], ".") for row in layout.rows] if layout.width > 1 else []
    known = [number for number in numbers if number is not None]
    return [b - a for a, b in pairwise(known)] if len(known) == len(numbers) else []


def _keywords(layout: Layout, selected: set[int], chosen: bool) -> dict[int, str]:
    """Return, by column, the words that mark the data in lines such as ``wait: 3.2``.

    Other lines of a log, such as ``seed: 42``, have the same shape. ``chosen`` tells that the
    user has picked the columns, and so vouches for a plain column of labels.
    """
    if layout.delimiter != SPACES or layout.named:
        return {}
    if chosen and not any(cell[-1:] in (":", "=") for cell in layout.rows[0]):
        return {}
    found = {}
    for at in set(range(layout.width)) - selected:
        counts = Counter(row[at] for row in layout.rows)
        if layout.numeric[at] or any(char.isdigit() for word in counts for char in word):
            continue
        [(word, count)] = counts.most_common(1)
        if count < 0.8 * len(layout.rows):
            shown = ", ".join(word for word, _ in counts.most_common(3))
            raise InputError(
                f"lines of several kinds hold numbers ({shown}); pick one with --match, as in"
                f" --match '{word}\\s+(\\S+)', or give --column if they all belong together"
            )
        found[at] = word
    return found


def _row_filter(layout: Layout, selected: set[int], labels: set[int], chosen: bool) -> RowFilter:
    firsts = [row[0] for row in layout.rows]
    common = [cell.casefold().rstrip(":") for cell in firsts]
    words = [w for w in (_TOTALS if 0 in labels else _SUMMARIES) if common.count(w) < 2]
    forms = {form for w in words for form in (w, w.upper(), w.title(), w.capitalize())}
    numbered = sum(map(looks_numeric, firsts)) >= 0.8 * len(firsts)
    spaced = layout.named or any(" " in cell for cell in firsts)
    return RowFilter(
        _keywords(layout, selected, chosen),
        frozenset(forms | {f"{form}:" for form in forms} if layout.width > 1 else ()),
        numbered=numbered and layout.numeric[0] and 0 not in selected,
        one_word=layout.delimiter == WHOLE_LINE and not spaced,
        no_shares=layout.width == 1 and 2 * sum("%" in c for c in firsts) < len(firsts),
    )
