"""The accumulator that holds one of the kind for each scenario."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch
from streamci.core.columns import pick_rows
from streamci.core.kind import NEVER
from streamci.core.labels import LookAlikes
from streamci.core.snapshot import Snapshot
from streamci.errors import InputError
from streamci.grid import Scenario
from streamci.labels import label_text
from streamci.limits import KEPT_REJECTIONS, MAX_SCENARIOS
from streamci.notes import Note, codes_of, note
from streamci.numerics.arrays import Ints
from streamci.results.interval import Decision, Interval, check_level
from streamci.results.report import Report
from streamci.results.trace import Trace
from streamci.scenarios.member import Member, own_level
from streamci.scenarios.sorting import grouped, labelled
from streamci.scenarios.totals import total_decision, total_notes
from streamci.spec import Spec

_PLACE = "streamci:place"
"""A column that goes along with a scenario's rows, and says where they stood among all."""
_MORE_MAY_COME = (
    "others may yet come, so list the labels in --each, or say that the input has ended: finish()"
    " in Python, or `streamci send --finish`"
)


class Scenarios(Accumulator[Spec]):
    """Passes each row to the accumulator of its scenario, which knows nothing of the others.

    It makes no looks of its own. Its decision and its report are worked out from theirs when asked
    for, so they cannot depend on how the rows of different scenarios were mixed.
    """

    _observed_at = NEVER

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bytes]]:
        return Accumulator.restore, (self.snapshot().to_bytes(),)

    @property
    def n(self) -> int:
        """The number of observations counted, in all the scenarios together."""
        if not self._has_units:
            return self._n
        return sum(member.kind.n for member in self._members.values())

    @property
    def next_look(self) -> int | None:
        """The lowest total count at which some scenario can make its next decision."""
        kinds = (member.kind for member in self._going.values())
        gaps = [kind.next_look - kind.n for kind in kinds if kind.next_look]
        return self.n + max(1, min(gaps)) if gaps else None

    @property
    def decision(self) -> Decision | None:
        """The decision of the whole. With many scenarios, ``should_stop`` is much quicker."""
        if not self._goal.can_end:
            return None
        own = [(x.words, decision) for x in self._ordered() if (decision := x.decision)]
        return total_decision(own, self._wait, self.n)

    def should_stop(self, at: Mapping[str, Any] | None = None) -> bool:
        if at is None:
            return self._goal.can_end and not (self._going or self._wait)
        scenario = self._grid.find(at)
        return scenario in self._members and scenario not in self._going

    @property
    def ended_scenarios(self) -> list[Scenario]:
        return [scenario for scenario in self._members if scenario not in self._going]

    def scenario(self, at: Mapping[str, Any]) -> Accumulator[Any]:
        if member := self._members.get(scenario := self._grid.find(at)):
            return member.kind
        raise InputError(f"no row has come yet for the scenario {self._grid.words(scenario)}")

    def finish(self, *, withdraw: bool = False, at: Mapping[str, Any] | None = None) -> None:
        self._is_ended |= at is None
        for scenario in self._members if at is None else [self._grid.find(at)]:
            if (member := self._members.get(scenario)) and (member.has_new_rows or withdraw):
                member.has_new_rows = False
                member.kind.finish(withdraw=withdraw)
                self._review(scenario)

    def withdraw(self) -> None:
        for scenario, member in self._members.items():
            member.kind.withdraw()
            self._review(scenario)

    def distrust(self, note: str) -> None:
        at, sources = getattr(note, "at", {}), getattr(note, "sources", ())
        if (doubt := [str(note), *codes_of([note]), at, *sources]) not in self._doubts:
            self._doubts.append(doubt)
            for scenario in self._members:
                self._doubt(scenario, [doubt])

    def _doubt(self, scenario: Scenario, doubts: Sequence[Sequence[Any]]) -> None:
        for text, code, at, *sources in doubts:
            if self._grid.includes(at, scenario):
                self._members[scenario].kind.distrust(Note(text, code).blaming(*sources))
                self._members[scenario].changed()

    def report(self, level: float | None = None) -> Report:
        if level is not None:
            check_level(level)
        members = self._ordered()
        reports = [x.report if level is None else x.report_at(level) for x in members]
        pairs = list(zip(members, reports, strict=True))
        notes = [*self._own_notes(), *total_notes([(x.words, own.notes) for x, own in pairs])]
        details: dict[str, Any] = {"scenarios": [member.summary(own) for member, own in pairs]}
        if self._has_units:
            details |= {"unit": self.spec.row_options().unit, "rows": self._n}
        intervals = tuple(chain.from_iterable(own.intervals for own in reports))
        return self._report(intervals, notes, details)

    def observe(self, at: int, observer: Callable[[], int]) -> None:
        self._observer, self._observed_at = observer, at
        self._plan_pause()

    def _start(self) -> None:
        spec = self.spec
        self._grid, self._has_units = spec.grid, bool(spec.row_options().unit)
        self._own = _own_options(spec)
        self._members: dict[Scenario, Member] = {}
        self._going: dict[Scenario, Member] = {}
        """The scenarios whose decision is not final."""
        self._order: list[Member] = []
        self._spelt: dict[tuple[str, ...], Scenario] = {}
        """The scenario of each way in which single rows have spelt their labels."""
        self._doubts: list[list[Any]] = []
        """The text, code, labels and sources of each doubt, which later scenarios may get too."""
        self._most = spec.joint_over or MAX_SCENARIOS
        self._is_ended = self._is_overfull = False
        self._alike = {name: LookAlikes() for name, labels in self._grid.each.items() if not labels}
        for scenario in self._grid.listed:
            self._add(scenario)

    def _add(self, scenario: Scenario, kind: Accumulator[Any] | None = None) -> None:
        at, words = self._grid.at(scenario), self._grid.words(scenario)
        sharing = self.spec.joint_over or 1
        if kind is None:
            kind = self._own.build()
            kind._dropped = dict.fromkeys(self._dropped, 0)
        self._members[scenario] = Member(kind, at, words, sharing)
        self._doubt(scenario, self._doubts)
        self._order, self._is_ended = [], False
        self._review(scenario)

    def _review(self, scenario: Scenario) -> None:
        """Take note that a scenario has changed."""
        member = self._members[scenario]
        member.changed()
        if member.kind.should_stop():
            self._going.pop(scenario, None)
        else:
            self._going[scenario] = member

    def _ordered(self) -> list[Member]:
        if not self._order:
            self._order = [self._members[x] for x in sorted(self._members, key=self._grid.rank)]
        return self._order

    @property
    def _wait(self) -> str | None:
        """Why the whole cannot stop, even if all the scenarios so far have."""
        if self._is_overfull:
            return self.refusal
        if not self._members:
            return note("no-data")
        return None if self._grid.is_listed or self._is_ended else _MORE_MAY_COME

    @property
    def refusal(self) -> Note | None:
        return note("scenarios-too-many", count=self._most) if self._is_overfull else None

    def _own_notes(self) -> list[Note]:
        notes = [self.refusal] if self.refusal else []
        for name, alike in self._alike.items():
            notes += alike.notes(name, [member.at[name] for member in self._members.values()])
        if self.spec.joint_over > 1:
            notes.append(note("scenarios-joint", count=self.spec.joint_over))
        return notes

    def _update_row(self, row: dict[str, Any]) -> None:
        """Give a row of a known scenario straight to that one, which may keep it in its buffer."""
        self._check_names(row)
        labels = tuple(label_text(row.get(name)) for name in self._grid.each)
        scenario = self._spelt.get(labels)
        if scenario is None or self._definer or self._observer:
            rejected = self.rejected
            super()._update_row(row)
            if self.rejected == rejected and not self._definer:
                self._spelt[labels] = self._grid.find(self._grid.at(labels))
            return
        kind = self._members[scenario].kind
        own = {name: item for name, item in row.items() if kind.has_field(name)}
        raw = {name: [item] for name, item in row.items()}
        self._keep(self._pass_on(scenario, 1, lambda: kind._update_row(own)), raw)

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        return False

    def _screen_may_change(self) -> bool:
        return self._observer is not None

    def _take(self, size: int, columns: Mapping[str, Any]) -> None:
        own, refusals = self._defined(size, columns)
        labels, unlabelled = labelled(self._grid, size, own)
        is_refused, refused = np.zeros(size, np.bool_), list[tuple[int, str]]()
        for refusal in refusals + unlabelled:
            rows = np.flatnonzero(refusal.rows & ~is_refused)
            refused += [(row, refusal.explain(row)) for row in rows[-KEPT_REJECTIONS:].tolist()]
            is_refused[rows] = True
        self.rejected += int(is_refused.sum())
        was_final = self.should_stop()
        for scenario, rows in grouped(labels, np.flatnonzero(~is_refused)):
            refused += self._take_own(scenario, rows, own)
        self._keep(refused, columns)
        if self._observer:
            is_due = self._n >= self._observe_at and self.n >= self._observed_at
            if is_due or (self.should_stop() and not was_final):
                self._observed_at = self._observer()
            self._plan_pause()

    def _take_own(
        self, scenario: Scenario, rows: Ints, columns: Mapping[str, Any]
    ) -> list[tuple[int, str]]:
        """Pass on the rows of one scenario. Return the place and the reason of rejected ones."""
        if scenario not in self._members:
            if len(self._members) == self._most:
                self.rejected, self._is_overfull = self.rejected + len(rows), True
                reason = f"the stream already has its limit of {self._most:,} scenarios"
                return [(row, reason) for row in rows[-KEPT_REJECTIONS:].tolist()]
            self._add(scenario)
        kind = self._members[scenario].kind
        own = {
            name: pick_rows(item, rows) for name, item in columns.items() if kind.has_field(name)
        }
        return self._pass_on(
            scenario, len(rows), lambda: kind.ingest(len(rows), own | {_PLACE: rows})
        )

    def _pass_on(
        self, scenario: Scenario, size: int, give: Callable[[], None]
    ) -> list[tuple[int, str]]:
        member, refused = self._members[scenario], list[tuple[int, str]]()

        def keep(rows: Sequence[tuple[int, str]], columns: Mapping[str, Any]) -> None:
            refused.extend((int(columns.get(_PLACE, [0])[row]), reason) for row, reason in rows)

        before, member.kind._keeper = member.kind.rejected, keep
        try:
            give()
        finally:
            member.kind._keeper = None
        rejected = member.kind.rejected - before
        self._n, self.rejected = self._n + size - rejected, self.rejected + rejected
        member.has_new_rows |= rejected < size
        self._review(scenario)
        return refused

    def _plan_pause(self) -> None:
        """A row adds at most one to the count, and where units are long, hardly any does."""
        if self._observe_at in (NEVER, self._n):
            gap = max(self._observed_at - self.n, self._n // 20 * self._has_units, 1)
            self._observe_at = min(self._n + gap, NEVER)

    def _absorb(self, batch: Batch) -> None:
        raise NotImplementedError("the rows go to the scenarios")

    def _intervals(self, level: float) -> Sequence[Interval]:
        return self.report(level).intervals

    def _open_decision(self) -> None:
        pass

    def _check_change(self, spec: Spec) -> None:
        own = _own_options(spec)
        for member in self._members.values():
            member.kind._check_change(own)

    def _take_options(self, spec: Spec) -> None:
        self.spec, self._goal, self._own = spec, spec.to_goal(), _own_options(spec)
        self._most = spec.joint_over or MAX_SCENARIOS
        for scenario, member in self._members.items():
            member.sharing = spec.joint_over or 1
            member.kind._flush()
            member.kind._change_to(self._own)
            self._review(scenario)

    def _drop(self, source: str) -> bool:
        """Only the scenarios to which the source has sent are judged again."""
        found = False
        for member in self._members.values():
            member.kind._flush()
            rows = member.kind._n
            found |= member.kind._drop(source)
            member.kind._dropped[source] = rows - member.kind._n
            self._n -= rows - member.kind._n
        for scenario, member in self._members.items():
            if not found:
                del member.kind._dropped[source]
            self._review(scenario)
        self._doubts = [doubt for doubt in self._doubts if doubt[3:] != [source]]
        return found

    def _source_names(self) -> Sequence[str]:
        names = (member.kind._source_names() for member in self._members.values())
        return list(dict.fromkeys(chain.from_iterable(names)))

    @property
    def doubts(self) -> Sequence[str]:
        return list(dict.fromkeys(x for own in self._members.values() for x in own.kind.doubts))

    def _trust(self) -> None:
        self._doubts = []
        for scenario, member in self._members.items():
            if member.kind.doubts:
                member.kind._trust()
                self._review(scenario)

    def _traces(self, names: Sequence[str]) -> Mapping[str, Trace]:
        found: dict[str, Trace] = {}
        for member in self._members.values():
            ending = member.named("")
            if own := [name.removesuffix(ending) for name in names if name.endswith(ending)]:
                found |= {member.named(x): trace for x, trace in member.kind.traces(own).items()}
        return found

    def _state(self) -> Snapshot:
        state = Snapshot.holding([member.state for member in self._members.values()])
        state.meta.update(
            is_ended=self._is_ended, is_overfull=self._is_overfull, doubts=self._doubts
        )
        return state

    def _load(self, state: Snapshot) -> None:
        options = self._own.to_dict()
        for own in state.held():
            scenario = tuple(own.meta["at"])
            whole = replace(own, meta={**own.meta, "spec": options})
            self._add(scenario, self._own.accumulator_class().restore(whole, shared=True))
            self._members[scenario].has_new_rows = own.meta["has_new_rows"]
        self._is_ended, self._is_overfull = state.meta["is_ended"], state.meta["is_overfull"]
        self._doubts = state.meta["doubts"]


def _own_options(spec: Spec) -> Spec:
    """Return the options of one scenario's accumulator. Its rows come with the defined fields."""
    level = own_level(spec.level, spec.joint_over or 1)
    return spec.replaced(each=(), joint_over=0, define=(), level=level)
