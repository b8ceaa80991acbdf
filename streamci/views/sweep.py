"""How scenarios are laid out in a picture, for the plots and the page alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from streamci.claims import Claim
from streamci.results.report import Report
from streamci.results.rows import ResultRow, as_numbers
from streamci.results.scenarios import scenario_label, statistic_of

MAX_CURVES = 16
"""Eight colours, each solid and dashed, are as many as the eye tells apart."""
_LOG_SPAN = 30
"""Values that span a smaller factor than this are easier to read on a linear scale."""


@dataclass(frozen=True)
class Sweep:
    """Scenarios along one numeric ``field``, with a curve for each combination of the others."""

    field: str
    numbers: Mapping[str, float]
    """The number that each label of the field stands for."""
    curves: Mapping[str, int]
    """The curves that are drawn: the labels of the other fields, and the curve's number."""
    total: int
    """How many curves there are, drawn or not."""

    @property
    def is_log(self) -> bool:
        """Whether the values span a wide range, and lie more evenly on a logarithmic scale."""
        values = sorted(self.numbers.values())
        if len(values) < 3 or not 0 < _LOG_SPAN * values[0] <= values[-1]:
            return False
        return _widest_gap(list(map(math.log, values))) < _widest_gap(values)

    @property
    def left_out(self) -> str:
        """Which curves are drawn, or nothing if all are."""
        return f"{len(self.curves)} of {self.total:,} curves" * (len(self.curves) < self.total)

    def place(self, row: ResultRow) -> tuple[float, int] | None:
        """Return a row's value of the field and the number of its curve, if it is drawn."""
        at = row.standing.at
        curve = self.curves.get(_other_labels(at, self.field))
        if curve is None or self.field not in at or row.interval.estimate is None:
            return None
        return self.numbers[at[self.field]], curve


def find_sweep(rows: Sequence[ResultRow]) -> Sweep | None:
    """Return the sweep over the numeric field with the most values, if one has two or more."""
    scenarios = [row.standing.at for row in rows if row.standing.at]
    fields = scenarios[0] if scenarios else {}
    numeric = {name: as_numbers(at[name] for at in scenarios) or {} for name in fields}
    field = max(numeric, key=lambda name: len(numeric[name]), default=None)
    if field is None or len(numeric[field]) < 2:
        return None
    labels = list(dict.fromkeys(_other_labels(at, field) for at in scenarios))
    if len(labels) == len({scenario_label(at) for at in scenarios}):
        # Each curve would be a single point.
        return None
    # Of too many, those that are drawn are spread evenly from the first to the last.
    step = max(1, (len(labels) - 1) / (MAX_CURVES - 1))
    drawn = [labels[round(at * step)] for at in range(min(len(labels), MAX_CURVES))]
    return Sweep(field, numeric[field], {label: at for at, label in enumerate(drawn)}, len(labels))


def _other_labels(at: Mapping[str, str], field: str) -> str:
    return scenario_label({name: label for name, label in at.items() if name != field})


def _widest_gap(values: Sequence[float]) -> float:
    return max(after - before for before, after in pairwise(values)) / (values[-1] - values[0] or 1)


def by_statistic(rows: Iterable[ResultRow]) -> dict[str, list[ResultRow]]:
    """Return the rows under the names that their intervals would have without scenarios."""
    found: dict[str, list[ResultRow]] = {}
    for row in rows:
        found.setdefault(statistic_of(row.interval), []).append(row)
    return found


def claimed_lines(report: Report) -> dict[str, list[float]]:
    """Return the numbers that the report's claims hold each statistic against."""
    statistics = {item.name: statistic_of(item) for item in report.intervals}
    claims = report.decision.claims if report.decision else ()
    found: dict[str, list[float]] = {}
    for name, text in dict.fromkeys((statistics.get(x.interval), x.claim) for x in claims):
        if name is not None:
            found.setdefault(name, []).append(Claim.parse(text).line)
    return found


def shown_range(
    rows: Iterable[ResultRow], claimed: Iterable[float] = (), null: float | None = None
) -> tuple[float, float]:
    """Return the span of values to show, given rows of which at least one has an estimate.

    An interval that is not ok can be so wide that the others would be dots, so it may be cut off.
    """
    intervals = [row.interval for row in rows if row.interval.estimate is not None]
    sound = [item for item in intervals if item.status == "ok"] or intervals
    needed = [null, *claimed, *(item.estimate for item in intervals)]
    needed += [bound for item in sound for bound in (item.low, item.high)]
    values = [x for x in needed if x is not None]
    low, high = min(values), max(values)
    bounds = [x for item in intervals for x in (item.low, item.high) if x is not None]
    room = high / 2 - low / 2
    low, high = max(min([low, *bounds]), low - room), min(max([high, *bounds]), high + room)
    margin = (high / 16 - low / 16) or abs(high) / 100 or 1
    return low - margin, high + margin
