"""Checks of what the intervals assume. Each runs when it is first asked for."""

import math
from collections.abc import Sequence

import numpy as np

from streamci.caching import cached_property
from streamci.core.kind import NEVER
from streamci.kinds.arms.estimates import LEAST_VALUES
from streamci.kinds.arms.spec import MAX_WAITING, ArmsSpec
from streamci.kinds.arms.split import surprise
from streamci.kinds.arms.store import Store
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Mask
from streamci.numerics.boundaries import boundary
from streamci.numerics.independence import (
    MIN_COUNT,
    Excerpt,
    correlation,
    dependence,
    dependence_notes,
    looks_ordered,
    move_together,
    pooled_dependence,
    raised,
    spoils_difference,
)

GIVE_PAIRS = "label each value's pair in the field pair, or give --paired, or use the same --unit"
SEND_CLOSER = (
    f"send the values of a pair less than {MAX_WAITING:,} rows apart, or read the file with"
    " --shuffle"
)
# Repeated pairs are a doubt once they are this share of all values with a pair.
_MATERIAL_REPEATS = 0.02
_MIX = "assign the arms at random or in turns"
# With fewer values of two arms, a dependence that spoils their difference could pass unseen.
_FEWEST_MIXED = 200
# Counts that follow the plan are ever called unreliable in one run of 500.
_SPLIT_LEVEL = 0.998
# The standard errors off the plan that put off a stop, and without a plan those that get a note.
_SPLIT_HINT, _PLAINLY_UNEQUAL = 2.6, 3.3
_NEARLY_EQUAL = 0.75


class Checks:
    """``rested`` holds, for each arm, the count at which it first left the active ones.

    Unless the values are ``ordered``, nothing is concluded from their order within an arm.
    """

    def __init__(
        self,
        spec: ArmsSpec,
        store: Store,
        arms: Sequence[str],
        rested: Sequence[int],
        ordered: bool,
    ) -> None:
        self._ordered = ordered
        self._spec, self._store, self._arms, self._rested = spec, store, arms, rested
        self._by_arm: dict[int, list[Note]] = {}
        self._mixed: dict[tuple[int, int], bool] = {}

    def of_arm(self, arm: int) -> list[Note]:
        """Return the doubts about an arm's own level."""
        found, other = self._within(arm), int(arm == 0)
        if found and not self._store.pairs.count and self._are_well_mixed(*sorted((arm, other))):
            return [note("level-wanders", arm=self._arms[arm])]
        return found

    def _within(self, arm: int) -> list[Note]:
        if not self._ordered:
            return []
        if arm not in self._by_arm:
            subject = f"the values of arm {self._arms[arm]!r}"
            found = self._dependence(subject, _windows(self._store.excerpts[arm]))
            self._by_arm[arm] = self._repeats or found or self._in_all_arms
        return self._by_arm[arm]

    def of_difference(self, first: int, second: int, is_paired: bool) -> list[Note]:
        """Return the doubts about a comparison. What a pair shares is harmless to it."""
        doubts = self._off_plan(first, second)
        if is_paired and self._ordered:
            subject = f"the differences of {self._both(first, second)}"
            found = self._dependence(subject, self._paired_windows(first, second))
            return doubts + (self._repeats or found or self._in_all_pairs)
        if is_paired:
            return doubts
        doubts += self._drift(first, second)
        if own := self._within(first) or self._within(second):
            doubts += self._repeats if self._are_well_mixed(first, second) else own
        facts = {"subject": f"arms {self._both(first, second)}", "way": "against each other"}
        if (together := self.unused_pairs(first, second)) < 0:
            doubts.append(note("pairs-needed", **facts, correlation=together, remedy=GIVE_PAIRS))
        elif (together := self.missed_pairs(first, second)) < 0:
            doubts.append(note("pairs-needed", **facts, correlation=together, remedy=SEND_CLOSER))
        return doubts

    def delay(self) -> Note | None:
        """Return a hint of dependence or of lost rows, which is enough to put off a stop."""
        others, store = range(1, len(self._arms)), self._store
        if self._ordered and store.moments.count.sum() < _FEWEST_MIXED:
            gaps = [self._paired_windows(0, arm)[0] for arm in others if store.pairs.matched.pairs]
            samples = gaps or [excerpt.latest for excerpt in store.excerpts]
            if any(len(values) >= LEAST_VALUES and looks_ordered(values) for values in samples):
                return note("looks-ordered")
        return next((x for arm in others for x in self._off_plan(0, arm, hints=True)), None)

    def unequal_counts(self) -> list[Note]:
        """Return a note on two arms that were probably meant to be equal, and clearly are not."""
        active = [arm for arm, n in enumerate(self._rested) if n == NEVER]
        if self._spec.split or not self._spec.fixed_split or len(active) < max(len(self._arms), 2):
            return []
        ends = sorted((int(self._counts.argmin()), int(self._counts.argmax())))
        least, most = sorted(self._counts[ends])
        limit = raised(_PLAINLY_UNEQUAL, math.comb(len(active), 2))
        if least < _NEARLY_EQUAL * most or not most or surprise(least, most, 1) < limit:
            return []
        return [
            note("counts-unequal", counts=self._counted(*ends), split=",".join("1" * len(active)))
        ]

    def missed_pairs(self, first: int, second: int) -> float:
        """Return the correlation within the pairs that could not be matched, if it is plain."""
        return correlation(*self._store.pairs.missed(first, second), len(self._arms) - 1)

    def unused_pairs(self, first: int, second: int) -> float:
        """Return the correlation of two arms' values in their order of arrival, if it is plain."""
        one, other = self._store.excerpts[first], self._store.excerpts[second]
        if self._store.pairs.count or not self._ordered:
            return 0.0
        if len(one.whole) == one.count and len(other.whole) == other.count:
            size = min(one.count, other.count)
            return correlation(one.whole[:size], other.whole[:size], len(self._arms) - 1)
        start = max(one.count - len(one.latest), other.count - len(other.latest))
        size = max(min(one.count, other.count) - start, 0)
        windows = (t.latest[start - t.count + len(t.latest) :][:size] for t in (one, other))
        return correlation(next(windows), next(windows), len(self._arms) - 1)

    def _both(self, first: int, second: int) -> str:
        return " and ".join(repr(self._arms[arm]) for arm in sorted((first, second)))

    def _dependence(self, subject: str, windows: Sequence[Floats]) -> list[Note]:
        found = dependence(*windows, negative=False, among=len(self._arms))
        return _notes(subject, found)

    def _are_well_mixed(self, first: int, second: int) -> bool:
        """Whether the two arms met the same conditions, so that what wanders cancels out."""
        if (known := self._mixed.get((first, second))) is not None:
            return known
        store, judged = self._store, []
        for values, arms in zip(
            _windows(store.arrivals), _windows(store.arrival_arms), strict=True
        ):
            is_second = arms[rows := (arms == first) | (arms == second)] == second
            least = min(is_second.sum(), (~is_second).sum())
            if len(is_second) >= _FEWEST_MIXED and least >= MIN_COUNT:
                judged.append(
                    _are_in_blocks(is_second) or spoils_difference(values[rows], is_second)
                )
        return self._mixed.setdefault((first, second), bool(judged) and not any(judged))

    def _paired_windows(self, first: int, second: int) -> list[Floats]:
        tables = _windows(self._store.pairs.matched.excerpt)
        gaps = (table[:, second] - table[:, first] for table in tables)
        return [window[~np.isnan(window)] for window in gaps]

    @cached_property
    def _in_all_arms(self) -> list[Note]:
        excerpts = self._store.excerpts
        found = pooled_dependence([excerpt.latest for excerpt in excerpts])
        # On common random numbers, the chance pattern of one arm is in all of them.
        if (
            not found
            or self._store.pairs.matched.pairs
            or move_together([x.whole for x in excerpts])
        ):
            return []
        return _notes("the values within the arms", found)

    @cached_property
    def _in_all_pairs(self) -> list[Note]:
        # No arm is used twice, which would make the windows depend on each other.
        windows = [self._paired_windows(arm - 1, arm)[0] for arm in range(1, len(self._arms), 2)]
        found = pooled_dependence(windows)
        table = self._store.pairs.matched.excerpt.latest
        gaps = table[:, 1::2] - table[:, :-1:2]
        if not found or move_together(list(gaps[~np.isnan(gaps).any(axis=1)].T)):
            return []
        return _notes("the differences within the pairs", found)

    @cached_property
    def _repeats(self) -> list[Note]:
        pairs = self._store.pairs
        if pairs.matched.repeats <= _MATERIAL_REPEATS * pairs.count:
            return []
        return [note("pairs-repeat", count=pairs.matched.repeats, field="arm")]

    @cached_property
    def _counts(self) -> Floats:
        counts: Floats = self._store.moments.count + self._store.blanks
        return counts

    def _counted(self, *arms: int) -> str:
        return " and ".join(f"{self._arms[arm]!r} has {self._counts[arm]:,.0f}" for arm in arms)

    def _off_plan(self, first: int, second: int, hints: bool = False) -> list[Note]:
        """Hold two counts against ``split``. An arm that has left the active ones may get fewer."""
        shares, counts = self._spec.shares(len(self._arms)), self._counts[[first, second]]
        if not shares or min(self._rested[first], self._rested[second]) < NEVER:
            return []
        among, odds = len(self._arms) - 1, shares[second] / shares[first]
        sure = boundary(1 - (1 - _SPLIT_LEVEL) / among, counts.sum(), freedom=math.inf)
        found = surprise(counts[0], counts[1], odds)
        if found <= (raised(_SPLIT_HINT, among) if hints else sure):
            return []
        facts = {
            "counts": self._counted(first, second),
            "plan": f"{shares[first]:g} to {shares[second]:g}",
        }
        return [note("split-mismatch", **facts) if found > sure else note("split-suspect", **facts)]

    def _drift(self, first: int, second: int) -> list[Note]:
        until = min(self._rested[first], self._rested[second])
        shares = self._spec.fixed_split and self._store.split.drift(first, second, until)
        if not shares:
            return []
        arms = {"first": self._arms[first], "second": self._arms[second]}
        return [note("split-drifts", **arms, before=shares[0], after=shares[1])]


def _notes(subject: str, finding: str | None) -> list[Note]:
    return dependence_notes(subject, finding, _MIX, shuffles=True)


def _are_in_blocks(is_second: Mask) -> bool:
    """Whether two arms follow each other less than half as often as chance would have them."""
    share = is_second.mean()
    return bool(np.diff(is_second).mean() < share * (1 - share))


def _windows(excerpt: Excerpt) -> list[Floats]:
    return [excerpt.latest] if excerpt.count <= excerpt.size else [excerpt.latest, excerpt.whole]
