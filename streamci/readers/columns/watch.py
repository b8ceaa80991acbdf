"""Finds the columns that are not read, but may show that the rows are no plain series."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamci.naming import words
from streamci.readers.columns.labels import CALENDAR, GROUPS, Hint, cycles, grouping_columns
from streamci.readers.columns.roles import Header, Role

WATCHED_COLUMNS = 64
SHORTEST_PART = 10
PART = "part"
"""The name of a column that no file needs to have: 1, and one more at each restart."""
SOURCE = "source"

FEW_LABELS = 5
"""So many labels may be the variants of a test, or the values of a code."""

_MAX_LABELS = 8
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d:\d\d|^\d+/\d+$")
_WEIGHTS = {"weight", "weights", "wt", "wgt", "multiplicity", "mult"}


@dataclass(frozen=True)
class Watch:
    labels: Mapping[int, str] = field(default_factory=dict)
    """The names of the columns whose groups may differ in level."""
    codes: Collection[int] = ()
    """Those of them that hold a few whole numbers, and may be outcomes rather than labels."""
    counter: int | None = None
    """A column that rises within one series."""
    is_even: bool = False
    run: int | None = None
    """A column that numbers replications."""
    clock: int | None = None
    """A column of event times."""
    divergent: int | None = None
    """Stan's mark on a draw whose trajectory went astray."""
    groupings: Mapping[int, Hint] = field(default_factory=dict)
    """The columns that may say which rows belong together."""

    @property
    def columns(self) -> set[int]:
        single = (self.counter, self.run, self.clock, self.divergent)
        return {*self.labels, *self.groupings, *(at for at in single if at is not None)}


def find_watch(
    header: Header, roles: list[Role], taken: Collection[int], by_run: bool, has_units: bool
) -> Watch:
    """With ``has_units``, many short runs are as likely as a few long ones."""
    free = {at: role for at, role in enumerate(roles) if at not in taken}
    rising = [at for at, role in free.items() if role in ("counter", "clock")]
    counter = next((at for at in rising if _orders_rows(header, at, has_units)), None)
    run = next((at for at, role in free.items() if role == "run" and by_run), None)
    # A run of one row is a result, and no series.
    if run is not None and len(set(runs := header.numbers(run).tolist())) == len(runs) > 10:
        run = None
    others = {at: role for at, role in free.items() if not _holds_dates(header, at, role)}
    labels = [at for at in others if at not in (counter, run) and _is_label(header, at, roles[at])]
    # A nameless code may have been taken for a variable, only because it is numeric.
    data = [at for at, role in enumerate(roles) if role == "data" and at not in labels]
    data = [at for at in data if at in free or not header.names[at]]
    codes = [at for at in data if _is_code(header, at)]
    clocks = (at for at in rising if roles[at] == "clock" and _is_time(header.names[at]))
    return Watch(
        {at: header.name(at) for at in (labels + codes)[:_MAX_LABELS]},
        codes,
        counter,
        counter is not None and roles[counter] == "counter",
        run,
        next(clocks, None),
        next((at for at in free if header.names[at] == "divergent__"), None),
        grouping_columns(header, others),
    )


def weight_column(header: Header) -> str | None:
    for at, name in enumerate(header.names[:WATCHED_COLUMNS]):
        if header.numeric[at] and _WEIGHTS.intersection(words(name)[-1:]):
            numbers = header.numbers(at)
            if len(numbers) and numbers.min() >= 0 and (len(numbers) < 10 or np.ptp(numbers)):
                return name
    return None


def _is_time(name: str) -> bool:
    return not name or not {"t", "time", "timestamp", "clock", "now", "ts"}.isdisjoint(words(name))


def _orders_rows(header: Header, at: int, may_fall_often: bool) -> bool:
    """Whether a fall in this column means a new series, and not a cycle or slight disorder."""
    numbers = header.numbers(at)
    falls = np.flatnonzero(numbers[1:] < numbers[:-1]) + 1
    apart = (np.diff(falls, prepend=0) >= SHORTEST_PART).all()
    is_rare = may_fall_often or len(falls) <= 3
    return is_rare and bool(apart) and CALENDAR.isdisjoint(words(header.names[at]))


def _holds_dates(header: Header, at: int, role: Role) -> bool:
    if role == "text":
        return any(_DATE.search(str(cell)) for cell in header.cells(at)[:3])
    return role in ("counter", "clock") and bool(header.names[at]) and _is_time(header.names[at])


def _is_code(header: Header, at: int) -> bool:
    found = set(header.numbers(at).tolist())
    is_small = not header.names[at] or all(-1 <= number <= 9 for number in found)
    return len(found) <= FEW_LABELS and is_small and all(number % 1 == 0 for number in found)


def _is_label(header: Header, at: int, role: Role) -> bool:
    if role == "text":
        return True
    named = role == "run" or not GROUPS.isdisjoint(words(header.names[at])[-1:])
    numbers = header.numbers(at) if role != "sampler" else np.zeros(0)
    if cycles(numbers) and CALENDAR.isdisjoint(words(header.names[at])):
        return True
    if not (named or role in ("id", "counter")):
        return False
    repeats = len(numbers) < 10 or len(set(numbers.tolist())) <= len(numbers) / 2
    return repeats and bool((numbers % 1 == 0).all()) and (role != "counter" or len(numbers) >= 10)
