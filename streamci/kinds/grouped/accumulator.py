"""The accumulator of the grouped kind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch, Labels
from streamci.core.buffer import BUFFER_ROWS
from streamci.core.keywords import keywords_of
from streamci.core.kind import Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.goal import Evidence, Guard
from streamci.kinds.grouped.arrivals import burstiness, is_by_design
from streamci.kinds.grouped.block import Block
from streamci.kinds.grouped.dependence import dependence_within
from streamci.kinds.grouped.interval import Quantile
from streamci.kinds.grouped.pool import Pool
from streamci.kinds.grouped.spec import MAX_GROUPS, GroupedSpec
from streamci.labels import label_text
from streamci.notes import note
from streamci.numerics.independence import dependence_notes
from streamci.results.interval import Interval
from streamci.stopping import reach_with_ties

# The width rests on about 4·√(nV) spacings. With fewer, a run would stop on a chance cluster.
# benchmarks.coverage.grouped measures the coverage at the stop.
_STOP_INFORMATION = 20


class Grouped(Accumulator[GroupedSpec]):
    """Quantiles of independent values that come from different groups, such as hosts.

    An observation is a ``value`` and its ``group``. If you decide how many values each group gives,
    the differences between the groups add no uncertainty, and the interval is narrower than the
    usual one. The quantile is then that of these groups in these shares, and says nothing about
    other groups. For values that depend on their predecessors, use ``Series``.

    >>> host = np.arange(4000) % 20
    >>> latency = 10 * host + np.random.default_rng(1).exponential(20, 4000)
    >>> grouped = Grouped(stats=["quantile:0.5", "quantile:0.95"])
    >>> grouped.update_many(group=host, value=latency)
    >>> median = grouped.report()["quantile:0.5"]
    >>> median.status, median.details["iid_low"] < median.low < 115 < median.high
    ('ok', True)

    Reference: Einmahl and He, "Tighter confidence intervals for quantiles of heterogeneous data".
    """

    spec_class = GroupedSpec
    state_version = 2

    @keywords_of(GroupedSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        self._pool = Pool(list(self.spec.probabilities.values()))

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        known = self._pool.labels
        return len(known) + BUFFER_ROWS <= MAX_GROUPS or label_text(row["group"]) in known

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        rows = self._pool.labels.beyond(batch.labels("group"), MAX_GROUPS)
        return [Refusal(rows, f"group is new, and the limit of {MAX_GROUPS:,} groups is reached")]

    def _absorb(self, batch: Batch) -> None:
        # Adding zero turns -0.0 into 0.0, which sorting could not tell apart.
        self._pool.add(batch.labels("group"), batch.numbers("value") + 0.0)

    def _intervals(self, level: float) -> Sequence[Interval]:
        return [interval for interval, _ in self._quantiles(level, stopping=False)]

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        return self._intervals(level)

    def _quantiles(self, level: float, stopping: bool) -> list[tuple[Interval, float]]:
        pool, spec, dispersion = self._pool, self.spec, self._dispersion()
        each = (Quantile(pool, spec, *own, level, dispersion) for own in spec.probabilities.items())
        found = [
            one.for_stop(self._goal.target(one.name)) if stopping else one.interval(stopping=False)
            for one in each
        ]
        if not (notes := tuple(dependence_notes("the values", dependence_within(pool.windows())))):
            return found
        return [
            (item, variance)
            if item.status == "insufficient"
            else (replace(item, status="unreliable", notes=notes), variance)
            for item, variance in found
        ]

    def _dispersion(self) -> float:
        """Return the variance of the groups' sizes over that of independent draws, 0 if fixed."""
        spec, pool = self.spec, self._pool
        if spec.method == "iid" or spec.sizes == "fixed" or len(pool.labels) < 2:
            return 0.0
        latest = windows[0][1] if (windows := pool.windows()) else pool.block.groups.array
        if spec.sizes == "auto" and is_by_design(latest, pool.sizes()):
            return 0.0
        return burstiness(latest)

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        sizes = self._pool.sizes()
        count, singles, notes = len(sizes), np.count_nonzero(sizes == 1), []
        if is_random := bool(self._dispersion()):
            cause = "the labels arrive as if drawn at random, so " * (self.spec.sizes == "auto")
            notes = [note("sizes-random", count=count, _cause=cause)]
        elif count > 1:
            is_pooled = self.spec.method == "iid"
            notes = [note("groups-pooled" if is_pooled else "sizes-fixed", count=count)]
        if singles > max(1, self._n / 10) and self.spec.method != "iid" and not is_random:
            notes.append(note("groups-of-one", count=singles))
        notes += self._pool.labels.look_alikes("group")
        largest = sizes.max(initial=0)
        return notes, {"groups": count, "groups_of_one": singles, "largest_group": largest}

    def _evidence(self) -> Iterable[Evidence]:
        found = self._quantiles(self.spec.level, stopping=not self.spec.anytime)
        guards = (
            Guard(
                _STOP_INFORMATION / variance,
                f"too few values lie near {interval.name} to trust the width of its interval",
                holder=interval.name,
            )
            for interval, variance in found
            if variance and self._goal.target(interval.name)
        )
        yield Evidence([interval for interval, _ in found], guards, reach_with_ties)

    def _state(self) -> Snapshot:
        return self._pool.state()

    def _load(self, state: Snapshot) -> None:
        self._pool.load(state, self._n)

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        """Format 1 kept every value."""
        pool = Pool(list(self.spec.probabilities.values()))
        names = LabelIndex.of(state.logs["labels"]).names
        block = Block.of(state.logs["groups"], state.logs["values"], self._n, len(names))
        pool.add(Labels(block.groups.array, names), block.values.array)
        return pool.state()
