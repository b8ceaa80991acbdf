"""The accumulator of the grouped kind."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator, Remarks
from streamci.core.batch import Batch, Labels
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.kinds.grouped.arrivals import burstiness, is_by_design
from streamci.kinds.grouped.block import Block
from streamci.kinds.grouped.dependence import dependence_within
from streamci.kinds.grouped.interval import Quantile
from streamci.kinds.grouped.pool import Pool
from streamci.kinds.grouped.spec import MAX_GROUPS, GroupedSpec
from streamci.numerics.independence import DEPENDENCE_REMEDY
from streamci.results.interval import Decision, Interval
from streamci.stopping import Guard, judge, reach_with_ties

# The width rests on about 4·√(nV) spacings. With fewer, a run would stop on a chance cluster.
_STOP_INFORMATION = 20


class Grouped(Accumulator[GroupedSpec]):
    """Quantiles of independent values whose distribution differs from group to group.

    Where the groups' sizes are set by design, the target is the quantile of the groups seen, mixed
    in the shares seen, and the interval is narrower than the one for identically distributed
    values. For values that depend on their predecessors, use ``Series``.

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

    @property
    def screened(self) -> Sequence[str]:  # type: ignore[override]
        # Small groups make new labels common, and far from the limit those need no look.
        return ("group",) if len(self._pool.labels) + self.n - self._n >= MAX_GROUPS else ()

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
        found = [
            Quantile(pool, spec, name, probability, level, dispersion).interval(stopping)
            for name, probability in spec.probabilities.items()
        ]
        if not (fault := dependence_within(pool.windows())):
            return found
        notes = (f"the values are {fault}, but must be independent: {DEPENDENCE_REMEDY}",)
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
            notes = [f"{cause}the quantiles are those of all the traffic to the {count:,} groups"]
        elif count > 1:
            notes = [
                f"the quantiles are those of the {count:,} groups seen, in the shares seen; if"
                " chance sets the shares, give --sizes random"
            ]
            if self.spec.method == "iid":
                notes = [f"the values of the {count:,} groups are taken as one sample"]
        if singles > max(1, self._n / 10) and self.spec.method != "iid" and not is_random:
            notes.append(
                f"{singles:,} groups have one value and do not narrow the interval; coarser"
                " groups would"
            )
        notes += self._pool.labels.look_alikes("group")
        largest = sizes.max(initial=0)
        return notes, {"groups": count, "groups_of_one": singles, "largest_group": largest}

    def _look(self) -> Decision:
        found = self._quantiles(self.spec.level, stopping=not self.spec.anytime)
        guards = (
            Guard(
                _STOP_INFORMATION / variance,
                f"too few values lie near {interval.name} to trust the width of its interval",
            )
            for interval, variance in found
            if variance and self.spec.target(interval.name)
        )
        intervals = [interval for interval, _ in found]
        return judge(self.spec, self._n, intervals, reach_with_ties, guards)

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
