"""What is kept of a series: the rows while they are few, and then a summary of each block."""

import numpy as np

from streamci.core.storage import Log
from streamci.kinds.series.limits import MAX_SOURCES
from streamci.kinds.series.state.blocks import Arrays, Blocks
from streamci.kinds.series.state.lanes import lane_of
from streamci.kinds.series.state.panel import BlockPanel, Panel, ValuePanel
from streamci.kinds.series.state.retention import Retention
from streamci.kinds.series.state.rows import Rows, equal_rows
from streamci.kinds.series.state.timeline import Timeline
from streamci.numerics.arrays import Floats, Ints

# Numbers that are summed in one go, few enough to stay in the processor's cache meanwhile.
_PART_NUMBERS = 1 << 18
# Small chunks wait until they are so many numbers, since each go has a fixed cost.
_WAITING_NUMBERS = 1 << 14
_RECENT_ROWS = 3000
_RECENT_VARIABLES = 8


class Store:
    """Holds the rows that count. Its form changes at fixed counts, whatever the chunking."""

    def __init__(self, retention: Retention) -> None:
        self.n = 0
        self._gone = 0
        """The rows that were taken out of the blocks. They keep their places there."""
        self._retention, self._exact_rows = retention, retention.exact_rows
        self._blocks: Blocks | None = None
        self._last_values, self._last_source = np.zeros((0, 0)), -1
        self._waiting: list[Rows] = []
        self._waiting_numbers = 0
        self._logs = {"values": Log(np.float64, retention.width), "sources": Log(np.uint16)}
        self._logs |= {"weights": Log(np.float64)} if retention.weighted else {}
        self._logs |= {"labels": Log(np.uint16)} if retention.labelled else {}

    @property
    def is_exact(self) -> bool:
        return self._blocks is None

    def add(self, rows: Rows) -> None:
        start = 0 if self._blocks else min(len(rows), max(0, self._exact_rows - self.n))
        if start:
            self._keep(rows if start == len(rows) else rows[:start])
        if start < len(rows):
            rows, self.n = rows[start:] if start else rows, self.n + len(rows) - start
            is_small = self._waiting_numbers + rows.values.size < _WAITING_NUMBERS
            if is_small and self._blocks:
                self._waiting.append(rows.copy())
                self._waiting_numbers += rows.values.size
            else:
                self._summarise(rows)

    @np.errstate(all="ignore")
    def _summarise(self, *newest: Rows) -> None:
        """Add the waiting rows, and then ``newest``, to the blocks."""
        parts = [*([Rows.joined(self._waiting)] if self._waiting else []), *newest]
        self._waiting, self._waiting_numbers = [], 0
        n = self.n + self._gone - sum(map(len, parts))
        for rows in parts:
            blocks, start = self._blocks or self._form_blocks(), 0
            while start < len(rows):
                size = min(
                    blocks.room(n), len(rows) - start, _PART_NUMBERS // self._retention.width
                )
                blocks.add(rows if size == len(rows) else rows[start : start + size])
                n, start = n + size, start + size
                blocks.reach(n)

    def panels(self) -> tuple[Timeline, list[Panel]]:
        """Return the timeline of all rows, and every variable that has a value in some panel."""
        self._summarise()
        if (blocks := self._blocks) is None:
            grouped, dense_parts = self._kept().dense_parts()
            return Timeline.of_values(grouped), list(map(ValuePanel, dense_parts))
        timeline, order = blocks.timeline()
        if blocks.present is None:
            return timeline, [BlockPanel(blocks, np.arange(len(blocks.sketches)), timeline, order)]
        present = np.ascontiguousarray(blocks.present[: blocks.layout.rows][order].T)
        rows, panels = np.arange(blocks.layout.rows)[order], list[Panel]()
        for columns in equal_rows(present):
            if len(cells := np.flatnonzero(counts := present[columns[0]])):
                own = timeline.among(cells, counts[cells])
                panels.append(BlockPanel(blocks, columns, own, rows[cells], cells))
        return timeline, panels

    @np.errstate(all="ignore")
    def cut(self, amounts: Floats, by_weight: bool = False) -> None:
        """Take out the first ``amounts[s]`` rows of each source s, or that much of its weight.

        In long format each variable loses that amount. Blocks can only go whole.
        """
        self._summarise()
        if self._blocks:
            self._blocks.cut(amounts, by_weight)
            assert self._blocks.gone is not None
            gone = int(self._blocks.gone.sum())
            self.n, self._gone = self.n + self._gone - gone, gone
            if self._last_source >= 0 and amounts[self._last_source] == np.inf:
                self._last_values = np.zeros((0, 0))
        elif self.n:
            columns = {name: log.array for name, log in self._logs.items()}
            sources, labels = columns["sources"].astype(np.int64), columns.get("labels")
            lanes = lane_of(sources, None if labels is None else labels.astype(np.int64))
            sizes = columns["weights"] if by_weight else np.ones(self.n)
            left = _totals_within(lanes, sizes) - amounts[sources]
            columns |= {"weights": np.minimum(sizes, left)} if by_weight else {}
            self._logs = {name: Log.of(column[left > 0]) for name, column in columns.items()}
            self.n = int(np.count_nonzero(left > 0))

    def coarse_levels(self) -> list[float]:
        return self._blocks.coarse_levels() if self._blocks else []

    def narrow(self, retention: Retention) -> None:
        """Get ready to be saved, and loaded by a store that keeps ``retention``."""
        self._summarise()
        if self._blocks:
            self._blocks.narrow(retention)

    def lengths(self) -> Ints | None:
        """Return the rows of each source, if blocks have been emptied."""
        if not (self._blocks and self._gone):
            return None
        self._summarise()
        lengths, timeline = np.zeros(MAX_SOURCES, np.int64), self._blocks.timeline()[0]
        lengths[timeline.sources] = timeline.lengths
        return lengths

    def recent(self, count: int) -> Floats:
        """Return a few variables' last values of the longest source, in the first ``count`` rows.

        They have a row each, with NaN for a gap.
        """
        if self._blocks:
            return self._last_values
        rows = self._kept()[:count]
        kept: slice | Ints = slice(None)
        if not isinstance(rows.sources, int):
            kept = np.flatnonzero(rows.sources == np.bincount(rows.sources).argmax())
        if rows.labels is None:
            values = rows.values[:, :: -(-self._retention.width // _RECENT_VARIABLES)]
            return values[kept][-_RECENT_ROWS:].T.copy()
        labels, values = rows.labels[kept], rows.values[kept, 0]
        commonest = np.argsort(-np.bincount(labels), kind="stable")[:_RECENT_VARIABLES]
        series = [values[labels == label][-_RECENT_ROWS:] for label in commonest]
        return np.array([np.append(np.full(len(series[0]) - len(x), np.nan), x) for x in series])

    def arrays(self) -> Arrays:
        self._summarise()
        if self._blocks:
            recent = {"recent": self._last_values, "recent-source": np.array([self._last_source])}
            return self._blocks.arrays() | recent
        return {name: log.array for name, log in self._logs.items()}

    def load(self, arrays: Arrays, n: int, sources: int, variables: int) -> None:
        """Take over the result of ``arrays``, or raise ValueError if it cannot be one."""
        self.n, self._gone = n, int(np.sum(arrays.get("gone", 0)))
        if n + self._gone > self._exact_rows:
            self._blocks = Blocks(self._retention)
            self._blocks.load(arrays, n + self._gone, sources, variables)
            (self._last_source,) = arrays.get("recent-source", np.array([-1])).tolist()
            self._last_values = np.asarray(arrays["recent"], np.float64)
            if self._last_source >= sources:
                raise ValueError("recent is of no source")
            if self._last_values.ndim != 2 or (
                self._last_values.shape[1] and not len(self._last_values)
            ):
                raise ValueError("recent has the wrong shape")
            return
        for name, model in self.arrays().items():
            if (arrays[name].dtype, arrays[name].shape) != (model.dtype, (n, *model.shape[1:])):
                raise ValueError(f"{name} has the wrong type or shape")
            self._logs[name] = Log.of(arrays[name])
        for name, limit in (("sources", sources), ("labels", variables)):
            if name in self._logs and (arrays[name] >= limit).any():
                raise ValueError(f"its rows do not match its {name}")

    def _keep(self, rows: Rows) -> None:
        self.n += len(rows)
        for name, log in self._logs.items():
            column = getattr(rows, name)
            log.extend(np.full(len(rows), column, np.uint16) if isinstance(column, int) else column)

    def _kept(self) -> Rows:
        columns = {name: log.array for name, log in self._logs.items()}
        sources = columns.pop("sources")
        is_single = sources.min() == sources.max()
        weights, labels = columns.get("weights"), columns.get("labels")
        return Rows(columns["values"], int(sources[0]) if is_single else sources, weights, labels)

    def _form_blocks(self) -> Blocks:
        self._last_values = self.recent(self._exact_rows)
        self._last_source = int(np.bincount(self._logs["sources"].array).argmax())
        self._blocks = blocks = Blocks(self._retention)
        blocks.add(self._kept(), are_first=True)
        blocks.reach(self._exact_rows)
        self._logs = {}
        return blocks


def _totals_within(lanes: Ints, sizes: Floats) -> Floats:
    """Return, for each row, the sum of its size and of those before it in its lane."""
    order = lanes.argsort(kind="stable")
    totals = np.empty(len(lanes))
    for rows in np.split(order, np.flatnonzero(np.diff(lanes[order])) + 1):
        totals[rows] = sizes[rows].cumsum()
    return totals
