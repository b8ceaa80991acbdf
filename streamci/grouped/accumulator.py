"""The accumulator of the grouped kind."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.accumulator import Accumulator
from streamci.batch import Batch
from streamci.grouped.dependence import dependence_within
from streamci.grouped.interval import quantile_interval
from streamci.grouped.pool import Pool
from streamci.grouped.spec import MAX_GROUPS, MAX_VALUES, GroupedSpec
from streamci.independence import DEPENDENCE_REMEDY
from streamci.report import Decision, Interval
from streamci.snapshot import Snapshot
from streamci.stopping import judge, next_look
from streamci.storage import LabelIndex, Log
from streamci.validation import Refusal, label_text

_FIRST_LOOK = 100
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

    def _start(self) -> None:
        self._pool = Pool(LabelIndex(), Log(np.int32), Log(np.float64))

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        rows = self._pool.labels.beyond(batch.labels("group"), MAX_GROUPS)
        return [Refusal(rows, f"group is new, and the limit of {MAX_GROUPS:,} groups is reached")]

    def _admits(self, row: Mapping[str, Any]) -> bool:
        labels, buffered = self._pool.labels, self.n - self._n
        return len(labels) + buffered < MAX_GROUPS or label_text(row["group"]) in labels

    def _absorb(self, batch: Batch) -> None:
        pool = self._pool
        pool.groups.extend(pool.labels.add(batch.labels("group")))
        # Adding zero turns -0.0 into 0.0, which sorting could not tell apart.
        pool.values.extend(batch.numbers("value") + 0.0)

    def _intervals(self, level: float, stopping: bool = False) -> Sequence[Interval]:
        pool = self._pool
        intervals = [
            quantile_interval(pool, name, probability, level, self.spec.method, stopping)
            for name, probability in self.spec.probabilities.items()
        ]
        if not (found := dependence_within(pool.values.array, pool.groups.array)):
            return intervals
        note = f"the values are {found}, but must be independent: {DEPENDENCE_REMEDY}"
        return [
            replace(item, status="unreliable", notes=(note,))
            if item.status != "insufficient"
            else item
            for item in intervals
        ]

    def _details(self, level: float) -> Mapping[str, Any]:
        sizes = self._pool.sizes()
        return {
            "groups": len(sizes),
            "groups_of_one": np.count_nonzero(sizes == 1),
            "largest_group": sizes.max(initial=0),
        }

    def _notes(self) -> Sequence[str]:
        sizes = self._pool.sizes()
        if len(sizes) < 2:
            return ()
        notes = [f"the quantiles are those of the {len(sizes):,} groups seen, in the shares seen"]
        singles = np.count_nonzero(sizes == 1)
        if singles > max(1, self._n / 10) and self.spec.method != "iid":
            notes.append(
                f"{singles:,} groups have one value and do not narrow the interval; coarser"
                " groups would"
            )
        return notes

    def _next_look(self) -> int:
        return next_look(self._n, max(_FIRST_LOOK, self.spec.min_n or 0))

    def _look(self) -> Decision:
        n, spec = self._n, self.spec
        intervals = self._intervals(spec.level, stopping=True)
        decision = judge(spec, n, intervals)
        if not decision.final:
            return decision
        targeted = (item for item in intervals if spec.target(item.name))
        weakest = min(targeted, key=lambda item: item.details["variance"])
        needed = math.ceil(_STOP_INFORMATION / weakest.details["variance"])
        if needed <= n:
            return decision
        reason = f"too few values lie near {weakest.name} to trust the width of its interval"
        return Decision("continue", n, needed, reason)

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
