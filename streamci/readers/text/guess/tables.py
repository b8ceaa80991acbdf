"""Describes a table whose layout is known: its wanted columns, and what its own rows look like."""

import math
import re
from collections import Counter
from itertools import dropwhile, pairwise
from operator import not_

from streamci.errors import InputError
from streamci.notes import note
from streamci.readers.base.numbers import Numbers, is_missing_text, looks_numeric, loose_float
from streamci.readers.columns.roles import SUMMARIES, TOTALS, Header
from streamci.readers.columns.selection import Chooser
from streamci.readers.text.cells import SPACES, WHOLE_LINE, is_comment
from streamci.readers.text.guess.stan import no_draws
from streamci.readers.text.layout import Layout, RowFilter, Table


def describe_table(layout: Layout, lines: list[str], asked: Chooser) -> Table:
    fields, options = asked.fields, asked.options
    shared = min(layout.widths) if layout.widths and layout.delimiter == SPACES else None
    selection = asked.select(Header(layout.names, layout.numeric, layout.rows, shared))
    labels = {at for f in fields if f.type == "label" for at in selection.columns.get(f.name, ())}
    steps = _first_column_steps(layout)
    if selection.by_look and layout.delimiter == "," and layout.names == ["", ""]:
        _refuse_decimal_commas(layout, bool(options.delimiter or options.decimal))
    counts = len(steps) >= 2 and steps[0] > 0 and len(set(steps)) == 1
    counts &= selection.columns.get("value") == [0]
    numbers = Numbers(options.decimal, doubt_points=layout.delimiter == ";")
    for columns in (selection.used - labels, [at for at, is_ in enumerate(layout.numeric) if is_]):
        numbers.learn(row[at] for row in layout.rows for at in columns)
    remarks = selection.remarks
    doubtful = layout.delimiter == WHOLE_LINE and not (options.decimal or layout.named)
    if doubtful and numbers.decimal == ",":
        remarks.append(note("decimal-commas"))
    if counts and layout.named and not layout.pairs and is_comment(lines[layout.start - 1]):
        remarks.append(note("counter-column", name=layout.names[0]))
    if layout.widths:
        remarks.append(note("rows-ragged"))
    warmup, why = no_draws(lines[: layout.start])
    remarks += [why] * bool(warmup)
    # Cells may be left off the end of a row only where some of the first rows lack them.
    lengths = (len(list(dropwhile(not_, reversed(row)))) for row in layout.rows)
    shortest = sorted(lengths)[len(layout.rows) // 10 :][:2]
    # A few rows at the end may be a summary, and a few falls restarts.
    trusted = sorted(steps[:-3])
    is_counter = len(trusted) >= 4 and trusted[len(trusted) // 20] >= 0
    step = trusted[len(trusted) // 2] if is_counter else 0
    return Table(
        selection=selection,
        numbers=numbers,
        start=layout.start,
        warmup=warmup,
        layout=layout,
        filter=_row_filter(layout, selection.used, labels, bool(options.columns)),
        shortest=shortest[-1] if shortest and layout.delimiter != SPACES else layout.width,
        rising=min(steps, default=-1) >= 0 or step > 0,
        step=step,
        is_even=sum(abs(other - step) < step / 10 for other in steps) >= 0.8 * len(steps) > 0,
    )


def _refuse_decimal_commas(layout: Layout, settled: bool) -> None:
    if not settled and all(a.lstrip("+-").isdigit() and b.isdigit() for a, b in layout.rows):
        raise InputError(
            f"{','.join(layout.rows[0])} may be one number or two; give --decimal , for one, or"
            " --delimiter , or --column for two"
        )


def _first_column_steps(layout: Layout) -> list[float]:
    """Return the differences down the first column, or none unless it is all numbers."""
    numbers = [loose_float(row[0]) for row in layout.rows] if layout.width > 1 else []
    return [b - a for a, b in pairwise(numbers)] if all(map(math.isfinite, numbers)) else []


def _keywords(layout: Layout, selected: set[int], chosen: bool) -> dict[int, str]:
    """Return, by column, the words that mark the data in lines such as ``wait: 3.2``.

    Other lines of a log, such as ``seed: 42``, have the same shape. ``chosen`` tells that the
    user has picked the columns, and so vouches for a plain column of labels.
    """
    if layout.delimiter != SPACES or layout.named or layout.pairs:
        return {}
    if chosen and not any(cell[-1:] in (":", "=") for cell in layout.rows[0]):
        return {}
    found = {}
    for at in set(range(min(layout.widths, default=layout.width))) - selected:
        counts = Counter(row[at] for row in layout.rows)
        if layout.numeric[at] or any(char.isdigit() for word in counts for char in word):
            continue
        [(word, count)] = counts.most_common(1)
        if count < 0.8 * len(layout.rows):
            shown = ", ".join(word for word, _ in counts.most_common(3))
            raise InputError(
                f"lines of several kinds hold numbers ({shown}); pick one with --match, as in"
                f" --match '{re.escape(word)}\\s+(\\S+)', or give --column if they all belong"
                " together"
            )
        found[at] = word
    return found


def _row_filter(layout: Layout, selected: set[int], labels: set[int], chosen: bool) -> RowFilter:
    firsts = [row[0] for row in layout.rows]
    common = [cell.casefold().rstrip(":") for cell in firsts]
    words = [w for w in (TOTALS if 0 in labels else SUMMARIES) if common.count(w) < 2]
    forms = {form for w in words for form in (w, w.upper(), w.title(), w.capitalize())}
    filled = [cell for cell in firsts if not is_missing_text(cell)]
    numbered = sum(map(looks_numeric, filled)) >= 0.8 * len(filled)
    spaced = layout.named or any(" " in cell for cell in firsts)
    return RowFilter(
        _keywords(layout, selected, chosen),
        frozenset(forms | {f"{form}:" for form in forms} if layout.width > 1 else ()),
        numbered=numbered and layout.numeric[0] and 0 not in selected,
        has_blanks=any(map(is_missing_text, firsts[:-3])),
        one_word=layout.delimiter == WHOLE_LINE and not spaced,
        no_shares=layout.width == 1 and 2 * sum("%" in c for c in firsts) < len(firsts),
    )
