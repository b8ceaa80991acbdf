"""All that a grouped stream knows: a summary of earlier values, and the latest as they came."""

import math
from bisect import bisect_left
from collections.abc import Hashable, Sequence

import numpy as np

from streamci.core.batch import Labels
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.kinds.grouped.block import Block
from streamci.kinds.grouped.formulas import count_variance
from streamci.kinds.grouped.runs import Groups
from streamci.kinds.grouped.spec import BLOCK, MAX_KEPT
from streamci.kinds.grouped.summary import Summary
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.independence import EXCERPT_SIZE, Excerpt
from streamci.numerics.ranks import LEAST, MOST, VALUE

# A block waits for this many values a group, because one alone in its block tells nothing of V.
_VALUES_PER_GROUP = 8


class Pool:
    """Order statistics and V of all the values, exact until the first block is summarised."""

    def __init__(self, probabilities: Sequence[float]) -> None:
        self.labels, self.block, self._summary = LabelIndex(), Block(), Summary()
        self._probabilities = probabilities
        self._earlier_sizes: Ints = np.zeros(0, np.int64)
        self._excerpts = Excerpt(), Excerpt()

    def __len__(self) -> int:
        return len(self._summary) + len(self.block)

    def add(self, labels: Labels, values: Floats) -> None:
        groups = self.labels.add(labels)
        for cut in range(-(len(self.block) % BLOCK), len(values), BLOCK):
            rows = slice(max(cut, 0), cut + BLOCK)
            self.block.add(groups[rows], values[rows])
            if len(self.block) % BLOCK == 0:
                # Labels of later rows are numbered already, and must not count yet.
                sizes = np.trim_zeros(self.sizes(), "b")
                if len(self.block) >= min(MAX_KEPT, _VALUES_PER_GROUP * len(sizes)):
                    self._summarise(sizes)

    def sizes(self) -> Ints:
        """Return the size of each group."""
        sizes = np.zeros(len(self.labels), np.int64)
        for part in (self._earlier_sizes, self.block.sizes()):
            sizes[: len(part)] += part
        return sizes

    def select(self, rank: int, side: int = 0) -> float:
        """Return the value at ``rank``, or by the sign of ``side`` a bound below or above it."""
        table, runs = self._summary.table, self.block.sorted

        def earlier(at: int) -> int:
            return int((table[LEAST, at] * (1 + side) + table[MOST, at] * (1 - side)) // 2)

        columns = range(table.shape[1])
        at = bisect_left(columns, rank, key=lambda at: earlier(at) + runs.count(table[VALUE, at]))
        found = float(table[VALUE, at]) if at in columns else math.inf
        if at and (rest := rank - earlier(at - 1)) <= len(runs):
            return min(found, runs.select(rest))
        return found

    def ranks(self, value: float) -> tuple[int, int]:
        """Return how many values at most are below ``value``, and at least are at or below it."""
        runs, before = self.block.sorted, math.nextafter(value, -math.inf)
        below = self._summary.at(before)[MOST] + runs.count(before) if before < value else 0
        return int(below), int(self._summary.at(value)[LEAST] + runs.count(value))

    def variance(self, limit: float, probability: float, key: Hashable) -> float:
        """Return V at ``limit``. Calls with the same ``key`` should have similar limits."""
        latest = count_variance(self.block.sizes(), self.block.at_most(limit, key), probability)
        return (latest + self._summary.count_variance(limit, probability)) / len(self)

    def windows(self) -> list[tuple[Floats, Groups]]:
        """Return values and their groups to check, the latest first."""
        values, groups = (
            excerpt.windows(log.array, EXCERPT_SIZE)
            for excerpt, log in zip(
                self._excerpts, (self.block.values, self.block.groups), strict=True
            )
        )
        return [(a, b.astype(np.int32)) for a, b in zip(values, groups, strict=True)]

    def state(self) -> Snapshot:
        logs = {
            "groups": self.block.groups.array,
            "values": self.block.values.array,
            "summary": self._summary.table,
            "sizes": self._earlier_sizes,
            **self._excerpts[0].arrays("values"),
            **self._excerpts[1].arrays("groups"),
        }
        # These change only when a block is summarised, and then start anew under other names.
        count = len(self._summary)
        logs = {f"{name}@{count}": log for name, log in logs.items()}
        return Snapshot({"summarised": count}, logs={"labels": self.labels.array, **logs})

    def load(self, state: Snapshot, n: int) -> None:
        """Take over a result of ``state`` that holds ``n`` values."""
        count = int(state.meta["summarised"])
        logs = {name.removesuffix(f"@{count}"): log for name, log in state.logs.items()}
        self.labels, self._summary = LabelIndex.of(logs["labels"]), Summary.of(logs["summary"])
        self.block = Block.of(logs["groups"], logs["values"], n - count, len(self.labels))
        self._earlier_sizes = logs["sizes"].astype(np.int64)
        self._excerpts = Excerpt.of(logs, "values", count), Excerpt.of(logs, "groups", count)
        if not len(self._summary) == self._earlier_sizes.sum() == count or not self.sizes().all():
            raise ValueError("its summary does not match its count or its labels")

    def _summarise(self, sizes: Ints) -> None:
        values, groups = self.block.values.array, self.block.groups.array
        self._summary = self._summary.after(values, groups, self._probabilities)
        self._excerpts = self._excerpts[0].after(values), self._excerpts[1].after(groups)
        self._earlier_sizes, self.block = sizes, Block()
