"""From validated rows to those that the store gets: their sources, variables, weights and times."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.batch import Batch, Labels
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.fields import matches
from streamci.kinds.series.limits import MAX_SOURCES
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.state.lanes import Lanes, lane_of
from streamci.kinds.series.state.rows import Grouping, Rows
from streamci.kinds.series.state.timeline import running_total
from streamci.labels import label_text
from streamci.notes import Note, note
from streamci.numerics.arrays import Ints, Mask

_TURN = ""
"""The column of each row's turn among interleaved sources. No field can have this name."""
_LARGEST = 1e150


class Intake:
    def __init__(self, spec: SeriesSpec, counts_infinite: bool) -> None:
        self._spec, self._counts_infinite = spec, counts_infinite
        self.sources, self.variables = LabelIndex(), LabelIndex(spec.columns)
        self._turns = spec.interleaved or 1
        self._rows_of: dict[str, int] = {}
        """How many rows of each source have come, rejected ones too, modulo the turns."""
        self._budget = spec.budget
        self._most_labels = self._budget.most_variables
        self._may_outgrow = not self._budget.allows(MAX_SOURCES, self._most_labels)
        self.infinite = np.zeros(self._most_labels, np.int64)
        """Above 0 for each variable that has an infinite value."""
        self._waiting_times: dict[int, float] = {}
        """The time of the latest row of each lane that ``is_sure`` has let into the buffer."""
        self.warmup = 0 if spec.warmup == "auto" else spec.warmup
        width, timed = 1 if spec.by else len(self.variables), bool(spec.time_weighted)
        self.lanes = Lanes(width, bool(spec.by), self.warmup, timed, spec.warmup_time)

    @property
    def source_names(self) -> list[str]:
        """The sources by number. Interleaved ones are called by their turn."""
        if not self._spec.interleaved:
            return self.sources.names
        prefixes = [f"{name}/" if at else "" for at, name in enumerate(self.sources.names)]
        return [f"{prefix}{turn}" for prefix in prefixes for turn in range(self._turns)]

    def sources_of(self, batch: Batch) -> Labels:
        """Return the source of each row, under the names of ``source_names``."""
        labels, turns = batch.labels("source"), self._turns
        if not self._spec.interleaved:
            return labels
        # The first label that counts gets no prefix.
        first = self.sources.names[0] if len(self.sources) else labels.names[labels.codes[0]]
        pairs, codes = np.unique(labels.codes * turns + batch.columns[_TURN], return_inverse=True)
        named = ((labels.names[pair // turns], pair % turns) for pair in pairs.tolist())
        return Labels(codes, [f"{name}/" * (name != first) + str(turn) for name, turn in named])

    def with_turns(self, batch: Batch) -> Batch:
        """Number the rows before any is rejected, since a bad row uses up its turn as well."""
        if not self._spec.interleaved:
            return batch
        labels = batch.labels("source")
        grouped, order = Grouping.of(labels.codes, len(batch))
        names = [labels.names[code] for code in grouped.sources.tolist()]
        before = np.array([self._rows_of.get(name, 0) for name in names])
        turns = np.empty(len(batch), np.int64)
        shifts = (before - running_total(grouped.sizes)[:-1]).repeat(grouped.sizes)
        turns[slice(None) if order is None else order] = np.arange(len(batch)) + shifts
        counts = dict(zip(names, ((before + grouped.sizes) % self._turns).tolist(), strict=True))
        for name in (labels.names[code] for code in labels.used().tolist()):
            if name in self._rows_of or len(self._rows_of) < 10 * MAX_SOURCES:
                self._rows_of[name] = counts[name]
        return replace(batch, columns={**batch.columns, _TURN: turns % self._turns})

    def screen(self, batch: Batch) -> Iterator[Refusal]:
        """Each rule sees only the rows that those before it let pass, as single rows would."""
        spec, passed = self._spec, np.ones(len(batch), np.bool_)
        for rule, applies in (
            (self._bad_weights, spec.weight),
            (self._unwanted_labels, spec.by and spec.variables),
            (self._beyond_budget, self._may_outgrow),
            (self._surplus_sources, True),
            (self._surplus_labels, spec.by),
            (self._earlier_times, spec.time_weighted),
        ):
            if applies and passed.any():
                rows, reason = rule(batch if passed.all() else batch[passed])
                refused = np.zeros(len(batch), np.bool_)
                refused[passed] = rows
                passed &= ~refused
                yield Refusal(refused, reason, self._doubt if rule == self._surplus_sources else "")

    @property
    def _doubt(self) -> Note:
        return note("sources-too-many", count=MAX_SOURCES)

    def is_sure(self, row: Mapping[str, Any]) -> bool:
        """Whether ``screen`` will accept a single row, because its labels are known already."""
        spec, source = self._spec, label_text(row.get("source"))
        if source not in self.sources or (spec.weight and not 0 <= row[spec.weight] <= _LARGEST):
            return False
        if spec.by and (label := label_text(row[spec.by])) not in self.variables:
            return False
        if not spec.time_weighted:
            return True
        lane = lane_of(self.sources[source], self.variables[label] if spec.by else None)
        latest = self._waiting_times.get(lane, self.lanes.latest_time(lane))
        # The lane of an interleaved row depends on its turn, which is counted only later.
        if spec.interleaved or row[spec.time_weighted] < latest:
            return False
        self._waiting_times[lane] = row[spec.time_weighted]
        return True

    def needs_screen(self, batch: Batch) -> bool:
        spec, known = self._spec, len(self.sources) + len(batch.labels("source").names)
        has_rules = spec.weighted or bool(spec.by) or self._may_outgrow
        return has_rules or known * self._turns > MAX_SOURCES

    def take(self, batch: Batch) -> Rows:
        spec, values = self._spec, batch.numbers("value")
        labels = self.variables.add(batch.labels(spec.by)) if spec.by else None
        weights = batch.numbers(spec.weight) if spec.weight else None
        times = batch.numbers(spec.time_weighted) if spec.time_weighted else None
        sources = self._source_numbers(batch, self.sources)
        rows = Rows(values[:, None] if values.ndim == 1 else values, sources, weights, labels)
        rows = self.lanes.take(rows, times)
        self._waiting_times.clear()
        if not self._counts_infinite:
            return rows
        if np.isfinite(rows.values).all():
            return replace(rows, is_whole=True)
        places, columns = np.nonzero(np.isinf(rows.values))
        np.add.at(self.infinite, columns if rows.labels is None else rows.labels[places], 1)
        return rows

    def state(self) -> Snapshot:
        logs = {"source_names": self.sources.array}
        logs |= {"variable_names": self.variables.array} if self._spec.by else {}
        arrays = {**self.lanes.arrays(), "infinite": self.infinite}
        return Snapshot({"turns": self._rows_of}, arrays, logs)

    def load(self, state: Snapshot, n: int) -> None:
        self.sources = LabelIndex.of(state.logs["source_names"])
        if self._spec.by:
            declared, self.variables = self.variables, LabelIndex.of(state.logs["variable_names"])
            if self.variables.names[: len(declared)] != declared.names:
                raise ValueError("its variables are not those of its spec")
        self.lanes.load(state.arrays, n, len(self.sources) * self._turns)
        infinite = state.arrays["infinite"]
        size, most = len(self.variables), n if self._counts_infinite else 0
        if infinite[:size].shape != (size,) or ((infinite < 0) | (infinite > most)).any():
            raise ValueError("its infinite values do not match its count")
        self.infinite[:size] = infinite[:size]
        self._rows_of = {str(name): int(count) for name, count in state.meta["turns"].items()}

    def _source_numbers(self, batch: Batch, index: LabelIndex) -> Any:
        labels = batch.labels("source")
        numbers: Ints | int
        if len(labels.names) == 1:
            if labels.names[0] not in index:
                index.add(labels[:1])
            numbers = index[labels.names[0]]
        else:
            numbers = index.add(labels)
        return numbers * self._turns + batch.columns[_TURN] if self._spec.interleaved else numbers

    def _bad_weights(self, batch: Batch) -> tuple[Mask, str]:
        weights = batch.numbers(str(self._spec.weight))
        reason = f"{self._spec.weight} is negative, or above {_LARGEST:g}; a weight is 0 or more"
        return (weights < 0) | (weights > _LARGEST), reason

    def _unwanted_labels(self, batch: Batch) -> tuple[Mask, str]:
        labels, patterns = batch.labels(str(self._spec.by)), self._spec.variables
        is_unwanted = [
            name not in self.variables and not any(matches(item, name) for item in patterns)
            for name in labels.names
        ]
        return np.array(is_unwanted)[labels.codes], f"{self._spec.by} is not among the variables"

    def _beyond_budget(self, batch: Batch) -> tuple[Mask, str]:
        by = self._spec.by
        reason = (
            f"{f'source or {by}' if by else 'source'} is new, and with it sources times variables"
            f" would take over {self._budget.limit:,} MB; start again with fewer variables, or a"
            " higher --max-state"
        )
        own, labels = batch.labels("source"), batch.labels(by) if by else None
        return self._budget.beyond(self.sources, own, self.variables, labels), reason

    def _surplus_sources(self, batch: Batch) -> tuple[Mask, str]:
        reason = f"source is new, and the stream already has its limit of {MAX_SOURCES} sources"
        return self.sources.beyond(batch.labels("source"), MAX_SOURCES // self._turns), reason

    def _surplus_labels(self, batch: Batch) -> tuple[Mask, str]:
        by, limit = str(self._spec.by), self._most_labels
        reason = (
            f"{by} is new, and the stream already has its limit of {limit:,} variables; select"
            " fewer with --variable or --where"
        )
        return self.variables.beyond(batch.labels(by), limit), reason

    def _earlier_times(self, batch: Batch) -> tuple[Mask, str]:
        by, field = self._spec.by, str(self._spec.time_weighted)
        sources = _numbers_to_be(self.sources, batch.labels("source")) * self._turns
        sources += batch.columns.get(_TURN, 0)
        labels = _numbers_to_be(self.variables, batch.labels(by)) if by else None
        times = batch.numbers(field)
        reason = f"{field} runs backwards: it is before that of an earlier row of its source"
        return times < self.lanes.latest_times(lane_of(sources, labels), times), reason


def _numbers_to_be(index: LabelIndex, labels: Labels) -> Ints:
    """Return the number that each row's label has in ``index``, or a free one if it is new."""
    numbers, used = index.find(labels.names), labels.used()
    new = used[numbers[used] < 0]
    numbers[new] = len(index) + np.arange(len(new))
    return numbers[labels.codes]
