"""One metric's accumulator, which a wrapper feeds and consults."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch, Labels
from streamci.core.kind import NEVER, Remarks
from streamci.core.snapshot import Snapshot
from streamci.goal import Evidence, Guard
from streamci.notes import Note
from streamci.numerics.arrays import Floats
from streamci.results.interval import Decision, Interval
from streamci.tabular.metrics import Metric
from streamci.tabular.spec import TabularSpec


class Part:
    """Holds an accumulator of the kind, and gives its results under their names in the report.

    The accumulator makes no looks by itself: the wrapper asks all its parts at the same count.
    """

    def __init__(self, spec: TabularSpec, metric: Metric) -> None:
        self.metric, self._spec = metric, spec
        self.doubts: list[Note] = []
        """What makes its intervals unreliable, beyond the checks of the kind."""
        self.notes: list[Note] = []
        """What else to say with each of its intervals."""
        self.delay: str | None = None
        """A hint of a doubt, which is enough to put off a stop but leaves the intervals ``ok``."""
        self.checks_order = True
        self.kind = self._own = _quiet(spec.part(metric).build())
        self.first_look = self.kind._next_look()

    @property
    def n(self) -> int:
        return self.kind.n

    def add(self, values: Floats, labels: Mapping[str, Labels]) -> None:
        """Add the values that are not NaN."""
        batch = Batch(len(values), {"value": values, **labels})
        if (is_missing := np.isnan(values)).any():
            self.kind._meet(batch)
            self.kind._pass_over(batch[is_missing])
            batch = batch[~is_missing]
        if len(batch):
            self.kind._absorb(batch)
            self.kind._n += len(batch)

    def fill(self, values: Floats, labels: Mapping[str, Labels]) -> None:
        """Give an empty part all its values, for one reading."""
        if (suited := self._spec.suited(self.metric, values)) != self.metric:
            self.kind = _quiet(self._spec.part(suited).build())
        self.kind.checks_order = self.checks_order
        self.add(values, labels)

    def empty(self) -> None:
        self.kind._forget()
        self.kind._n, self.doubts, self.notes, self.delay = 0, [], [], None
        self.kind = self._own

    def intervals(self, level: float) -> list[Interval]:
        return self._shown(self.kind._current(self._spec.own_level(level)), level)

    def remarks(self, intervals: Sequence[Interval]) -> Remarks:
        return self.kind._remarks(intervals)

    def look(self, faults: Sequence[str]) -> Decision | None:
        """Return what the metric's own goal says, or None if it has none."""
        if not self.kind._goal.has_precision:
            return None
        self.kind._faults.given = [*faults, *self.doubts]
        own, self.kind._faults.given = self.kind._look(), []
        if self.doubts:
            return Decision("continue", own.n, None, self.doubts[0])
        if self.delay and own.action == "stop":
            return Decision("continue", own.n, None, self.delay)
        holder = own.holder and self._spec.full_name(self.metric, own.holder)
        intervals = self._shown(own.intervals, self._spec.level)
        return replace(own, holder=holder, intervals=tuple(intervals))

    def claim_evidence(self, level: float, wait: str | None, rows: int) -> Evidence:
        """Return the kind's evidence, with guards that count the stream's ``rows`` and not its own.

        ``wait`` is the wrapper's own reason to give no verdict yet.
        """
        *_, own = self.kind._claim_evidence(level)
        intervals = self._shown(own.intervals, level)
        guards = [guard for guard in own.guards if guard.needed > self.n]
        guards += [Guard(math.inf, reason) for reason in (wait, self.delay) if reason]
        scaled = [
            Guard(guard.needed * rows / max(self.n, 1), guard.reason, holder=shown.name)
            for guard in guards
            for item, shown in zip(own.intervals, intervals, strict=True)
            if guard.holder in (None, item.name)
        ]
        return Evidence(intervals, scaled)

    def take_options(self, spec: TabularSpec) -> None:
        self._spec = spec
        self.kind._take_options(spec.part(self.metric))
        self.first_look = _quiet(self.kind.spec.build())._next_look()

    def _shown(self, intervals: Iterable[Interval], level: float) -> list[Interval]:
        metric, found = self.metric, []
        for item in intervals:
            item = replace(
                item,
                name=self._spec.full_name(metric, item.name),
                level=level,
                status="unreliable" if self.doubts and item.status == "ok" else item.status,
                notes=(*self.doubts, *item.notes, *self.notes),
                details={"variable": metric.label, "n": self.n, **item.details},
            )
            found.append(self._spec.bounded(metric, item))
        return found

    def state(self) -> Snapshot:
        return self.kind.snapshot(shared=True)

    def load(self, state: Snapshot) -> None:
        self.kind = self._own = type(self.kind).restore(state, shared=True)


def _quiet(kind: Accumulator[Any]) -> Accumulator[Any]:
    kind._decision, kind._look_at = None, NEVER
    return kind
