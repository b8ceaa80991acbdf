"""Tells a table's own rows from what else a file or a log may hold between and after them."""

from collections import Counter
from itertools import pairwise

from streamci.errors import InputError
from streamci.readers.cells import SPACES, WHOLE_LINE
from streamci.readers.layout import Layout
from streamci.readers.numbers import looks_numeric, parse_number

_TOTALS = ("total", "totals", "grand total", "subtotal")
_SUMMARIES = (*_TOTALS, "sum", "mean", "average", "avg", "median", "min", "max", "count", "std")


def first_column_steps(layout: Layout) -> list[float]:
    """Return the differences down the first column, or none unless it is all numbers."""
    numbers = [parse_number(row[0], ".") for row in layout.rows] if layout.width > 1 else []
    known = [number for number in numbers if number is not None]
    return [b - a for a, b in pairwise(known)] if len(known) == len(numbers) else []


def is_index(layout: Layout) -> bool:
    """Whether the first column counts the rows."""
    steps = first_column_steps(layout)
    return len(steps) >= 2 and steps[0] > 0 and len(set(steps)) == 1


def keywords(layout: Layout, selected: set[int], chosen: bool) -> dict[int, str]:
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


class RowFilter:
    """Knows, from a table's first rows, the rows of the right width that are still not data."""

    def __init__(self, layout: Layout, selected: set[int], labels: set[int], chosen: bool) -> None:
        firsts = [row[0] for row in layout.rows]
        self._keywords = keywords(layout, selected, chosen)
        common = [cell.casefold().rstrip(":") for cell in firsts]
        words = [w for w in (_TOTALS if 0 in labels else _SUMMARIES) if common.count(w) < 2]
        forms = {form for w in words for form in (w, w.upper(), w.title(), w.capitalize())}
        self._summaries = forms | {f"{form}:" for form in forms} if layout.width > 1 else set()
        # Below a column of times or ids, a row with anything else there is a footer.
        self._numbered = layout.numeric[0] and 0 not in selected
        self._numbered &= sum(map(looks_numeric, firsts)) >= 0.8 * len(firsts)
        # "1 234" is two numbers, unless the first rows or the name show it to be one.
        self._one_word = layout.delimiter == WHOLE_LINE and not layout.named
        self._one_word &= not any(" " in cell for cell in firsts)
        # Among plain numbers, a lone "50%" tells of progress.
        self._no_shares = layout.width == 1 and 2 * sum("%" in c for c in firsts) < len(firsts)

    def passes(self, row: list[str]) -> bool:
        first = row[0]
        if first in self._summaries or (self._numbered and not looks_numeric(first)):
            return False
        if self._no_shares and "%" in first:
            return False
        if self._one_word and len(words := first.split()) > 1 and all(map(looks_numeric, words)):
            return False
        return all(row[at] == word for at, word in self._keywords.items())

    def passes_all(self, flat: list[str], width: int) -> bool:
        """A quick test of rows given as one list of cells, which may fail rows that would pass."""
        if any(set(flat[at::width]) != {word} for at, word in self._keywords.items()):
            return False
        if self._numbered:
            firsts = flat[::width]
            least = min(firsts)
            if least[:1] == " ":
                firsts = list(map(str.lstrip, firsts))
                least = min(firsts)
            return least >= "+" and max(firsts) < ":"
        return not self._summaries or self._summaries.isdisjoint(flat[::width])

    def forget_first_column(self) -> None:
        self._numbered = False
