"""A histogram of every block on one grid that is dense near a quantile."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.batch import Floats, Ints
from streamci.series.histogram import Bins, bin_numbers, cuts_from, quantile_rank, ranks_around
from streamci.series.layout import Merge, with_rows
from streamci.series.timeline import Selection

BINS = 384
PENDING = 1 << 15
_RECENT_CUTS = 48
_SPARE_GRIDS = 8


class Sketch:
    """Counts by block and bin, and each block's exact sum of (x - pivot)⁺ for CVaR.

    Counts on a shared grid merge exactly, so the only error is the place of a value within its
    bin. The grid is drawn afresh whenever the count doubles, which keeps the bins near the
    quantile at about a twentieth of its sampling error. New values wait in ``pending`` until
    the owner calls ``settle`` at a fixed count, so that a grid can be drawn to fit them.
    """

    def __init__(self, level: float) -> None:
        self.level = level
        self.cuts = np.zeros(BINS - 1)
        self.low, self.high = np.full(BINS, np.inf), np.full(BINS, -np.inf)
        self.counts = np.zeros((0, BINS), np.float32)
        self.excess = np.zeros(0)
        self.pivot = 0.0
        self.spare_grids = 0
        self.pending: list[tuple[Floats, Ints]] = []

    def add(self, values: Floats, rows: Ints, row_count: int) -> None:
        self.counts = with_rows(self.counts, row_count)
        self.excess = with_rows(self.excess, row_count)
        self.pending.append((values, rows))

    def settle(self, redraw: bool) -> None:
        """Count the pending values, on a new grid if asked or if they crowd into one bin."""
        values, rows = self.waiting()
        self.pending = []
        if redraw:
            self.spare_grids = _SPARE_GRIDS
        else:
            bins = bin_numbers(self.cuts, values)
            if redraw := self.spare_grids > 0 and self._is_crowded(values, bins):
                self.spare_grids -= 1
        if redraw:
            self._redraw(np.sort(values))
            bins = bin_numbers(self.cuts, values)
        self._count(values, rows, bins)

    def merge(self, merge: Merge) -> None:
        self.counts, self.excess = merge.apply(self.counts), merge.apply(self.excess)

    def waiting(self) -> tuple[Floats, Ints]:
        """Return the pending values and their rows."""
        if len(self.pending) != 1:
            parts = self.pending or [(np.zeros(0), np.zeros(0, np.int64))]
            values, rows = map(np.concatenate, zip(*parts, strict=True))
            self.pending = [(values, rows)]
        return self.pending[0]

    def view(self, rows: Selection) -> tuple[Bins, NDArray[np.float32], Floats]:
        """Return the bins, and the counts and excesses of ``rows`` with the pending values in."""
        values, pending_rows = self.waiting()
        copy = Sketch(self.level)
        copy.low, copy.high, copy.pivot = self.low.copy(), self.high.copy(), self.pivot
        copy.counts, copy.excess = self.counts.copy(), self.excess.copy()
        copy._count(values, pending_rows, bin_numbers(self.cuts, values))
        return Bins.between(self.cuts, copy.low, copy.high), copy.counts[rows], copy.excess[rows]

    def arrays(self, row_count: int) -> dict[str, NDArray[Any]]:
        values, rows = self.waiting()
        return {
            "cuts": self.cuts,
            "low": self.low,
            "high": self.high,
            "counts": self.counts[:row_count],
            "excess": self.excess[:row_count],
            "scalars": np.array([self.pivot, self.spare_grids], np.float64),
            "values": values,
            "rows": rows.astype(np.uint16),
        }

    def load(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.cuts, self.low, self.high = arrays["cuts"], arrays["low"], arrays["high"]
        self.counts, self.excess = arrays["counts"], arrays["excess"]
        self.pivot, self.spare_grids = float(arrays["scalars"][0]), int(arrays["scalars"][1])
        self.pending = [(arrays["values"], arrays["rows"].astype(np.int64))]
        if (arrays["rows"] >= len(self.counts)).any():
            raise ValueError("a value belongs to no block")

    def _count(self, values: Floats, rows: Ints, bins: Ints) -> None:
        np.minimum.at(self.low, bins, values)
        np.maximum.at(self.high, bins, values)
        np.add.at(self.counts.reshape(-1), rows * BINS + bins, np.float32(1))
        above = np.flatnonzero(values > self.pivot)
        self.excess += np.bincount(rows[above], values[above] - self.pivot, len(self.excess))

    def _is_crowded(self, values: Floats, bins: Ints) -> bool:
        sizes = np.bincount(bins)
        crowded = np.flatnonzero(sizes > len(values) // 5)
        # A bin that holds a single tied value loses nothing, however full it is.
        return any(
            self.low[number] != self.high[number]
            or ((bins == number) & (values != self.low[number])).any()
            for number in crowded
        )

    def _redraw(self, recent: Floats) -> None:
        """Move the counts to a grid that fits them and the sorted values ``recent``."""
        old = Bins.between(self.cuts, self.low, self.high)
        totals = self.counts.sum(axis=0, dtype=np.float64)
        n = round(totals.sum()) + len(recent)
        ranks = ranks_around(self.level, n, BINS - 1 - _RECENT_CUTS)
        ranks = np.append(ranks, quantile_rank(n, self.level))
        *overall, pivot = _joint_values(old, totals, recent, ranks)
        own = recent[ranks_around(self.level, len(recent), _RECENT_CUTS).astype(np.int64) - 1]
        self.cuts = cuts_from(np.concatenate([overall, own]))

        used = np.flatnonzero(self.counts.any(axis=1))
        counts = self.counts[used].astype(np.float64)
        change = old.excess_change(self.pivot, np.array([pivot]))[0]
        self.excess[used] += counts @ np.where(totals > 0, change, 0)
        self.pivot = float(pivot)
        self.counts[used] = counts @ np.diff(old.share_below(self.cuts).T, prepend=0, append=1)

        seen = np.concatenate([self.low, self.high])
        seen = seen[np.isfinite(seen)]
        self.low, self.high = np.full(BINS, np.inf), np.full(BINS, -np.inf)
        np.minimum.at(self.low, self.cuts.searchsorted(seen, "right"), seen)
        np.maximum.at(self.high, self.cuts.searchsorted(seen, "right"), seen)


def _joint_values(bins: Bins, totals: Floats, recent: Floats, ranks: Floats) -> Floats:
    """Return the values of ``ranks`` among a histogram and sorted values together."""
    through = totals.cumsum()
    knots = np.column_stack([bins.low, bins.high]).ravel()
    heights = np.column_stack([through - totals, through]).ravel()
    # Between neighbours among knots and values the joint count is linear, or jumps at a tie.
    points = np.concatenate([knots, recent])
    counts = np.concatenate(
        [
            heights + recent.searchsorted(knots),
            np.interp(recent, knots, heights) + np.arange(1, len(recent) + 1),
        ]
    )
    values = np.interp(ranks, np.sort(np.nan_to_num(counts)), np.sort(points))
    return np.nan_to_num(values)
