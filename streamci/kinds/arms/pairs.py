"""Brings together the values that share a pair, whatever the order in which they come."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streamci.core.snapshot import Snapshot
from streamci.kinds.arms.moments import Moments, Sorted
from streamci.kinds.arms.spec import MAX_ARMS, MAX_WAITING
from streamci.kinds.arms.strays import Strays
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.numerics.independence import Excerpt

_BLOCK = 8192
"""Pairs are settled at multiples of this many values, so that chunking cannot matter."""


def cell(first: Any, second: Any) -> Any:
    """Number two arms, the earlier one first, whatever the count of arms.

    >>> cell(0, 1), cell(0, 2), cell(1, 2), cell(0, 3)
    (0, 1, 2, 3)
    """
    return second * (second - 1) // 2 + first


@dataclass(frozen=True)
class _Grouping:
    """Rows in the order of their pairs, and within a pair in the order of the arms."""

    order: Ints
    groups: Ints
    """The number of each ordered row's pair."""
    starts: Ints
    sizes: Ints
    repeated: Mask
    """By row: whether its arm already had a value in its pair, which was still incomplete."""

    @classmethod
    def of(cls, keys: Ints, arms: Ints) -> Self:
        """A label that comes again in an arm starts another pair, as when rows count from 1."""
        order = keys.argsort(kind="stable")
        ordered = keys[order]
        groups = np.append(0, (ordered[1:] != ordered[:-1]).cumsum())
        places = groups * MAX_ARMS + arms[order]
        if (places[1:] <= places[:-1]).any():
            by_arm = places.argsort(kind="stable")
            order, places = order[by_arm], places[by_arm]
        again = np.flatnonzero(places[1:] == places[:-1]) + 1
        if not len(again):
            starts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1]))
            sizes = np.diff(starts, append=len(keys))
            return cls(order, groups, starts, sizes, np.zeros(len(keys), np.bool_))
        rounds = np.empty_like(keys)
        rounds[order] = groups * len(keys) + np.arange(len(keys)) - places.searchsorted(places)
        found = cls.of(rounds, arms)
        ends = np.where(found.sizes > 1, np.maximum.reduceat(found.order, found.starts), len(keys))
        completed = np.empty_like(keys)
        completed[found.order] = ends[found.groups]
        found.repeated[order[again]] = order[again] < completed[order[again - 1]]
        return found


@dataclass(frozen=True)
class Matched:
    """What is known of the pairs. Only a pair with both of two arms counts for those two."""

    differences: Moments
    """The later arm's value less the earlier's, by ``cell``."""
    controls: Moments
    """By arm, the control's values that are paired with it. Kept only for ratios."""
    partners: Moments
    """By arm, its values that are paired with the control. Kept only for ratios."""
    excerpt: Excerpt
    """A row for each pair, with NaN for the arms that it lacks."""
    pairs: int = 0
    values: int = 0
    """How many values have at least one partner."""
    repeats: int = 0

    @classmethod
    def empty(cls) -> Self:
        none, rows = Moments.empty(), np.empty((0, 0))
        return cls(none, none, none, Excerpt(0, rows, rows))

    def widened(self, arms: int, size: int) -> Self:
        more = [(0, 0), (0, arms - len(self.controls))]
        excerpt = self.excerpt.shrunk(size)
        latest, whole = (
            np.pad(rows, more, constant_values=np.nan) for rows in (excerpt.latest, excerpt.whole)
        )
        return replace(
            self,
            differences=self.differences.widened(cell(0, arms)),
            controls=self.controls.widened(arms),
            partners=self.partners.widened(arms),
            excerpt=replace(excerpt, latest=latest, whole=whole),
        )


class Pairs:
    """Differences are kept for ``every_two`` arms, or else only from the control."""

    def __init__(self, declared: int, every_two: bool, for_ratios: bool) -> None:
        self._every_two, self._for_ratios = every_two, for_ratios
        self.count = 0
        """How many values have named a pair."""
        self.given_up = 0
        """Values that waited in vain for any partner."""
        self._width = max(declared, 2)
        self._keys, self._arms, self._values = np.empty(0, int), np.empty(0, int), np.empty(0)
        self._settled = Matched.empty()
        self._all: Matched | None = None
        self._strays = Strays()

    @property
    def matched(self) -> Matched:
        """The pairs so far, with those that may still get more values."""
        if self._all is None and len(self._keys):
            grouping = _Grouping.of(self._keys, self._arms)
            self._all = self._with(grouping, np.ones(len(grouping.sizes), np.bool_))
        return self._all or self._settled

    def widen(self, arms: int, size: int) -> None:
        self._settled, self._all = self._settled.widened(arms, size), None

    def reorder(self, places: Ints) -> None:
        """Give each arm the number in ``places``. Differences from the old control are dropped."""
        self._arms, self._strays = places[self._arms], self._strays.reordered(places)
        size, self._settled = self._settled.excerpt.size, Matched.empty()
        self.widen(len(places), size)

    def missed(self, first: int, second: int) -> tuple[Floats, Floats]:
        """Return a sample of those pairs of two arms whose values came too far apart."""
        return self._strays.reunited(first, second, self._keys, self._arms, self._values)

    def add(self, keys: Ints, arms: Ints, values: Floats) -> None:
        for cut in range(-(self.count % _BLOCK), len(keys), _BLOCK):
            rows = slice(max(cut, 0), cut + _BLOCK)
            self._keys = np.append(self._keys, keys[rows])
            self._arms = np.append(self._arms, arms[rows])
            self._values = np.append(self._values, values[rows])
            if rows.stop <= len(keys):
                self._settle()
        self.count += len(keys)
        self._all = None

    def _settle(self) -> None:
        """Add the complete pairs to the sums, and the oldest others if too many wait."""
        self._width = max(self._width, int(self._arms.max()) + 1)
        grouping = _Grouping.of(self._keys, self._arms)
        done = grouping.sizes >= self._width
        waiting = grouping.order[~done[grouping.groups]]
        if len(waiting) > MAX_WAITING:
            oldest_kept = np.sort(waiting)[-MAX_WAITING]
            done |= np.minimum.reduceat(grouping.order, grouping.starts) < oldest_kept
            self.given_up += int((grouping.sizes[done] == 1).sum())
            rows = grouping.order[(done & (grouping.sizes < self._width))[grouping.groups]]
            self._strays = self._strays.after(
                self._keys[rows], self._arms[rows], self._values[rows]
            )
            waiting = grouping.order[~done[grouping.groups]]
        self._settled = self._with(grouping, done)
        waiting.sort()
        self._keys, self._arms = self._keys[waiting], self._arms[waiting]
        self._values = self._values[waiting]

    @np.errstate(all="ignore")
    def _with(self, grouping: _Grouping, chosen: Mask) -> Matched:
        """Return the settled pairs with the ``chosen`` ones added."""
        old, width, groups = self._settled, len(self._settled.controls), grouping.groups
        arms, values = self._arms[grouping.order], self._values[grouping.order]
        repeats = int(chosen[groups[grouping.repeated[grouping.order]]].sum())
        chosen = chosen & (grouping.sizes > 1)
        rows = np.flatnonzero(chosen[groups])
        first, second = _couples(groups, rows if self._every_two else rows[arms[rows] == 0])
        cells = cell(arms[first], arms[second])
        gaps = Sorted.of(cells, values[second] - values[first], len(old.differences))
        controls, partners = old.controls, old.partners
        if self._for_ratios:
            first, second = first[arms[first] == 0], second[arms[first] == 0]
            controls = controls.after(Sorted.of(arms[second], values[first], width))
            partners = partners.after(Sorted.of(arms[second], values[second], width))

        table = np.full((int(chosen.sum()), width), np.nan)
        table[(chosen.cumsum() - 1)[groups[rows]], arms[rows]] = values[rows]
        arrival = grouping.order[grouping.starts[chosen]].argsort(kind="stable")
        return Matched(
            old.differences.after(gaps),
            controls,
            partners,
            old.excerpt.after(table.take(arrival, axis=0)),
            old.pairs + len(table),
            old.values + len(rows),
            old.repeats + repeats,
        )

    def state(self) -> Snapshot:
        old = self._settled
        counts = self.count, self.given_up, self._width, old.pairs, old.values, old.repeats
        arrays = {
            "waiting-keys": self._keys,
            "waiting-arms": self._arms.astype(np.uint8),
            "waiting-values": self._values,
            "differences": old.differences.table,
            "controls": old.controls.table,
            "partners": old.partners.table,
            **old.excerpt.arrays("pairs"),
            **self._strays.arrays(),
        }
        return Snapshot({"pairs": list(counts)}, arrays)

    def load(self, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        """Take over a result of ``state``, after ``widen``."""
        self.count, self.given_up, self._width, pairs, values, repeats = map(int, meta["pairs"])
        old, width = self._settled, len(self._settled.controls)
        self._keys = arrays["waiting-keys"]
        self._arms = arrays["waiting-arms"].astype(np.int64).reshape(len(self._keys))
        self._values = arrays["waiting-values"].reshape(len(self._keys))
        if (self._arms >= width).any():
            raise ValueError("its waiting values do not match its arms")
        self._strays = Strays.of(arrays)
        self._settled = Matched(
            Moments.of(arrays["differences"], len(old.differences)),
            Moments.of(arrays["controls"], width),
            Moments.of(arrays["partners"], width),
            Excerpt.of(arrays, "pairs", pairs, old.excerpt.size),
            pairs,
            values,
            repeats,
        )


def _couples(groups: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Return each of ``rows`` with each later row of its group."""
    groups, first, second = np.append(groups, -1), [rows[:0]], [rows[:0]]
    while len(rows := rows[groups[rows + len(first)] == groups[rows]]):
        second.append(rows + len(first))
        first.append(rows)
    return np.concatenate(first), np.concatenate(second)
