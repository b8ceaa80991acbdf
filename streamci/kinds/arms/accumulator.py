"""The accumulator of the arms kind."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.kind import FIRST_LOOK, NEVER, Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.errors import InputError
from streamci.goal import Evidence, Guard
from streamci.kinds.arms.checks import GIVE_PAIRS, Checks
from streamci.kinds.arms.estimates import LEAST_VALUES
from streamci.kinds.arms.intervals import Reading
from streamci.kinds.arms.names import likely_controls
from streamci.kinds.arms.quantiles import QuantileReading
from streamci.kinds.arms.rules import select, settle
from streamci.kinds.arms.spec import MAX_ARMS, MAX_WAITING, ArmsSpec
from streamci.kinds.arms.store import Store
from streamci.labels import label_text
from streamci.notes import Note, note
from streamci.numerics.arrays import Ints
from streamci.results.formatting import listing
from streamci.results.interval import Decision, Interval

# Looks come each time the active arms have grown by this share.
_GROWTH = 0.04
_FEW_VALUES = 5
_LONG_TURN = 200
"""An arm that has come alone for longer is taken for the last part of a sorted table."""


class Arms(Accumulator[ArmsSpec]):
    """Compares two or more variants on independent values: an A/B test, or the best of several.

    An observation is a ``value`` and its ``arm``. The first arm is the control, and the report has
    each other arm's difference from it. All the intervals hold together and at every count, so you
    may watch them and act at any time.

    Give values the same ``pair`` if they were made on the same subject or with the same random
    numbers. The report's ``details["active"]`` lists the arms that are still worth sampling.

    >>> rng = np.random.default_rng(1)
    >>> test = Arms(arms=["old", "new"], stop_on_sign=True)
    >>> while not test.decision.final:
    ...     test.update_many(rng.random(2) < [0.10, 0.15], arm=["old", "new"])
    >>> test.decision.reason
    "'new' is above 'old'"

    References: Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas, "Time-uniform central limit theory
    and asymptotic confidence sequences". Kim and Nelson, "A fully sequential procedure for
    indifference-zone selection in simulation".
    """

    spec_class = ArmsSpec

    @keywords_of(ArmsSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        self._labels, self._store = LabelIndex(self.spec.arms), Store(self.spec)
        self._is_closed = bool(self.spec.arms)
        self._newest, self._newest_at = "", 0
        """The latest arm to appear, and the count before its first value."""
        self._resting: set[int] = set()
        self._rested: dict[int, int] = {}
        """The count at which an arm first left the active ones."""

    @property
    def _active(self) -> list[int]:
        return [arm for arm in range(len(self._labels)) if arm not in self._resting]

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        labels, known = batch.labels("arm"), self._labels
        rows = known.beyond(labels, len(known) if self._is_closed else MAX_ARMS)
        if not rows.any():
            return ()

        def explain(row: int) -> str:
            return f"arm {labels.names[labels.codes[row]]!r} {cause}"

        if not self.spec.arms:
            late = "came after the arms had been fixed from the first rows"
            cause = late if self._is_closed else f"came after the limit of {MAX_ARMS} arms"
            doubt = note("arm-rejected", cause=cause)
            return [Refusal(rows, explain, doubt)]
        cause = "is not among those named with --arm"
        alike = [code for code in labels[rows].used() if known.resembling(labels.names[code])]
        respell = note("label-misspelt", known="an arm's")
        return [Refusal(np.isin(labels.codes, alike), explain, respell), Refusal(rows, explain)]

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        return label_text(row["arm"]) in self._labels

    def _screen_may_change(self) -> bool:
        return not self._is_closed

    def _meet(self, batch: Batch) -> None:
        self._arms_of(batch)

    def _arms_of(self, batch: Batch) -> Ints:
        known, arms = len(self._labels), self._labels.add(batch.labels("arm"))
        self._store.widen(len(names := self._labels.names))
        likely = len(names) > known and self.spec.finds_control and likely_controls(names)
        if likely and (control := names.index(likely[0])) >= max(known, 1):
            order = np.argsort(np.arange(len(names)) != control, kind="stable")
            self._labels, arms = LabelIndex(names[at] for at in order), order.argsort()[arms]
            self._store.reorder(order)
        return arms

    def _pass_over(self, batch: Batch) -> None:
        blanks = np.bincount(self._arms_of(batch), minlength=len(self._labels))
        self._store.blanks = self._store.blanks + blanks

    def _forget(self) -> None:
        self._store = Store(self.spec)
        self._store.widen(len(self._labels))

    def _absorb(self, batch: Batch) -> None:
        arms, counts = self._arms_of(batch), self._store.moments.count
        if not (self.spec.arms or counts.all()) and (is_new := counts[arms] == 0).any():
            firsts = np.unique(arms[is_new], return_index=True)[1]
            row = int(np.flatnonzero(is_new)[firsts.max()])
            self._newest, self._newest_at = self._labels.names[arms[row]], self._n + row
        self._store.add(arms, batch.numbers("value"), batch.labels("pair"))

    def _checks(self) -> Checks:
        rested = [self._rested.get(arm, NEVER) for arm in range(len(self._labels))]
        return Checks(self.spec, self._store, self._labels.names, rested, self.checks_order)

    def _reading(self, level: float, for_claims: bool = False) -> Reading:
        spec = self.spec.for_claims(level) if for_claims else self.spec
        state = self._store, self._labels.names, self._checks()
        reading = QuantileReading if self._store.ranks else Reading
        return reading(spec, *state, level, not for_claims, self.shared_variance)

    @np.errstate(all="ignore")
    def _intervals(self, level: float) -> Sequence[Interval]:
        return self._reading(level).intervals()

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        return self._intervals(level)

    def _next_look(self) -> int:
        # Looks follow the active arms, of whose values the total says little once most are gone.
        active, counts = self._active, self._store.moments.count
        step = max(len(active), int(_GROWTH * counts[active].sum()), self._n // 200)
        return max(self._earliest_look, self._goal.min_n or 0, self._n + step)

    @property
    def _earliest_look(self) -> int:
        return FIRST_LOOK if self.spec.anytime_n or self.spec.best else 2 * LEAST_VALUES

    @np.errstate(all="ignore")
    def _look(self) -> Decision:
        n, spec, arms = self._n, self.spec, self._labels.names
        if not self._is_closed and (obstacle := self._close()):
            return Decision("continue", n, None, obstacle)
        if absent := spec.absent(arms):
            return Decision("continue", n, None, absent)
        reading = self._reading(spec.level)
        if delay := reading.checks.delay():
            return Decision("continue", n, None, delay)
        decision, active = (
            select(reading, n, self._active) if spec.best else settle(reading, self._goal, n)
        )
        # An open claim may still need an arm whose sign is known.
        if not (self._distrust or spec.require):
            self._resting = set(range(len(arms))) - set(active)
            self._rested = dict.fromkeys(self._resting, n) | self._rested
        self._is_closed |= (decision.final and n >= FIRST_LOOK) or bool(self._resting)
        return decision

    def _claim_evidence(self, level: float) -> Iterable[Evidence]:
        reading = self._reading(level, for_claims=True)
        obstacles = (
            not self._is_closed and self._close(),
            self._no_control(),
            reading.checks.delay(),
        )
        guards = [Guard(math.inf, obstacle) for obstacle in obstacles if obstacle]
        # The checks cost more than all else, and can only hold a verdict back.
        yield Evidence(reading.own + reading.comparisons, guards)
        yield Evidence(reading.intervals(), guards)

    def _no_control(self) -> Note | None:
        """Return the reason to give no verdict, if the order of the rows would decide it."""
        arms = self._labels.names
        if self.spec.needs_control and len(arms) > 1 and likely_controls(arms) != arms[:1]:
            return note("control-unknown", arms=listing(map(repr, arms)))
        return None

    def _notes_on_control(self) -> list[Note]:
        arms, spec = self._labels.names, self.spec
        if doubt := self._no_control():
            return [doubt]
        if spec.arms or spec.best or len(arms) < 2 or not (likely := likely_controls(arms)):
            return []
        if arms[0] in likely:
            return [note("control-found", arm=arms[0])] * spec.finds_control
        return [note("control-came-first", arm=arms[0], other=likely[0])]

    def _check_change(self, spec: ArmsSpec) -> None:
        needs_more = spec.has_ratios > self.spec.has_ratios
        needs_more |= bool(spec.best and not self.spec.best and len(self._labels) > 2)
        if needs_more and self._store.pairs.count:
            raise InputError(
                "the sums that a ratio or the best arm needs were not kept of these pairs; compare"
                " the difference, or start a new stream"
            )

    def _take_options(self, spec: ArmsSpec) -> None:
        super()._take_options(spec)
        self._resting = set()

    def _close(self) -> str | None:
        """Close the set of arms once they have all had a turn, or say why a look is too soon."""
        counts = self._store.moments.count
        if len(counts) < 2:
            return f"only arm {self._labels.names[0]!r} has come"
        if counts.min() < _FEW_VALUES:
            return self._reading(self.spec.level).need(int(counts.argmin()))
        newest = counts[self._labels[self._newest] if self._newest else -1]
        have_turns = bool(newest < self._n - self._newest_at)
        self._is_closed = have_turns and self._n >= FIRST_LOOK
        if have_turns or newest > _LONG_TURN:
            return None
        return "the arms come one after another, so more may follow: name them with --arm"

    @np.errstate(all="ignore")
    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        arms, moments, unit = self._labels.names, self._store.moments, self._store.unit
        summaries = [
            {"label": arm, "n": int(n), "mean": mean if n else None, "sd": sd if n > 1 else None}
            for arm, n, mean, sd in zip(
                arms, moments.count, moments.mean * unit, moments.variance**0.5 * unit, strict=True
            )
        ]
        active = [arms[arm] for arm in self._active]
        details: dict[str, Any] = {"arms": summaries, "active": active}
        # Inside a wrapper there is no decision, and the last arm to stay active is the pick.
        is_picked = self._decision.action == "stop" if self._decision else len(active) < len(arms)
        if self.spec.best and is_picked and len(active) == 1:
            details["best"] = active[0]
        notes = self._labels.look_alikes("arm")
        if len(arms) == 1:
            notes.append(note("one-arm", arm=arms[0]))
        elif arms and (absent := self.spec.absent(arms)):
            notes.append(absent)
        if self._store.pairs.count:
            matched = self._store.pairs.matched
            details |= {"pairs": matched.pairs, "unmatched": self._n - matched.values}
        notes += self._notes_on_pairs() + self._notes_on_control()
        return notes + self._checks().unequal_counts(), details

    def _notes_on_pairs(self) -> list[Note]:
        pairs, notes = self._store.pairs, []
        if pairs.count and (alone := self._n - pairs.matched.values):
            late = f"; no more than the latest {MAX_WAITING:,} are sure to wait"
            facts = {"pairs": pairs.matched.pairs, "alone": alone}
            notes.append(note("pairs-incomplete", **facts, _limit=late * bool(pairs.given_up)))
        elif self.spec.paired and self._n and not pairs.count:
            notes.append(note("pair-missing"))
        elif len(self._labels) > 1 and (together := self._checks().unused_pairs(0, 1)) > 0:
            notes.append(
                note(
                    "pairs-would-narrow",
                    subject="the arms",
                    correlation=together,
                    remedy=GIVE_PAIRS,
                )
            )
        return notes

    def _state(self) -> Snapshot:
        state = self._store.state()
        # A log may only grow, but a control that comes late moves to the front.
        (state.arrays if self.spec.finds_control else state.logs)["labels"] = self._labels.array
        state.meta.update(
            is_closed=self._is_closed,
            newest=self._newest,
            newest_at=self._newest_at,
            resting=sorted(self._resting),
            rested=sorted(map(list, self._rested.items())),
        )
        return state

    def _load(self, state: Snapshot) -> None:
        meta, self._labels = state.meta, LabelIndex.of({**state.logs, **state.arrays}["labels"])
        if self.spec.arms and list(self.spec.arms) != self._labels.names:
            raise ValueError("its arms do not match its labels")
        self._store.load(state, len(self._labels), self._n)
        self._is_closed, self._newest_at = bool(meta["is_closed"]), int(meta["newest_at"])
        self._newest = str(meta.get("newest", ""))
        self._resting = set(map(int, meta["resting"]))
        self._rested = {int(arm): int(n) for arm, n in meta["rested"]}
