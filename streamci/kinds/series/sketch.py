"""A histogram of every block on one grid that is dense near a quantile."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.histogram import Bins, cuts_from, ranks_around
from streamci.kinds.series.layout import Merge, with_rows
from streamci.kinds.series.locator import Locator
from streamci.kinds.series.timeline import Selection
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.numerics.quantiles import quantile_rank

BINS = 384
PENDING = 1 << 16
_RECENT_CUTS = 48
_OUTER_CUTS = 24
_SPARE_GRIDS = 8
_SAMPLE_STEP = 15


class Sketch:
    """Counts by block and bin, and each block's exact sum of (x - pivot)⁺ for CVaR.

    Counts on a shared grid merge exactly, so the only error is the place of a value within its
    bin. The grid is drawn afresh whenever the count quadruples, which keeps the bins near the
    quantile at about a twentieth of its sampling error. New values wait in ``pending`` until
    the owner calls ``settle`` at a fixed count, so that a grid can be drawn to fit them.

    The counts are stored in single precision, which halves the state. Any sum of several is taken
    in double precision, since its order depends on the chunking and on the processor.
    """

    def __init__(self, level: float, keeps_excess: bool) -> None:
        self.level = level
        self._keeps_excess = keeps_excess
        self.cuts = np.zeros(BINS - 1)
        self.low, self.high = np.full(BINS, np.inf), np.full(BINS, -np.inf)
        self.counts: NDArray[Any] = np.zeros((0, BINS), np.float32)
        self.excess = np.zeros(0)
        self.pivot = 0.0
        self.spare_grids = 0
        self.pending: list[tuple[Floats, Ints]] = []
        self._rows = 0
        """The rows of ``counts`` and ``excess`` that are in use."""
        self._locator: Locator | None = None

    def add(self, values: Floats, rows: Ints, row_count: int) -> None:
        self.counts = with_rows(self.counts, row_count)
        self.excess = with_rows(self.excess, row_count)
        self.pending.append((values, rows))
        self._rows = row_count

    def settle(self, redraw: bool, lasting: Mask | None, in_order: bool) -> None:
        """Count the pending values, on a new grid if asked or if they crowd into one bin.

        If a warm-up may yet drop some rows, the grid is fitted to those that are ``lasting``.
        Unless the values are ``in_order`` of arrival, a sample of them would depend on chunking.
        """
        values, rows = self.waiting()
        self.pending = []
        step = _SAMPLE_STEP if in_order else 1
        if redraw:
            self.spare_grids = _SPARE_GRIDS
        else:
            bins, unsure = self._locate(values)
            if redraw := self.spare_grids > 0 and self._is_crowded(values[::step], bins[::step]):
                self.spare_grids -= 1
        if redraw:
            self._redraw(values if lasting is None else values[lasting[rows]], lasting, step)
            bins, unsure = self._locate(values)
        self._widen(values[unsure], bins[unsure])
        self._count(values, rows, bins)
        if len(unsure) > len(values) // 32:
            self._locator = None

    def merge(self, merge: Merge) -> None:
        values, rows = self.waiting()
        self.pending = [(values, merge.targets[rows])]
        merge.apply(self.counts)
        merge.apply(self.excess)
        self._rows = len(merge.firsts)

    def waiting(self) -> tuple[Floats, Ints]:
        """Return the pending values and their rows."""
        if len(self.pending) != 1:
            parts = self.pending or [(np.zeros(0), np.zeros(0, np.int64))]
            values, rows = map(np.concatenate, zip(*parts, strict=True))
            self.pending = [(values, rows)]
        return self.pending[0]

    def view(self, rows: Selection) -> tuple[Bins, Floats, Floats]:
        """Return the bins, and the counts and excesses of ``rows`` with the pending values in."""
        values, pending_rows = self.waiting()
        bins, unsure = self._locate(values)
        trial = copy.copy(self)
        trial.low, trial.high = self.low.copy(), self.high.copy()
        trial.counts = self.counts[: self._rows].astype(np.float64)
        trial.excess = self.excess.copy()
        trial._widen(values[unsure], bins[unsure])
        trial._count(values, pending_rows, bins)
        return trial._bins(), trial.counts[rows], trial.excess[rows]

    def arrays(self) -> dict[str, NDArray[Any]]:
        values, rows = self.waiting()
        return {
            "cuts": self.cuts,
            "low": self.low,
            "high": self.high,
            "counts": self.counts[: self._rows],
            "excess": self.excess[: self._rows],
            "scalars": np.array([self.pivot, self.spare_grids], np.float64),
            "values": values,
            "rows": rows.astype(np.uint16),
        }

    def load(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.cuts, self.low, self.high = arrays["cuts"], arrays["low"], arrays["high"]
        self.counts, self.excess = arrays["counts"], arrays["excess"]
        self._rows = len(self.counts)
        self.pivot, self.spare_grids = float(arrays["scalars"][0]), int(arrays["scalars"][1])
        self.pending = [(arrays["values"], arrays["rows"].astype(np.int64))]
        if (arrays["rows"] >= len(self.counts)).any():
            raise ValueError("a value belongs to no block")

    def _bins(self) -> Bins:
        return Bins.between(self.cuts, self.low, self.high)

    def _locate(self, values: Floats) -> tuple[Ints, Ints]:
        self._locator = self._locator or Locator(self.cuts, self._bins())
        return self._locator.find(values)

    def _widen(self, values: Floats, bins: Ints) -> None:
        np.minimum.at(self.low, bins, values)
        np.maximum.at(self.high, bins, values)

    def _count(self, values: Floats, rows: Ints, bins: Ints) -> None:
        cells = rows * BINS
        cells += bins
        np.add.at(self.counts.reshape(-1), cells, self.counts.dtype.type(1))
        if not self._keeps_excess:
            return
        above = np.flatnonzero(values > self.pivot)
        self.excess += np.bincount(rows[above], values[above] - self.pivot, len(self.excess))

    def _is_crowded(self, values: Floats, bins: Ints) -> bool:
        sizes = np.bincount(bins)
        crowded = np.flatnonzero(sizes > len(values) // 5).tolist()
        # Where their own quantile falls, a bin must be fine compared with the tail too.
        own = sizes.cumsum().searchsorted(self.level * len(values))
        if sizes[own] > max(min(self.level, 1 - self.level), 0.01) * len(values):
            crowded.append(int(own))
        # A bin that holds a single tied value loses nothing, however full it is.
        return any(
            self.low[number] != self.high[number]
            or ((bins == number) & (values != self.low[number])).any()
            for number in crowded
        )

    def _redraw(self, recent: Floats, lasting: Mask | None, step: int) -> None:
        """Move the counts to a grid that fits them and the ``recent`` values.

        Sorting is slow, so up to ``step`` of those stand for one, as long as that moves the grid by
        about a sampling error at most. An odd step sees both phases of values that alternate.
        """
        old, counts = self._bins(), self.counts[: self._rows]
        totals = (counts if lasting is None else counts[lasting]).sum(axis=0, dtype=np.float64)
        n = round(totals.sum()) + len(recent)
        step = min(step, n // len(recent) | 1)
        recent = np.sort(recent[::step])
        ranks = ranks_around(self.level, n, BINS - 1 - _RECENT_CUTS - _OUTER_CUTS)
        deep = 1 - (1 - self.level) / 8 if self.level >= 0.5 else self.level / 8
        ranks = np.append(ranks, [quantile_rank(n, self.level), quantile_rank(n, deep)])
        *overall, pivot, far = _joint_values(old, totals / step, recent, ranks / step)
        # Even in value and past the extremes, for an excursion that goes further than any before.
        outer = np.nan_to_num(pivot + (far - pivot) * np.arange(1, _OUTER_CUTS + 1) / 4)
        own = recent[ranks_around(self.level, len(recent), _RECENT_CUTS).astype(np.int64) - 1]
        self.cuts = cuts_from(np.concatenate([overall, outer, own]), recent, pivot)

        if lasting is not None:
            # A pivot left high up in a transient would leave the true tail to the coarse bins.
            pivot = min(pivot, recent[int(quantile_rank(len(recent), self.level)) - 1])
        if self._keeps_excess:
            change = old.excess_change(self.pivot, np.array([pivot]))[0]
            change = np.where(counts.any(axis=0), change, 0)
            self.excess[: self._rows] += np.einsum("ij,j->i", counts, change)
        self.pivot = float(pivot)
        if np.isfinite(self.low).any():
            old.regroup(counts, self.cuts)

        ends = np.concatenate([[0], recent.searchsorted(self.cuts), [len(recent)]])
        is_filled = ends[1:] > ends[:-1]
        firsts, lasts = recent[ends[:-1][is_filled]], recent[ends[1:][is_filled] - 1]
        seen = np.concatenate([self.low, self.high, firsts, lasts])
        seen = seen[np.isfinite(seen)]
        self.low, self.high = np.full(BINS, np.inf), np.full(BINS, -np.inf)
        self._widen(seen, self.cuts.searchsorted(seen, "right"))
        self._locator = None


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
    counts[np.isnan(counts)] = 0
    # The stable sort merges the two sorted halves in linear time.
    values = np.interp(ranks, np.sort(counts, kind="stable"), np.sort(points, kind="stable"))
    return np.nan_to_num(values)
