"""Studies a sample of the rows for signs that they are not one series of equal weights."""

import math
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat

import numpy as np

from streamci.naming import words
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.readers.base.blocks import Block
from streamci.readers.base.tally import Tally
from streamci.readers.columns.watch import FEW_LABELS

LEAST_UNITS = 3
"""With fewer groups, ``--unit`` is not worth suggesting."""

_FIRST_ROWS, _THINNING, _MOST_ROWS = 1024, 1.04, 1e11
MAX_GROUPS = 200
_SMALLEST_GROUP, _STRATA = 8, 8
_LEVELS = {"queue", "length", "level", "stock", "inventory", "busy", "occupancy", "population"}
_LEVELS |= {"wip", "backlog", "qlen", "state"}
_SPANS = {"time", "wait", "delay", "duration"}


def sampled_rows(before: int, after: int, first: int, thinning: float) -> Ints:
    """Return which of the rows from ``before`` to ``after`` to study, counting from ``before``.

    They are the ``first`` rows, and then runs of 32 whose starts grow by the factor ``thinning``.
    A stride would miss labels that cycle.
    """
    if after <= first:
        return np.arange(after - before)
    rows = _all_sampled(first, thinning)
    start, end = np.searchsorted(rows, (before, after))
    return rows[start:end] - before


@cache
def _all_sampled(first: int, thinning: float) -> Ints:
    starts = first * thinning ** np.arange(math.log(_MOST_ROWS / first, thinning))
    return np.append(np.arange(first), starts.astype(np.int64)[:, None] + np.arange(32))


def unit_advice(column: str) -> str:
    """Return an ending for a note which says that ``column`` divides the rows into runs."""
    return f"; if each has a mean of its own, --unit {shlex.quote(column)} counts it once"


def pooled_note(column: str, apart: tuple[str, str], kept: str, by: str, is_unit: bool) -> Note:
    """Tell of two groups that lie ``apart``. ``by`` is the option for an interval each, if any."""
    name = shlex.quote(column)
    return note(
        "groups-differ",
        column="column " * column.isdecimal() + column,
        low=apart[0],
        high=apart[1],
        where=shlex.quote(f"{column}={kept}"),
        _by=by and f"{by} {name} for an interval each, ",
        _unit=f"--unit {name} if they are independent runs of one thing, " * is_unit,
    )


@dataclass
class Survey:
    """Judges at fixed sizes of its sample, and once more at the end.

    ``units`` are the columns for which ``--unit`` may be the remedy, and ``by`` is the option
    that gives each group an interval. The groups of the ``lenient`` columns must lie far apart.
    They are compared within the labels of the columns ``strata``, such as within each arm.
    With ``fits``, what is compared is the first variable less its regression on the others.
    """

    names: Mapping[int, str]
    clock: tuple[int, str] | None
    variables: list[str]
    tally: Tally
    units: Collection[int]
    by: str
    lenient: Collection[int]
    strata: Sequence[int]
    fits: bool

    def __post_init__(self) -> None:
        self._within: list[int] = []
        self._groups: dict[int, dict[str, int]] = {at: {} for at in self.names}
        self._labels = dict(self._groups)
        """``_groups`` is emptied once they are known to differ."""
        self._codes: dict[int, list[int]] = {at: [] for at in self.names}
        self._values: list[Floats] = []
        self._times: list[float] = []
        self._rows = self._size = 0
        self._due = 40

    def add(self, block: Block, values: Callable[[Ints], Floats]) -> None:
        """``values`` gives the variables in some of the rows, as the columns of a table."""
        before, self._rows = self._rows, self._rows + len(block.places)
        wants_times = self.clock and before < _FIRST_ROWS
        if not (self._groups or wants_times):
            return
        if not len(rows := sampled_rows(before, self._rows, _FIRST_ROWS, _THINNING)):
            return
        self._values.append(values(rows))
        self._size += len(rows)
        if self.clock and wants_times:
            self._times += block.floats(self.clock[0], rows[: _FIRST_ROWS - before]).tolist()
        strata = [block.labels(at, rows) for at in self.strata]
        self._within += map(hash, zip(*strata, strict=True)) if strata else [0] * len(rows)
        for at, groups in self._groups.items():
            labels = block.labels(at, rows)
            for text in dict.fromkeys(labels):
                if len(groups) < MAX_GROUPS:
                    groups.setdefault(text, len(groups))
            # Labels past the limit share one code, and so a column of ids shows nothing.
            self._codes[at] += map(groups.get, labels, repeat(MAX_GROUPS))
        while self._size >= self._due:
            self._judge(self._due)
            self._due += self._due // 2

    def finish(self) -> None:
        if self._size:
            self._judge(self._size)
        for at, codes in self._codes.items():
            counts = np.bincount(np.array(codes, np.int64))
            are_few = 1 < len(counts) <= FEW_LABELS and counts.min() >= _SMALLEST_GROUP
            if are_few and at not in self.lenient:
                self.tally.variants[self.names[at]] = list(self._labels[at])

    def _judge(self, size: int) -> None:
        if not (self.clock or any(len(groups) > 1 for groups in self._groups.values())):
            return
        values = np.concatenate(self._values)[:size]
        values = _residuals(values)[:, None] if self.fits else values
        times = np.array(self._times[:size])
        for name, column in zip(self.variables, values.T, strict=True):
            if self.clock and is_level_at_events(times, column[: len(times)], name):
                clock = shlex.quote(self.clock[1])
                self.tally.remark(note("level-at-events", column=name, clock=clock))
                self.clock = None
        within = np.array(self._within[:size])
        strata = [within == key for key in list(dict.fromkeys(self._within[:size]))[:_STRATA]]
        found = [
            (*gap, at)
            for at, codes in self._codes.items()
            if len(self._groups.get(at, ())) > 1
            for own in [np.array(codes[:size])]
            for rows in strata
            for column in values[rows].T
            if (gap := level_gap(own[rows], column, at in self.lenient))
        ]
        if found and "levels" not in self.tally.doubts():
            _, low, high, at = max(found)
            labels, name = list(self._groups[at]), self.names[at]
            by = "--column NAME " * (len(self.variables) > 1 and self.by == "--by") + self.by
            text = pooled_note(name, (labels[low], labels[high]), labels[low], by, at in self.units)
            self.tally.find("levels", text, is_doubt=True)
            self._groups = {}


def _residuals(table: Floats) -> Floats:
    known, found = (np.abs(table) < 1e150).all(axis=1), np.full(len(table), np.nan)
    y, x = table[known, 0], np.column_stack([table[known, 1:], np.ones(known.sum())])
    found[known] = y - x @ np.linalg.lstsq(x, y)[0]
    return found


def level_gap(codes: Ints, values: Floats, far: bool = False) -> tuple[float, int, int] | None:
    """Return the strength of the evidence and two groups, if their middle halves do not overlap.

    Chance is ruled out by a Kruskal-Wallis test, and by a rank-sum test of those two. The counts
    are first discounted for the dependence between a group's successive values.

    With ``far``, both halves must have some width, and lie twice the wider one apart. That rules
    out a flag that was computed from the value, or one such as ``bought`` beside the revenue.
    """
    counts = np.bincount(codes[~np.isnan(values)], minlength=MAX_GROUPS + 1)
    counts[MAX_GROUPS] = 0
    groups = np.flatnonzero(counts >= _SMALLEST_GROUP)
    if len(groups) < 2:
        return None
    kept = (counts[codes] >= _SMALLEST_GROUP) & ~np.isnan(values)
    if far and not _lie_far_apart([values[kept & (codes == group)] for group in groups]):
        return None
    ranked, sizes = ranks(values[kept]), counts[groups]
    members = np.split(ranked[np.argsort(codes[kept], kind="stable")], sizes.cumsum()[:-1])
    quartiles = np.array([np.sort(own)[[len(own) // 4, -1 - len(own) // 4]] for own in members])
    low, high = int(quartiles[:, 1].argmin()), int(quartiles[:, 0].argmax())
    if quartiles[low, 1] >= quartiles[high, 0]:
        return None
    within = np.concatenate([own - own.mean() for own in members])
    lag_one = max(0.0, float(within[1:] @ within[:-1]) / (float(within @ within) or 1))
    share = (1 - lag_one) / (1 + lag_one)
    overall = share * len(ranked) * (1 - float(within.var() / ranked.var()))
    both = ranks(np.append(members[low], members[high]))
    pair = share * len(both) * np.corrcoef(both, np.arange(len(both)) < sizes[low])[0, 1] ** 2
    # Wilson and Hilferty's cube root turns the chi-squared statistic into a normal one.
    spread = 2 / (9 * (len(groups) - 1))
    score = ((max(overall, 0) / (len(groups) - 1)) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
    return (score, int(groups[low]), int(groups[high])) if score > 4 and pair > 10 else None


def _lie_far_apart(groups: list[Floats]) -> bool:
    lows, highs = np.transpose([np.sort(x)[[len(x) // 4, -1 - len(x) // 4]] for x in groups])
    with np.errstate(all="ignore"):
        widths = highs - lows
        is_far = lows[:, None] - highs >= 2 * np.maximum.outer(widths, widths)
    return bool((is_far & (np.minimum.outer(widths, widths) > 0)).any())


def ranks(values: Floats) -> Floats:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[codes], np.float64)


def is_level_at_events(times: Floats, values: Floats, name: str) -> bool:
    """Whether the times are irregular, and the values are named or move like a count of things."""
    known = np.isfinite(times) & np.isfinite(values)
    gaps, moves = np.diff(times[known] / 2), np.abs(np.diff(values[known] / 2)) * 2
    gaps = gaps[gaps > 0]
    if len(gaps) < 10 or not moves.any():
        return False
    short, usual, long = np.quantile(gaps, (0.1, 0.5, 0.9))
    if long - short < usual / 2:
        return False
    if not _LEVELS.isdisjoint(words(name)) and _SPANS.isdisjoint(words(name)):
        return True
    # Independent zeros and ones also move by one, though only half of the time.
    busy = 0.3 if np.ptp(values[known]) > 2 else 0.8
    return bool(np.isin(moves, (0, 1)).mean() >= 0.9 and (moves == 1).mean() >= busy)
