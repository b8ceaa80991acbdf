"""The wrapper for several variables: an accumulator of the kind for each, and one decision."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch, Labels
from streamci.core.keys import label_keys
from streamci.core.kind import NEVER, Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import IntegerNames, LabelIndex
from streamci.core.validation import Refusal
from streamci.fields import matches
from streamci.goal import Evidence, forecast
from streamci.notes import OTHER, Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.results.formatting import listing
from streamci.results.interval import Decision, Interval
from streamci.tabular.covariate import adjusted
from streamci.tabular.jackknife import pseudo_values
from streamci.tabular.metrics import Metric
from streamci.tabular.part import Part
from streamci.tabular.spec import TabularSpec
from streamci.tabular.table import UnitTable

_UNPAIRED = -(2**62)
"""Rows without a pair get keys from here downwards."""
_FEW_SHARED = 0.1
"""Units that are in several arms count as pairs once they are this share of the smaller arm."""


def next_step(n: int, needed: int | None) -> int:
    """Return the distance to the next look: a quarter of the way to the stop, within 2% to 20%.

    >>> next_step(1000, 1010), next_step(1000, 1400), next_step(1000, 9000), next_step(1000, None)
    (20, 100, 200, 40)
    """
    return max(1, n // 50, min(n // 5, (needed - n) // 4) if needed else n // 25)


class Variables(Accumulator[TabularSpec]):
    """Stops once every metric is precise. Until then all of them take every row.

    A variable's part takes its values as they come. The value that a row has for a formula
    depends on all the other rows. So those rows are kept in a table, from which the formula's
    part is filled for each reading.
    """

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bytes]]:
        return Accumulator.restore, (self.snapshot().to_bytes(),)

    def _start(self) -> None:
        spec = self.spec
        self._parts = [Part(spec, metric) for metric in spec.metrics]
        self._places = {name: at for at, name in enumerate([*spec.columns, *spec.covariates])}
        self._kept = {name: at for at, name in enumerate(spec.kept_columns)}
        reductions = list(map(spec.reduction, self._kept))
        self._table = UnitTable(reductions, spec.warmup, bool(spec.compared))
        self._groups = LabelIndex()
        self._remarked: list[Remarks] = []
        is_bounded = self._kept or self._parts[0].kind.capacity < NEVER
        self.capacity = spec.most_units if is_bounded else NEVER

    def _matrix(self, batch: Batch) -> Floats:
        values = batch.numbers("value").reshape(len(batch), -1)
        earlier = list(map(batch.numbers, self.spec.covariates))
        return np.column_stack([values, *earlier]) if earlier else values

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        values, refusals = self._matrix(batch), [*self._parts[0].kind._screen(batch)]
        has_infinity = np.isinf(values).any()
        for metric in (part.metric for part in self._parts):
            for name in metric.variables:
                column = values[:, self._places[name]]
                if has_infinity and not self.spec.takes_infinity(metric):
                    doubt = note("infinite-rejected")
                    refusals.append(Refusal(np.isinf(column), f"{name} is not finite", doubt))
                if metric.is_share:
                    is_other = (column != 0) & (column != 1) & ~np.isnan(column)
                    refusals.append(Refusal(is_other, f"{name} is neither 0 nor 1"))
        return refusals

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        for name in (part.metric.variables[0] for part in self._parts if part.metric.is_share):
            if row.get(name) not in (0, 1):
                return False
        return self._parts[0].kind._is_sure(row)

    def _screen_may_change(self) -> bool:
        return self._parts[0].kind._screen_may_change()

    def _absorb(self, batch: Batch) -> None:
        values, compared = self._matrix(batch), self.spec.compared
        labels = {name: column for name, column in batch.columns.items() if name != "value"}
        for part in self._parts:
            if self.spec.is_kept(part.metric):
                part.kind._meet(batch)
            else:
                part.add(values[:, self._places[part.metric.variables[0]]], labels)
        if self._kept:
            groups = self._groups.add(labels[compared]) if compared else np.zeros(len(batch), int)
            if list(self._kept) != list(self._places):
                values = values[:, [self._places[name] for name in self._kept]]
            self._table.add(self._keys(batch), groups, values)

    def _keys(self, batch: Batch) -> Ints:
        """Return the key of each row's unit. Here a row is a unit by itself, or with its pair."""
        keys = _UNPAIRED - np.arange(self._n, self._n + len(batch))
        if self.spec.pairing:
            named, found = label_keys(batch.labels(self.spec.pairing))
            keys[named] = found
        return keys

    def _cells(self) -> tuple[Ints, Ints, Ints]:
        """Return the table's cells that a reading uses, as ``UnitTable.select`` does."""
        return self._table.select()

    def _filled(self) -> Iterator[Part]:
        """Yield each part with its values. Those from the table are let go again, one by one."""
        places, units, groups = self._cells()
        labels, arrived = {}, groups
        if self.spec.compared and self.spec.pairing and self._kept:
            pairs = Labels(np.zeros(len(units), np.int64), [""])
            if self._are_paired(units, groups):
                # The values of a pair then come together, and need not wait for each other.
                order = units.argsort(kind="stable")
                places, units, groups = places[order], units[order], groups[order]
                pairs = Labels(np.arange(len(units)), IntegerNames(units))
            arms = Labels(groups, self._groups.names)
            labels = {self.spec.compared: arms, self.spec.pairing: pairs}
        read = self._table.reader(places)
        for part in self._parts:
            if not self.spec.is_kept(part.metric):
                yield part
                continue
            columns = [read(self._kept[x]) for x in part.metric.variables]
            values = columns[0]
            if part.metric.formula and len(places):
                values, part.doubts = pseudo_values(part.metric.formula, columns, groups)
            self._prepare(part, values, places, arrived)
            if self.spec.is_adjusted(part.metric) and len(places):
                (name,) = self.spec.covariates
                found = adjusted(values, read(self._kept[name]), name, groups, units)
                values, part.kind.shared_variance = found.values, found.shared_variance
                part.doubts += found.doubts
                part.notes += found.notes
            part.fill(values, labels)
            try:
                yield part
            finally:
                part.empty()

    def _prepare(self, part: Part, values: Floats, places: Ints, groups: Ints) -> None:
        """Tell a part about the units, before it gets the ``values`` of the cells at ``places``.

        ``groups`` has the arms of the same cells, but in the order of their arrival.
        """

    def _are_paired(self, units: Ints, groups: Ints) -> bool:
        if self._table.cells == len(self._table.units) or not len(units):
            return False
        shared = np.count_nonzero(np.bincount(units) > 1)
        return bool(shared >= _FEW_SHARED * np.sort(np.bincount(groups))[-2:][0] and shared)

    def _current(self, level: float) -> Sequence[Interval]:
        return self._intervals(level)

    def _intervals(self, level: float) -> Sequence[Interval]:
        intervals: list[Interval] = []
        # A part makes its remarks while it is filled, so they wait here for ``_remarks``.
        self._remarked = []
        for part in self._filled():
            intervals += (own := part.intervals(level))
            self._remarked.append(part.remarks(own))
        return intervals

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        names = [part.metric.name for part in self._parts]
        pairs = zip(names, self._remarked, strict=True)
        notes = _merged([(name, text) for name, (own, _) in pairs for text in own], len(names))
        each = [details for _, details in self._remarked]
        details = dict(each[0])
        if len(each) > 1:
            details["variables"] = dict(zip(names, each, strict=True))
        if "active" in details:
            details["active"] = self._active(each)
        if any("collect" in own for own in each):
            collect = max(1, self.next_look - self.n) if self.next_look else 0
            for own in (details, *details.get("variables", {}).values()):
                own["collect"] = collect
        return notes, details

    def _active(self, each: Sequence[Mapping[str, Any]]) -> list[str]:
        """Return the arms that some metric with a goal still needs."""
        pairs = zip(self._parts, each, strict=True)
        judged = [own for part, own in pairs if part.kind._goal.has_precision] or each
        return list(dict.fromkeys(arm for own in judged for arm in own["active"]))

    @property
    def _needed(self) -> int | None:
        return self._decision.needed if self._decision else None

    @property
    def _earliest_look(self) -> int:
        return self._parts[0].kind._earliest_look

    def _next_look(self) -> int:
        return max(self._parts[0].first_look, self._n + next_step(self._n, self._needed))

    def _look(self) -> Decision:
        n, obstacles, excused, stops, final = self.n, [], [], [], list[Interval]()
        for part in self._filled():
            own = self._judge(part)
            if own is None or own.final:
                stops += [(part.metric.name, own.reason)] if own else []
            elif self._is_excused(part):
                excused.append(self._scaled(part, own))
            else:
                obstacles.append(self._scaled(part, own))
            if not obstacles:
                final += (own and own.intervals) or part.intervals(self.spec.level)
        if obstacles or not stops:
            return max(obstacles or excused, key=lambda own: own.needed or math.inf)
        return Decision("stop", n, n, "; ".join(_merged(stops, len(self._parts))), tuple(final))

    def _claim_evidence(self, level: float) -> Iterable[Evidence]:
        own = [part.claim_evidence(level, self._wait(part), self.n) for part in self._filled()]
        intervals = self._worded([item for evidence in own for item in evidence.intervals])
        yield Evidence(intervals, [guard for evidence in own for guard in evidence.guards])

    def _wait(self, part: Part) -> str | None:
        """Return the reason why a part cannot be judged yet, whatever its values."""
        return None

    def _worded(self, intervals: Sequence[Interval]) -> Sequence[Interval]:
        return intervals

    def _judge(self, part: Part) -> Decision | None:
        if self.n and not (part.n or part.doubts) and part.kind._goal.has_precision:
            absent = note("variable-absent", variable="it", _after="", nearest="check its name")
            return Decision("continue", 0, None, absent)
        return part.look(self._distrust)

    def _is_excused(self, part: Part) -> bool:
        """Whether this is an optional variable that has been constant so far."""
        name, optional = part.metric.variables[0], self.spec.optional_variables
        if part.metric.formula or not any(matches(pattern, name) for pattern in optional):
            return False
        return all("constant" in item.codes for item in part.intervals(self.spec.level))

    def _scaled(self, part: Part, own: Decision) -> Decision:
        """Return a part's decision in the counts and the names of the whole stream."""
        needed = own.needed and forecast(own.needed * self.n / max(part.n, 1))
        reason = own.reason if len(self._parts) == 1 else _about(part.metric.name, own.reason)
        return replace(own, n=self.n, needed=needed, reason=reason)

    def _check_change(self, spec: TabularSpec) -> None:
        for part in self._parts:
            if part.metric in spec.metrics:
                part.kind._check_change(spec.part(part.metric))

    def _take_options(self, spec: TabularSpec) -> None:
        old, self.spec, self._goal = {x.metric: x for x in self._parts}, spec, spec.to_goal()
        self._parts = [old.get(metric) or self._new_part(metric) for metric in spec.metrics]
        for part in self._parts:
            part.take_options(spec)

    def _new_part(self, metric: Metric) -> Part:
        """Return a part for a metric that is read from the table. It knows the table's arms."""
        part = Part(self.spec, metric)
        if self.spec.compared and len(groups := np.unique(self._table.groups)):
            arms = Labels(groups.astype(np.int64), self._groups.names)
            part.kind._meet(Batch(len(arms), {self.spec.compared: arms}))
        return part

    def _state(self) -> Snapshot:
        table = self._table.state()
        table.logs["groups"] = self._groups.array
        return Snapshot.holding([table, *(part.state() for part in self._parts)])

    def _load(self, state: Snapshot) -> None:
        table, *parts = state.held()
        self._groups = LabelIndex.of(table.logs.pop("groups"))
        self._table.load(table, self._n if self._kept else 0)
        for part, own in zip(self._parts, parts, strict=True):
            part.load(own)


def _merged(said: Sequence[tuple[str, str]], metrics: int) -> list[str]:
    """Say each text once, after the names of the metrics that said it, unless all did."""
    names: dict[str, list[str]] = {}
    for name, text in said:
        names.setdefault(text, []).append(name)
    return [text if len(of) == metrics else _about(listing(of), text) for text, of in names.items()]


def _about(name: str, text: str) -> Note:
    return Note(text, getattr(text, "code", OTHER)).about(name)
