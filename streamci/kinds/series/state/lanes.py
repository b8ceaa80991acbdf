"""What a row's place in its source decides: whether it is warm-up, and for how long it holds."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.limits import MAX_LABELS, MAX_SOURCES
from streamci.kinds.series.state.rows import Grouping, Rows
from streamci.kinds.series.state.timeline import running_total
from streamci.numerics.arrays import Floats, Ints

_TIME, _WEIGHT, _ORIGIN, _VALUES = range(4)
"""The columns of a lane's last row, with the time of its first."""


def lane_of(sources: Any, labels: Any) -> Any:
    """Number the lanes: a lane is a source, or in long format one variable of a source."""
    return sources if labels is None else labels * MAX_SOURCES + sources


class Lanes:
    """Counts each lane's rows, drops its first ``warmup``, and turns times into weights."""

    def __init__(
        self, width: int, labelled: bool, warmup: int, timed: bool, warmup_time: float
    ) -> None:
        self._warmup, self._timed, self._warmup_time = warmup, timed, warmup_time
        count = MAX_SOURCES * (MAX_LABELS if labelled else 1)
        # The system gives these memory only where they are written to.
        self.seen = np.zeros(count, np.int64)
        self._last = np.zeros((count if timed else 0, _VALUES + width))

    def latest_time(self, lane: int) -> float:
        return float(self._last[lane, _TIME]) if self.seen[lane] else -np.inf

    def latest_times(self, lanes: Ints, times: Floats) -> Floats:
        """Return, for each row, the latest time of its lane before it, or -inf."""
        grouped, order = Grouping.of(lanes, len(lanes))
        order = np.arange(len(lanes)) if order is None else order
        stored = np.where(
            self.seen[grouped.sources] > 0, self._last[grouped.sources, _TIME], -np.inf
        )
        latest = np.empty(len(lanes))
        for rows, first in zip(np.split(order, grouped.sizes.cumsum()[:-1]), stored, strict=True):
            latest[rows] = np.maximum.accumulate(np.append(first, times[rows[:-1]]))
        return latest

    def take(self, rows: Rows, times: Floats | None) -> Rows:
        """Return the rows that count. With ``times``, each comes when its lane's next arrives."""
        lanes, size = lane_of(rows.sources, rows.labels), len(rows)
        if isinstance(lanes, int) and times is None:
            owed = self._warmup - int(self.seen[lanes])
            self.seen[lanes] += size
            rows = rows[owed:] if owed > 0 else rows
        elif times is None and not self._warmup:
            counts = np.bincount(lanes)
            self.seen[: len(counts)] += counts
        else:
            grouped, order = Grouping.of(lanes, size)
            order = np.arange(size) if order is None else order
            starts, seen = running_total(grouped.sizes), self.seen[grouped.sources]
            is_kept = np.empty(size, np.bool_)
            is_kept[order] = np.arange(size) >= (starts[:-1] + self._warmup - seen).repeat(
                grouped.sizes
            )
            if times is None:
                rows = rows if is_kept.all() else rows[is_kept]
            else:
                weights = is_kept * (1.0 if rows.weights is None else rows.weights)
                table = np.column_stack([times, weights, times, rows.values])
                rows = replace(rows, **self._held(table, grouped, order))
            self.seen[grouped.sources] += grouped.sizes
        return rows if rows.weights is None or rows.weights.all() else rows[rows.weights > 0]

    def _held(self, table: Floats, grouped: Grouping, order: Ints) -> dict[str, Any]:
        """Return the values and the weights of the rows that those of ``table`` bring to an end."""
        starts, last = running_total(grouped.sizes), self._last[grouped.sources]
        firsts = order[starts[:-1]]
        is_known = self.seen[grouped.sources] > 0
        origins = np.where(is_known, last[:, _ORIGIN], table[firsts, _TIME])
        table[order, _ORIGIN] = origins.repeat(grouped.sizes)
        if np.isnan(table).any():
            _fill_gaps(table, order, starts[:-1], np.where(is_known[:, None], last, np.nan))
        before = np.empty_like(table)
        before[order[1:]], before[firsts] = table[order[:-1]], last
        self._last[grouped.sources] = table[order[starts[1:] - 1]]
        begins = np.maximum(before[:, _TIME], table[:, _ORIGIN] + self._warmup_time)
        spans = np.maximum(0, table[:, _TIME] - begins)
        return {"values": before[:, _VALUES:], "weights": before[:, _WEIGHT] * spans}

    def forget(self, source: int) -> int:
        """Forget a source's lanes, and return how many rows they had."""
        rows = int(self.seen[source::MAX_SOURCES].sum())
        self.seen[source::MAX_SOURCES] = 0
        return rows

    def raise_warmup(self, warmup: int) -> None:
        """Let a row that waits for its end count for nothing, if it is now in the warm-up."""
        if self._timed:
            lanes = np.flatnonzero(self.seen)
            self._last[lanes[self.seen[lanes] <= warmup], _WEIGHT] = 0

    def by_source(self) -> Ints:
        rows: Ints = self.seen.reshape(-1, MAX_SOURCES).sum(axis=0)
        return rows

    def warmup_by_source(self) -> Ints:
        dropped: Ints = np.minimum(self.seen, self._warmup).reshape(-1, MAX_SOURCES).sum(axis=0)
        return dropped

    def arrays(self) -> dict[str, NDArray[Any]]:
        lanes = np.flatnonzero(self.seen)
        held = {"held": self._last[lanes]} if self._timed else {}
        return {"lanes": lanes, "seen": self.seen[lanes], **held}

    def load(self, arrays: dict[str, NDArray[Any]], n: int, sources: int) -> None:
        lanes, seen = arrays["lanes"], arrays["seen"]
        is_known = (lanes >= 0) & (lanes % MAX_SOURCES < sources)
        if lanes.shape != seen.shape or seen.sum() != n or not (is_known & (seen > 0)).all():
            raise ValueError("its sources do not match its count")
        self.seen[lanes] = seen
        if self._timed:
            self._last[lanes] = arrays["held"].reshape(len(lanes), self._last.shape[1])


def _fill_gaps(table: Floats, order: Ints, starts: Ints, last: Floats) -> None:
    """Let a value hold on through the gaps that follow it in its lane, as it would alone."""
    ordered = table[order]
    ordered[starts] = np.where(np.isnan(ordered[starts]), last, ordered[starts])
    latest = np.where(np.isnan(ordered), 0, np.arange(len(table))[:, None])
    latest[starts] = starts[:, None]
    table[order] = np.take_along_axis(ordered, np.maximum.accumulate(latest), axis=0)
