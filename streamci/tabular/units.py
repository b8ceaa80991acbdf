"""The wrapper for ``unit``: the rows of a user, a question or a launch count as one observation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.batch import Batch, Labels
from streamci.core.buffer import BUFFER_ROWS
from streamci.core.keys import label_keys
from streamci.core.kind import NEVER, Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.validation import Refusal
from streamci.notes import note
from streamci.numerics.arrays import Floats, Ints
from streamci.results.interval import Decision, Interval
from streamci.tabular.arrival import Arrival
from streamci.tabular.part import Part
from streamci.tabular.spec import TabularSpec
from streamci.tabular.variables import Variables, next_step

_FIRST_LOOK = 4
"""The spread of fewer units says too little for any stop."""
_IDLE_UNITS = 10
"""If so many finished units have all ended within the warm-up, the later ones would too."""
_TOO_FEW = ("too-few", "arm-too-few", "too-few-for-anytime")


class Units(Variables):
    """Reduces each unit to one value for each variable, and gives those to the kind.

    A unit's value changes for as long as its rows come, so every reading starts from the table of
    units. ``n`` and the decision count units, while ``self._n`` and ``self._look_at`` count rows.
    At ``self._look_at`` the rows pause, and a look is made if the units have grown enough, or
    where they take turns, the rows.
    """

    _observed_at = NEVER

    def _start(self) -> None:
        super()._start()
        self.capacity, self._unit = NEVER, str(self.spec.unit)
        self._arrival = Arrival(self.spec, self._table)
        self._judged: int | None = None
        """During a look, how many units take part in it."""
        self._units_due = self._rows_due = NEVER
        self._most_units, self._returns_judged = self.spec.most_units, 0

    @property
    def n(self) -> int:
        """The number of units counted."""
        self._flush()
        return self._table.counted if self._judged is None else self._judged

    @property
    def next_look(self) -> int | None:
        """The count of units at which the decision is next made, unless more rows do so first."""
        self._flush()
        return None if self._units_due == NEVER else self._units_due

    @property
    def decision(self) -> Decision | None:
        """The stopping decision, or None without a target."""
        self._flush()
        return super().decision

    def _finish(self, withdraw: bool) -> None:
        self._arrival.finished_at = self._n
        is_outdated = self._table.returns > self._returns_judged
        if withdraw and self._decision and self._decision.final and (self._distrust or is_outdated):
            self._open_decision()
        if self._n:
            self._pause(is_due=self._units_due < NEVER)

    def observe(self, at: int, observer: Callable[[], int]) -> None:
        self._flush()
        self._observer, self._observed_at = observer, at

    def _validate(self, size: int, columns: Mapping[str, Any]) -> tuple[Batch, list[Refusal]]:
        batch, refusals = super()._validate(size, columns)
        labels = batch.labels(self._unit)
        if refusals and "" in labels.names:
            reason = f"{self._unit} is missing, so the row belongs to no unit"
            refusals.insert(0, Refusal(labels.codes == labels.names.index(""), reason))
        return batch, refusals

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        refusals, units, most = [*super()._screen(batch)], self._table.units, self._most_units
        if len(units) + len(batch) > most:
            # A row that is refused anyway must not take up a place.
            is_kept = ~np.logical_or.reduce(
                [np.zeros(len(batch), bool), *(r.rows for r in refusals)]
            )
            is_beyond = np.zeros(len(batch), np.bool_)
            is_beyond[is_kept] = units.numbers(self._keys(batch)[is_kept]) >= most
            refusals.append(
                Refusal(is_beyond, f"the stream already has its limit of {most:,} units")
            )
        return refusals

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        # Whatever depends on the buffered rows empties the buffer first, except ``rejected``.
        has_room = len(self._table.units) + BUFFER_ROWS < self._most_units
        return has_room and super()._is_sure(row)

    def _keys(self, batch: Batch) -> Ints:
        return label_keys(batch.labels(self._unit))[1]

    def _remove(self, source: str) -> None:
        table, arrival = self._table, self._arrival
        keys = label_keys(Labels(np.zeros(1, np.int64), [source]))[1]
        arms = len(np.unique(table.groups))
        if not (len(keys) and (rows := table.remove(int(keys[0])))):
            return
        self._n -= rows
        self._arrival = Arrival(self.spec, table)
        self._arrival.finished_at = arrival.finished_at - rows
        self._arrival.is_steady = arrival.is_steady
        if len(np.unique(table.groups)) < arms:
            self._parts = [self._new_part(part.metric) for part in self._parts]

    def _take_options(self, spec: TabularSpec) -> None:
        super()._take_options(spec)
        state, self._arrival = self._arrival.state(), Arrival(spec, self._table)
        self._arrival.load(state)

    @property
    def _earliest_look(self) -> int:
        return 1

    def _counted(self, rows: int) -> None:
        self._n += rows
        if self._n == self._look_at:
            if doubt := self._arrival.watch(self._n):
                self.distrust(doubt)
            has_grown = self._arrival.in_turns and self._n >= self._rows_due
            self._pause(has_grown or self._ready() >= self._units_due)

    def _pause(self, is_due: bool) -> None:
        if is_due:
            self._decide()
        if self._observer and self.n >= self._observed_at:
            self._observed_at = self._observer()
        self._plan_pause()

    def _plan_pause(self) -> None:
        """A row adds at most one unit, so the units still to come are a safe count of rows."""
        rows, gap = self._n, self._n // 4
        if self._units_due < NEVER:
            gap = min(rows // 20, max(self._units_due - self._ready(), rows // 50))
            gap = min(gap, self._rows_due - rows) if self._arrival.in_turns else gap
        self._look_at = rows + max(1, gap)

    def _ready(self) -> int:
        """Return how many units can take part in a look. The last of a sequence is unfinished."""
        is_open = not (self._arrival.in_turns or self._arrival.finished_at == self._n)
        return self._table.counted - (is_open and self._table.is_newest_counted)

    def _open_decision(self) -> None:
        self._units_due = self._rows_due = NEVER
        super()._open_decision()
        self._plan_pause()

    def _plan_look(self) -> None:
        n, goal, needed = self._ready(), self._goal, self._needed
        # The forecast of a claim is too rough to pass over any counts.
        needed = None if goal.has_claims else needed
        wanted = max(_FIRST_LOOK, goal.min_n or 0, n + next_step(n, needed))
        limit = goal.limit(self._most_units)[0]
        self._units_due = min(wanted if goal.is_judged else NEVER, max(limit, n + 1))
        if goal.is_judged:
            step = next_step(self._n, needed and needed * self._n // max(n, 1))
            self._rows_due = self._n + max(step, self._n // 20)

    def _decide(self) -> None:
        goal = self._goal
        self._judged = min(self._ready(), goal.limit(self._most_units)[0])
        if self._is_growing and self._table.counted == goal.max_n:
            # The units take turns, and their later rows may yet meet the target.
            self._goal = replace(goal, max_n=None)
        try:
            if self._is_all_warmup:
                reason = note("warmup-too-long", unit=self._unit, count=self.spec.warmup)
                assert self._decision
                last, final = self._decision.put_off(reason), self.report().intervals
                self._decision = replace(last, action="exhausted", n=0, intervals=final)
            else:
                super()._decide()
            if self._decision and self._decision.final:
                self._units_due = self._rows_due = self._observe_at = NEVER
                self._returns_judged = 0 if self._is_growing else self._table.returns
                self._observed_at = self._observer() if self._observer else NEVER
        finally:
            self._judged, self._goal = None, goal
        if self._decision and not self._decision.final:
            self._plan_look()
        self._plan_pause()

    @property
    def _most_counted(self) -> int:
        return self._most_units

    def _assess(self) -> Decision:
        n, least = self.n, self._goal.min_n or 0
        if n >= max(least, _FIRST_LOOK):
            return super()._assess()
        assert self._decision
        last = replace(self._decision, n=n)
        if n < _FIRST_LOOK:
            return last.put_off(self._more_units(f"a stop takes {max(least, _FIRST_LOOK)} units"))
        return last.put_off(self._more_units(f"--min-n asks for at least {least:,}"), least)

    def _wait(self, part: Part) -> str | None:
        return self._arrival.wait(part.metric, self._n)

    def _judge(self, part: Part) -> Decision | None:
        if part.kind._goal.has_precision and (wait := self._wait(part)):
            return Decision("continue", part.n, None, wait)
        own = super()._judge(part)
        if own is None or own.final or not part.n:
            return own
        if own.needed is None:
            for item in self._worded(part.intervals(self.spec.level)):
                is_flawed = item.status == "unreliable" or "constant" in item.codes
                if is_flawed and own.holder in (None, item.name):
                    return replace(own, reason=item.notes[0])
        return replace(own, reason=self._more_units(own.reason))

    def _more_units(self, reason: str) -> str:
        rows = (
            "or more rows if those make them agree" if self._arrival.in_turns else "not more rows"
        )
        return f"{reason}; more units ({self._unit}) are needed, {rows}"

    def _cells(self) -> tuple[Ints, Ints, Ints]:
        return self._table.select(self._judged if self._judged != self._table.counted else None)

    def _prepare(self, part: Part, values: Floats, places: Ints, groups: Ints) -> None:
        arrival, metric = self._arrival, part.metric
        part.checks_order = arrival.shows_order(metric, self._n)
        if self.spec.grows(metric) and arrival.finished_at != self._n:
            part.notes.append(note("sums-so-far", unit=self._unit))
            if not self.spec.is_ratio_of_sums(metric) and not arrival.is_sequence(self._n):
                part.doubts += arrival.apart(groups)
        elif arrival.favours_busy(self._n):
            part.notes.append(note("units-so-far", unit=self._unit))
        if not self.spec.grows(metric):
            arrival.check_busy(part, values, places, self._n)

    def _intervals(self, level: float) -> Sequence[Interval]:
        return self._worded(super()._intervals(level))

    def _worded(self, intervals: Sequence[Interval]) -> list[Interval]:
        """Put the kind's notes about observations in terms of units."""
        found = []
        for item in intervals:
            notes = [
                note("units-dependent", unit=self._unit) if code == "dependent" else text
                for code, text in zip(item.codes, item.notes, strict=True)
            ]
            if not set(_TOO_FEW).isdisjoint(item.codes):
                notes.append(note("units-too-few", unit=self._unit))
            found.append(replace(item, notes=tuple(dict.fromkeys(notes))))
        return found

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        others, details = super()._remarks(intervals)
        notes = [text for text in others if not getattr(text, "code", "").startswith("pairs-")]
        table = self._table
        if self._is_stopped and self._were_sums_growing:
            notes.insert(0, note("stop-on-sums-so-far", unit=self._unit))
        if table.cells > len(table.units):
            shared = int(np.count_nonzero(np.bincount(table.select()[1]) > 1))
            if not any("pairs" in item.details for item in intervals) and 0 < 2 * shared < self.n:
                notes.append(note("units-shared", count=shared, total=self.n, unit=self._unit))
        if table.blanks:
            notes.append(note("blanks-as-zero", count=table.blanks))
        if self.spec.warmup and self._n:
            idle = len(table.units) - table.counted
            short = f", and {idle:,} of the units have no other rows" * bool(idle)
            notes.append(note("unit-warmup", count=table.dropped(), _short=short))
        return notes, {**details, "unit": self._unit, "rows": self._n}

    @property
    def _is_stopped(self) -> bool:
        return self._decision is not None and self._decision.action == "stop"

    @property
    def _is_all_warmup(self) -> bool:
        """Whether many finished units have all ended within their warm-up."""
        many = min(self._goal.max_n or _IDLE_UNITS, _IDLE_UNITS)
        table = self._table
        return not (self._is_growing or table.counted or table.returns) and len(table.units) >= many

    @property
    def _is_growing(self) -> bool:
        return self._arrival.finished_at != self._n

    @property
    def _were_sums_growing(self) -> bool:
        """Whether the stop rested on sums or maxima of units that were still giving rows."""
        has_sums = any(self.spec.grows(part.metric) for part in self._parts)
        return has_sums and self._table.returns > self._returns_judged

    def _state(self) -> Snapshot:
        state = super()._state()
        state.meta["due"] = [self._units_due, self._rows_due, self._returns_judged]
        state.meta["arrival"] = self._arrival.state()
        return state

    def _load(self, state: Snapshot) -> None:
        super()._load(state)
        self._units_due, self._rows_due, self._returns_judged = map(int, state.meta["due"])
        self._arrival.load(state.meta["arrival"])
