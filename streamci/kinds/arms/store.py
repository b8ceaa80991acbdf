"""All that is kept of the values, by arm, by pair and by time."""

import math
from dataclasses import replace

import numpy as np

from streamci.core.batch import Labels
from streamci.core.keys import label_keys
from streamci.core.snapshot import Snapshot
from streamci.kinds.arms.moments import Moments, Sorted
from streamci.kinds.arms.names import probability_of
from streamci.kinds.arms.pairs import Pairs
from streamci.kinds.arms.ranks import Ranks
from streamci.kinds.arms.spec import ArmsSpec
from streamci.kinds.arms.split import Split
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.independence import EXCERPT_SIZE, Excerpt

_PIECE = 1 << 17
"""The most values that are worked on at once, so that they stay in the cache."""

_ARRIVALS = 4096
"""The values in each window of all the arms together."""


class Store:
    """Values are held in multiples of ``unit``, in which their cubes do not overflow."""

    def __init__(self, spec: ArmsSpec) -> None:
        self.moments, self.excerpts, self.split = Moments.empty(), list[Excerpt](), Split()
        self.pairs = Pairs(len(spec.arms), spec.best is not None, spec.has_ratios)
        self.is_binary = True
        """Whether every value has been 0 or 1."""
        self.arrivals = Excerpt(size=_ARRIVALS)
        """The values of all the arms in their order, and beside them the arm of each."""
        self.arrival_arms = Excerpt(0, np.empty(0, np.uint8), np.empty(0, np.uint8), _ARRIVALS)
        self.blanks = np.zeros(0, np.int64)
        """By arm, the observations that had no value for this variable."""
        probability = probability_of(spec.statistic)
        self.ranks = None if probability is None else Ranks(probability)
        self._unit = 0.0
        self.widen(len(spec.arms))

    @property
    def unit(self) -> float:
        return self._unit or 1.0

    def widen(self, arms: int) -> None:
        """Make room for so many arms. Their excerpts share the room of one."""
        if arms > len(self.excerpts):
            size = EXCERPT_SIZE >> (arms - 1).bit_length()
            more = [Excerpt()] * (arms - len(self.excerpts))
            self.excerpts = [excerpt.shrunk(size) for excerpt in (*self.excerpts, *more)]
            self.moments = self.moments.widened(arms)
            self.pairs.widen(arms, size)
            self.split.widen(arms)
            self.blanks = np.pad(self.blanks, (0, arms - len(self.blanks)))
            if self.ranks:
                self.ranks.widen(arms)

    def reorder(self, order: Ints) -> None:
        """Put the arms into this order."""
        places, old = order.argsort(), self.arrival_arms
        self.moments, self.blanks = self.moments[order], self.blanks[order]
        self.excerpts = [self.excerpts[arm] for arm in order]
        latest, whole = (places.astype(np.uint8)[arms] for arms in (old.latest, old.whole))
        self.arrival_arms = replace(old, latest=latest, whole=whole)
        for part in (self.pairs, self.split, self.ranks):
            if part:
                part.reorder(places)

    @np.errstate(over="ignore")
    def add(self, arms: Ints, values: Floats, pairs: Labels) -> None:
        if not self._unit and (first := values[(values != 0).argmax()]):
            self._unit = math.ldexp(0.5, math.frexp(first)[1])
        self.is_binary = self.is_binary and bool(((values == 0) | (values == 1)).all())
        has_pairs = len(pairs.names) > 1 or bool(pairs.names[0])
        for start in range(0, len(values), _PIECE):
            rows = slice(start, start + _PIECE)
            scaled = values[rows] / self.unit
            self._add_by_arm(arms[rows], scaled)
            if has_pairs:
                named, keys = label_keys(pairs[rows])
                self.pairs.add(keys, arms[rows][named], scaled[named])

    def _add_by_arm(self, arms: Ints, values: Floats) -> None:
        rows = Sorted.of(arms, values, len(self.excerpts))
        self.moments = self.moments.after(rows)
        self.split.add(arms)
        self.arrivals = self.arrivals.after(values)
        self.arrival_arms = self.arrival_arms.after(arms.astype(np.uint8))
        places = zip(rows.cells.tolist(), rows.starts.tolist(), rows.counts.tolist(), strict=True)
        for arm, start, count in places:
            self.excerpts[arm] = self.excerpts[arm].after(own := rows.values[start : start + count])
            if self.ranks:
                self.ranks.add(arm, own)

    def state(self) -> Snapshot:
        state = Snapshot({"unit": self._unit, "is_binary": self.is_binary})
        state.meta["arrivals"] = self.arrivals.count
        state.arrays.update(moments=self.moments.table, blanks=self.blanks)
        state.arrays.update(self.arrivals.arrays("arrivals") | self.arrival_arms.arrays("turns"))
        state.arrays.update(self.ranks.arrays() if self.ranks else {})
        for part in (self.pairs.state(), self.split.state()):
            state.meta.update(part.meta)
            state.arrays.update(part.arrays)
        for arm, excerpt in enumerate(self.excerpts):
            state.arrays.update(excerpt.arrays(f"arm{arm}"))
        return state

    def load(self, state: Snapshot, arms: int, n: int) -> None:
        self.widen(arms)
        self._unit, self.is_binary = float(state.meta["unit"]), bool(state.meta["is_binary"])
        self.moments = Moments.of(state.arrays["moments"], arms)
        if self.moments.count.sum() != n:
            raise ValueError("its arms do not match its count")
        self.pairs.load(state.meta, state.arrays)
        self.split.load(state.meta, state.arrays)
        # An earlier release kept neither the blanks nor the arrivals, so they count from here.
        if (count := state.meta.get("arrivals")) is not None:
            self.blanks = state.arrays["blanks"].reshape(arms)
            self.arrivals = Excerpt.of(state.arrays, "arrivals", count, _ARRIVALS)
            self.arrival_arms = Excerpt.of(state.arrays, "turns", count, _ARRIVALS)
        if self.ranks:
            self.ranks.load(state.arrays, self.moments.count)
        self.excerpts = [
            Excerpt.of(state.arrays, f"arm{arm}", int(self.moments.count[arm]), excerpt.size)
            for arm, excerpt in enumerate(self.excerpts)
        ]
