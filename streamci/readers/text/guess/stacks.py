"""Finds in its first lines a log that prints names above numbers."""

from collections import Counter
from itertools import pairwise

from streamci.readers.base.names import Names
from streamci.readers.base.numbers import Numbers
from streamci.readers.columns.roles import Header
from streamci.readers.columns.selection import Chooser
from streamci.readers.text.layout import Stacked
from streamci.readers.text.stacks import Stacks, is_numbers, stacked

_OFTEN = 3


def find_stacks(lines: list[str], asked: Chooser) -> Stacked | None:
    """Return the format if two or more lines of names recur, and most numbers stand below them."""
    found = {at: tuple(stacked(*two)) for at, two in enumerate(pairwise(lines))}
    found = {at: names for at, names in found.items() if names}
    counts = Counter(found.values())
    often = [names for names, count in counts.items() if count >= _OFTEN]
    keys = list(dict.fromkeys(name for names in often for name in names))
    if len(often) < 2 or len(keys) < sum(map(len, often)) or not Names(keys).has(asked.given):
        return None
    if 2 * sum(counts[names] for names in often) < sum(map(is_numbers, lines)):
        return None
    stacks = Stacks(keys, skip=lambda place, line: None)
    rows = [record.row(keys) for item in enumerate(lines) for record in stacks.take(*item)]
    numbers = Numbers(asked.options.decimal)
    numbers.learn(cell for row in rows for cell in row)
    return Stacked(
        selection=asked.select(Header(keys, [True] * len(keys), rows)),
        numbers=numbers,
        start=next(at for at, names in found.items() if names == often[0]),
        keys=keys,
    )
