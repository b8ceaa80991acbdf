"""Which block each value belongs to, for any number of values and interleaved sources."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.limits import MAX_SOURCES
from streamci.kinds.series.state.rows import Grouping
from streamci.kinds.series.state.timeline import Selection, Timeline, running_total
from streamci.numerics.arrays import Ints, Mask

# A source's first block is cut at 1/64, 1/32, ... 1/2 of its length, so that a short transient
# stays visible when there are many sources and each has only a block or two.
_HEAD_CUTS = 6
_HEAD_EDGES = np.array([0, *2 ** np.arange(_HEAD_CUTS)])
BLOCKS_PER_SOURCE = _HEAD_CUTS + 1
"""The most that a source adds to the whole blocks: the pieces of its first, and an open one."""
_BAND_ROWS = 128


@dataclass(frozen=True)
class Merge:
    """How the rows of a table combine when the block size doubles."""

    firsts: Ints
    """The first old row of each new one, in rising order."""
    seconds: Ints
    """The other old row of each new one, which lies further down, or else its first again."""
    targets: Ints
    """The new row of each old one."""

    def apply(self, table: NDArray[Any]) -> None:
        """Merge in place, since fresh memory for a large table costs more than the sums."""
        for band in bands(len(self.firsts)):
            firsts, seconds = self.firsts[band], self.seconds[band]
            added = table.take(seconds, axis=0)
            added[firsts == seconds] = 0
            np.add(table.take(firsts, axis=0), added, out=table[band])
        table[len(self.firsts) : len(self.targets)] = 0


class Layout:
    """Gives each block a row. A source's blocks take rows in their order, wherever these fall.

    The blocks follow from the length of each source alone, so chunking cannot change them.
    """

    def __init__(self, size: int, full: int) -> None:
        self.size = size
        self._full = full
        """The number of whole blocks at which they are merged."""
        self.rows = 0
        # The source and the count of each row.
        self.table = np.zeros((0, 2), np.int64)
        self._lengths = np.zeros(MAX_SOURCES, np.int64)
        self._open_row = np.zeros(MAX_SOURCES, np.int64)

    @classmethod
    def of(cls, size: int, full: int, table: Ints) -> "Layout":
        """Rebuild a layout from its block size and the rows of its ``table``."""
        layout = cls(size, full)
        layout._adopt(table)
        return layout

    @property
    def has_one_source(self) -> bool:
        return bool(np.count_nonzero(self._lengths) == 1)

    def place(self, grouped: Grouping) -> tuple[Ints, Ints]:
        """Return where each stretch of ``grouped`` that shares a block starts, and its row."""
        start, count = int(self._lengths[grouped.sources[0]]), int(grouped.sizes.sum())
        if len(grouped.sources) == 1 and start >= self.size:
            firsts, rows = self._place_one(int(grouped.sources[0]), start, count)
        else:
            firsts, rows = self._place_many(grouped)
        self.table[:, 1][rows] += stretch_sizes(firsts, count)
        return firsts, rows

    def double(self) -> Merge:
        """Merge neighbours into blocks of twice the size."""
        timeline, order = self.timeline()
        order = np.arange(self.rows)[order]
        positions = timeline.edges[:-1] - np.repeat(timeline.starts, np.diff(timeline.bounds))
        self.size *= 2
        is_first = self._start(self._ordinal(positions)) == positions
        firsts = np.sort(order[is_first])
        targets = np.empty_like(order)
        targets[order] = firsts.searchsorted(order[is_first])[is_first.cumsum() - 1]
        seconds = firsts.copy()
        seconds[targets[order[~is_first]]] = order[~is_first]
        merge, sources = Merge(firsts, seconds, targets), self.table[firsts, 0]
        merge.apply(counts := self.table[:, 1].copy())
        self._adopt(np.column_stack([sources, counts[: len(firsts)]]))
        return merge

    def timeline(self) -> tuple[Timeline, Selection]:
        """Return the blocks with the sources end to end, and the row of each."""
        sources, counts = self.table[: self.rows].T
        present = np.flatnonzero(self._lengths)
        if len(present) == 1:
            whole = Timeline(running_total(counts), np.array([0, self.rows]), present)
            return whole, slice(0, self.rows)
        order = np.argsort(sources.astype(np.uint16), kind="stable")
        bounds = running_total(np.bincount(sources)[present])
        return Timeline(running_total(counts[order]), bounds, present), order

    def reaches_beyond(self, share: float) -> Mask:
        """Return, for each row, whether its block ends beyond this share of its source."""
        timeline, order = self.timeline()
        marks = np.repeat(timeline.starts + timeline.lengths * share, np.diff(timeline.bounds))
        reaches = np.empty(self.rows, np.bool_)
        reaches[order] = timeline.edges[1:] > marks
        return reaches

    def _adopt(self, table: Ints) -> None:
        self.table, self.rows = table, len(table)
        self._lengths[:] = self._open_row[:] = 0
        np.add.at(self._lengths, table[:, 0], table[:, 1])
        np.maximum.at(self._open_row, table[:, 0], np.arange(self.rows))

    @property
    def _cuts(self) -> int:
        return min(_HEAD_CUTS, self.size.bit_length() - 1)

    def _ordinal(self, positions: Ints) -> Ints:
        """Return the number, within its source, of the block that holds each position."""
        edges = _HEAD_EDGES[: self._cuts + 1]
        in_head = edges.searchsorted(positions // (self.size >> self._cuts), "right") - 1
        ordinals: Ints = in_head + positions // self.size
        return ordinals

    def _start(self, ordinals: Ints) -> Ints:
        cuts = self._cuts
        in_head = _HEAD_EDGES[np.minimum(ordinals, cuts)] * (self.size >> cuts)
        return np.where(ordinals > cuts, (ordinals - cuts) * self.size, in_head)

    def _place_one(self, source: int, start: int, count: int) -> tuple[Ints, Ints]:
        """The common case of ``_place_many``, in a fraction of its time."""
        filled = start % self.size
        firsts = np.arange(-filled, count, self.size)
        rows = np.arange(len(firsts)) + (self.rows - bool(filled))
        self._append(source, len(firsts) - bool(filled))
        if filled:
            firsts[0], rows[0] = 0, self._open_row[source]
        self._lengths[source] += count
        self._open_row[source] = rows[-1]
        return firsts, rows

    def _place_many(self, grouped: Grouping) -> tuple[Ints, Ints]:
        before = self._lengths[grouped.sources]
        lowest = self._ordinal(before)
        bounds = running_total(self._ordinal(before + grouped.sizes - 1) - lowest + 1)
        run = np.repeat(np.arange(len(before)), np.diff(bounds))
        offsets = self._start(np.arange(len(run)) + (lowest - bounds[:-1])[run]) - before[run]
        is_new, sources = offsets >= 0, grouped.sources[run]
        rows = np.where(is_new, self.rows - 1 + is_new.cumsum(), self._open_row[sources])
        self._append(sources[is_new], int(is_new.sum()))
        self._lengths[grouped.sources] += grouped.sizes
        self._open_row[grouped.sources] = rows[bounds[1:] - 1]
        return running_total(grouped.sizes)[run] + np.maximum(offsets, 0), rows

    def _append(self, sources: Ints | int, count: int) -> None:
        if (rows := self.rows + count) > len(self.table):
            self.table = with_rows(self.table, max(rows + rows // 8, self._full + 64))
        self.table[self.rows : self.rows + count, 0] = sources
        self.rows += count


def bands(rows: int) -> list[slice]:
    """Cut a table into pieces that stay in the processor's cache."""
    return [slice(start, min(start + _BAND_ROWS, rows)) for start in range(0, rows, _BAND_ROWS)]


def stretch_sizes(firsts: Ints, total: int) -> Ints:
    ends = np.empty_like(firsts)
    ends[:-1], ends[-1] = firsts[1:], total
    return ends - firsts


def with_rows(table: NDArray[Any], rows: int) -> NDArray[Any]:
    """Return ``table``, or a copy lengthened by zeros if it has fewer than ``rows`` rows."""
    if rows <= len(table):
        return table
    grown = np.zeros((rows, *table.shape[1:]), table.dtype)
    grown[: len(table)] = table
    return grown
