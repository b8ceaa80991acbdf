"""The accumulator of the grouped kind."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator, Remarks
from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex, Log
from streamci.core.validation import Refusal
from streamci.kinds.grouped.dependence import dependence_within
from streamci.kinds.grouped.interval import quantile_interval
from streamci.kinds.grouped.pool import Pool
from streamci.kinds.grouped.spec import MAX_GROUPS, MAX_VALUES, GroupedSpec
from streamci.numerics.independence import DEPENDENCE_REMEDY
from streamci.results.interval import Decision, Interval
from streamci.stopping import Guard, judge

# The width rests on about 4·√(nV) spacings. With fewer, a run would stop on a chance cluster.
_STOP_INFORMATION = 20


class Grouped(Accumulator[GroupedSpec]):
    """Quantiles of independent values whose distribution differs from group to group.

    The target is the quantile of the groups seen, mixed in the shares seen. Where groups
    differ, the interval is narrower than the one for identically distributed values. For values
    that depend on their predecessors, use ``Series``.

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
    capacity = MAX_VALUES

    @keywords_of(GroupedSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        self._pool = Pool(LabelIndex(), Log(np.int32), Log(np.float64))

    @property
    def screened(self) -> Sequence[str]:  # type: ignore[override]
        # Small groups make new labels common, and far from the limit those need no look.
        return ("group",) if len(self._pool.labels) + self.n - self._n >= MAX_GROUPS else ()

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        rows = self._pool.labels.beyond(batch.labels("group"), MAX_GROUPS)
        return [Refusal(rows, f"group is new, and the limit of {MAX_GROUPS:,} groups is reached")]

    def _absorb(self, batch: Batch) -> None:
        pool = self._pool
        pool.groups.extend(pool.labels.add(batch.labels("group")))
        # Adding zero turns -0.0 into 0.0, which sorting could not tell apart.
        pool.values.extend(batch.numbers("value") + 0.0)

    def _intervals(self, level: float) -> Sequence[Interval]:
        return self._checked([interval for interval, _ in self._quantiles(level, stopping=False)])

    def _quantiles(self, level: float, stopping: bool) -> list[tuple[Interval, float]]:
        return [
            quantile_interval(self._pool, name, probability, level, self.spec.method, stopping)
            for name, probability in self.spec.probabilities.items()
        ]

    def _checked(self, intervals: list[Interval]) -> list[Interval]:
        pool = self._pool
        if not (found := dependence_within(pool.values.array, pool.groups.array)):
            return intervals
        note = f"the values are {found}, but must be independent: {DEPENDENCE_REMEDY}"
        return [
            replace(item, status="unreliable", notes=(note,))
            if item.status != "insufficient"
            else item
            for item in intervals
        ]

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        sizes = self._pool.sizes()
        count, singles, notes = len(sizes), np.count_nonzero(sizes == 1), []
        if count > 1:
            notes = [f"the quantiles are those of the {count:,} groups seen, in the shares seen"]
        if singles > max(1, self._n / 10) and self.spec.method != "iid":
            notes.append(
                f"{singles:,} groups have one value and do not narrow the interval; coarser"
                " groups would"
            )
        notes += self._pool.labels.look_alikes("group")
        largest = sizes.max(initial=0)
        return notes, {"groups": count, "groups_of_one": singles, "largest_group": largest}

    def _look(self) -> Decision:
        found = self._quantiles(self.spec.level, stopping=True)
        guards = (
            Guard(
                _STOP_INFORMATION / variance,
                f"too few values lie near {interval.name} to trust the width of its interval",
            )
            for interval, variance in found
            if variance and self.spec.target(interval.name)
        )
        intervals = self._checked([interval for interval, _ in found])
        return judge(self.spec, self._n, intervals, guards=guards)

    def _state(self) -> Snapshot:
        pool = self._pool
        logs = {"groups": pool.groups.array, "values": pool.values.array}
        return Snapshot(logs={"labels": pool.labels.array, **logs})

    def _load(self, state: Snapshot) -> None:
        labels = LabelIndex.of(state.logs["labels"])
        groups, values = state.logs["groups"], state.logs["values"]
        if groups.dtype != np.int32 or values.dtype != np.float64:
            raise ValueError("its values or groups have the wrong type")
        if not groups.shape == values.shape == (self._n,) or not np.isfinite(values).all():
            raise ValueError("its values do not match its count")
        if groups.min(initial=0) < 0 or groups.max(initial=-1) != len(labels) - 1:
            raise ValueError("its groups do not match its labels")
        self._pool = Pool(labels, Log.of(groups), Log.of(values))
