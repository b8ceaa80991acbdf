"""Tells the columns that hold data from counters, clocks, ids and a sampler's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from streamci.naming import IDS, ORDINAL, RUNS, STEPS, SUBJECTS, core_of, words
from streamci.numerics.arrays import Floats
from streamci.readers.base.numbers import is_missing_text, loose_floats, plain_floats
from streamci.readers.base.units import factor, split_unit

Role = Literal[
    "data", "text", "empty", "counter", "clock", "run", "id", "sampler", "partial", "count"
]
"""A ``counter`` rises in equal steps and a ``clock`` in unequal ones. A ``run`` numbers
replications. A ``partial`` column is one that only the longer of a table's rows have. A ``count``
is a nameless whole number beside numbers with units, such as a benchmark's number of loops."""

STUDIED_ROWS = 100
TOTALS = ("total", "totals", "grand total", "subtotal", "gesamt", "summe", "somme", "totale")
SUMMARIES = (
    *(*TOTALS, "sum", "overall", "summary", "aggregate", "aggregated", "count", "min", "max"),
    *("mean", "average", "avg", "median", "std", "stddev", "stdev", "variance"),
    *("mittelwert", "durchschnitt", "moyenne", "promedio"),
)
"""The labels of rows that sum up the others."""

_CPU_TIMES = {"sys", "system", "real", "idle"}
_TIMES = {"t", "time", "ts", "date", "clock", "cpu", "elapsed", "wall", "walltime", "progress"}
_TIMES |= {"n", "i", "steps", "sample", "cycle", "batch", "generation", "episode", "trial", "day"}
_TIMES |= {"start", "end", "arrival", "departure", "stamp", "now", "round", *STEPS, *ORDINAL}
_STOPWATCHES = {"elapsed", "wall", "walltime", "cpu", "measured", "duration"}
_DURATIONS = {"wait", "waiting", "q", "queue", "service", "response", "latency", "sojourn", "in"}


@dataclass(frozen=True)
class Header:
    names: Sequence[str]
    """One for each column, and empty where there is no header."""
    numeric: Sequence[bool]
    rows: Sequence[Sequence[Any]] = ()
    """The first rows."""
    shared: int | None = None
    """If rows differ in length, how many columns all of them have."""
    unit_cells: Mapping[int, str] = field(default_factory=dict)
    """The columns that are read together with the unit in the next cell, and the first unit."""

    def name(self, at: int) -> str:
        return self.names[at] or str(at + 1)

    def unit(self, at: int) -> str | None:
        """Return the first unit if most of a column's numbers have one, or None with no numbers."""
        if at >= len(self.names) or not self.rows or at in self.unit_cells:
            return self.unit_cells.get(at)
        if plain_floats([self.rows[0][at], self.rows[-1][at]]) is not None:
            return ""
        units = [unit for x in self.cells(at) if type(x) is str and (unit := split_unit(x)[1])]
        if not units:
            return "" if len(self.numbers(at)) else None
        return units[0] if 2 * len(units) >= len(self.numbers(at)) else ""

    def changing_unit(self, at: int) -> str:
        """Return the first unit, if a column holds several for one quantity, as ms and us are."""
        is_text = at < len(self.names) and not self.numeric[at]
        units = list(dict.fromkeys(str(x).strip() for x in self.cells(at) if x)) if is_text else []
        return units[0] if units[1:] and all(factor(x, units[0]) for x in units) else ""

    def has_values(self, at: int) -> bool:
        cells = (row[at] for row in self.rows)
        return not self.rows or any(x is not None and not is_missing_text(str(x)) for x in cells)

    def cells(self, at: int) -> list[Any]:
        return [row[at] for row in self.rows[:STUDIED_ROWS]]

    def numbers(self, at: int) -> Floats:
        found = loose_floats(self.cells(at))
        return found[np.isfinite(found)]


def is_step_name(name: str) -> bool:
    return not _TIMES.isdisjoint(words(name)[:1])


def names_unit(header: Header, at: int) -> bool:
    """Whether a column is named like a user or a run. Beside ``sys``, ``user`` is a CPU time."""
    core = core_of(header.names[at])
    if words(header.names[at]) == ["user"] and header.numeric[at]:
        return _CPU_TIMES.isdisjoint(name.casefold() for name in header.names)
    return core in RUNS or core in SUBJECTS or core.endswith("seed")


def roles(header: Header, count: int) -> list[Role]:
    """Return the role of each of the first ``count`` columns."""
    count = min(count, len(header.names))
    rows = [row[:count] for row in header.rows[:STUDIED_ROWS]]
    if not rows:
        return ["data" if numeric else "text" for numeric in header.numeric[:count]]
    ats = [at for at in range(count) if header.numeric[at]]
    table = loose_floats([row[at] for row in rows for at in ats]).reshape(len(rows), len(ats))
    gaps: Any = (~np.isfinite(table)).sum(axis=0)
    even, found = _rise_evenly(table), list[Role](["text"] * count)
    for place, at in enumerate(ats):
        numbers = table[:, place]
        if gaps[place]:
            numbers = numbers[np.isfinite(numbers)]
            even[place] = _rise_evenly(numbers[:, None])[0]
        # Among very many columns, a few rows would rise evenly by chance.
        counts = even[place] and len(numbers) > (2 if at < 3 and not gaps[place] else 10)
        is_empty = not len(numbers) and np.isnan(table[:, place]).all()
        found[at] = "empty" if is_empty else _role(header, at, numbers, counts)
    data = [at for at in ats if found[at] == "data"]
    bare = [at for at in data[:STUDIED_ROWS] if not (header.names[at] or header.unit(at))]
    if bare and any(header.unit(at) or "/" in header.names[at] for at in data[:STUDIED_ROWS]):
        for at in bare:
            found[at] = "data" if (header.numbers(at) % 1).any() else "count"
    # With nothing else to measure, a time that grows is that of ever larger batches.
    for at in () if data else ats:
        if found[at] == "clock" and not _STOPWATCHES.isdisjoint(words(header.names[at])):
            found[at] = "data"
    return found


def _rise_evenly(table: Floats) -> Any:
    with np.errstate(all="ignore"):
        steps = np.diff(table, axis=0)
        usual = np.sort(steps, axis=0)[len(steps) // 2] if len(steps) else 0
        even = (np.abs(steps - usual) <= 0.02 * usual) & (usual > 0)
    return even.sum(axis=0) >= 0.9 * len(steps)


def _role(header: Header, at: int, numbers: Floats, counts: bool) -> Role:
    name = header.names[at]
    if name.endswith("__"):
        return "data" if name == "lp__" else "sampler"
    if counts:
        return "counter"
    if len(numbers) and numbers[0] > 1e9 and _is_epoch_time(numbers, name):
        return "clock"
    if header.shared is not None and at >= header.shared:
        return "partial"
    parts = words(name)
    if parts and parts[0] in SUBJECTS and parts[-1] != "id" and names_unit(header, at):
        return "data" if (numbers % 1).any() else "id"
    if at < 3 and not parts and len(numbers) >= 20 and _are_serial(numbers):
        return "id"
    if at and _TIMES.isdisjoint(parts) and RUNS.isdisjoint(parts) and IDS.isdisjoint(parts):
        return "data"
    steps = np.sign(np.diff(numbers / 2))
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    whole, core = (numbers % 1 == 0).all(), core_of(name)
    # A digit marks a parameter such as step[2].
    plain = not any(map(str.isdigit, name)) or core == "unnamed"
    if whole and plain and core in RUNS:
        return "run"
    if whole and parts and parts[-1] in IDS:
        return "clock" if rises > 9 * falls and rises > len(steps) / 2 else "id"
    if plain and (core in STEPS or "".join(parts) in STEPS) and (whole or not falls):
        return "clock"
    if plain and not _TIMES.isdisjoint(parts) and _DURATIONS.isdisjoint(parts):
        alone = core in ("t", "time") and rises and not falls
        return "clock" if alone or rises > max(1, 9 * falls) or _climbs(numbers) else "data"
    return "clock" if at == 0 and not falls and rises >= (50 if name else 10) else "data"


def _are_serial(numbers: Floats) -> bool:
    """Whether these number the rows in another order, as runs that finish out of turn do."""
    is_dense = np.ptp(numbers / 2) < 0.6 * len(numbers) and not (numbers % 1).any()
    return bool(is_dense) and len(set(numbers.tolist())) == len(numbers)


def _is_epoch_time(numbers: Floats, name: str) -> bool:
    """Whether these are times since 1970, in seconds or in a thousandth, millionth or billionth."""
    if not any(1e9 < numbers[0] / 1000.0**k < 2.2e9 for k in range(4)):
        return False
    spread = float(np.ptp(numbers)) / numbers[0]
    # A process of 1.5 GB has a size that hardly changes either.
    is_likely = numbers[0] > 1e12 or not name or not {*_TIMES, "seconds"}.isdisjoint(words(name))
    return bool((is_likely and 0 < spread < 1e-5) or (spread < 0.02 and _climbs(numbers)))


def _climbs(numbers: Floats) -> bool:
    """Whether these are times that were logged slightly out of order."""
    ranks = np.argsort(np.argsort(numbers))
    near = np.abs(ranks - np.arange(len(ranks))).mean() < 0.1 * len(ranks) if len(ranks) else False
    return len(set(numbers.tolist())) >= 20 and bool(near)
