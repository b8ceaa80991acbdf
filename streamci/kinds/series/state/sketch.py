"""A histogram of every block on one grid that is dense near a quantile."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.state.histogram import Bins, cuts_from, evenly_weighted, ranks_around
from streamci.kinds.series.state.layout import Layout, Merge, with_rows
from streamci.kinds.series.state.locator import Locator
from streamci.kinds.series.state.retention import Tail
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.numerics.quantiles import quantile_rank

BINS = 384
INFINITE = float(np.finfo(np.float64).max)
"""Stands for infinity, with which a bin's range could not be computed."""
_LEAST_PENDING = 1 << 9
_NO_WEIGHTS = np.zeros(0)
_RECENT_CUTS = 48
_OUTER_CUTS = 24
_SPARE_GRIDS = 8
_SPARE_CUTS = 56
_SAMPLE_STEP = 15

Pending = tuple[Floats, Ints, Floats]
"""Values, their rows, and their weights if there are any."""


class Sketch:
    """Counts by block and bin, and each block's exact sum of (x - pivot)⁺ for CVaR.

    Counts on a shared grid merge exactly, so the only error is the place of a value within its
    bin. The grid is drawn afresh whenever the count quadruples, which keeps the bins near the
    quantile at about a twentieth of its sampling error. New values wait until
    the owner calls ``settle`` at a fixed count, so that a grid can be drawn to fit them.

    The counts are stored in single precision, which halves the state. Any sum of several is taken
    in double precision, since its order depends on the chunking and on the processor.
    """

    def __init__(self, tail: Tail, weighted: bool) -> None:
        self.level, self._keeps_excess, self._weighted = tail.level, tail.keeps_excess, weighted
        self.cuts = np.zeros(BINS - 1)
        self.low, self.high = np.full(BINS, np.inf), np.full(BINS, -np.inf)
        self.counts: NDArray[Any] = np.zeros((0, BINS), np.float32)
        self.excess = np.zeros(0)
        self.pivot = 0.0
        self.weight_unit = 1.0
        """The weight that counts as 1: the mean weight when the first grid was drawn."""
        self._spare_grids = self._settled = self._drawn_at = 0
        self._pending: list[Pending] = []
        self._rows = 0
        """The rows of ``counts`` and ``excess`` that are in use."""
        self._locator: Locator | None = None

    def make_room(self, rows: int, room: int) -> None:
        self.counts, self.excess = with_rows(self.counts, room), with_rows(self.excess, room)
        self._rows = rows

    def add(self, values: Floats, rows: Ints, weights: Floats | None) -> None:
        kept = _NO_WEIGHTS if weights is None else weights.copy()
        self._pending.append((values.clip(-INFINITE, INFINITE), rows, kept))

    def settle(
        self, lasting: Mask | None, layout: Layout | None, least: int = _LEAST_PENDING
    ) -> None:
        """Count the pending values, on a new grid if one is due or if they crowd into one bin.

        If a warm-up may yet drop some rows, the grid is fitted to those that are ``lasting``.
        """
        values, rows, weights = waiting = self._waiting()
        if len(values) < least:
            return
        self._pending, self._settled = [], self._settled + len(values)
        # With several sources, a sample of the values would depend on the chunking.
        step = _SAMPLE_STEP if layout and layout.has_one_source and not self._weighted else 1
        if self._weighted and not self._drawn_at:
            self.weight_unit = float(weights.mean())
        # Only at every second doubling: a new grid costs time, and blurs the old counts.
        if redraw := self._settled >= 4 * self._drawn_at:
            self._spare_grids, self._drawn_at = _SPARE_GRIDS, self._settled
        else:
            bins, unsure = self._locate(values)
            if redraw := self._spare_grids > 0 and self._is_crowded(values[::step], bins[::step]):
                self._spare_grids -= 1
        if redraw:
            kept = lasting[rows] if lasting is not None and lasting[rows].any() else slice(None)
            recent = (values[kept], weights[kept] / self.weight_unit if self._weighted else None)
            self._redraw(*recent, lasting, step, partial(self._spare_cuts, layout, waiting))
            bins, unsure = self._locate(values)
        self._widen(values[unsure], bins[unsure])
        self._count(values, rows, weights, bins)
        if len(unsure) > len(values) // 32:
            self._locator = None

    def merge(self, merge: Merge) -> None:
        values, rows, weights = self._waiting()
        self._pending = [(values, merge.targets[rows], weights)]
        merge.apply(self.counts)
        merge.apply(self.excess)
        self._rows = len(merge.firsts)

    def empty(self, blocks: Mask) -> None:
        """Forget the values of these blocks."""
        values, rows, weights = self._waiting()
        kept = ~blocks[rows]
        self._pending = [(values[kept], rows[kept], weights[kept] if self._weighted else weights)]
        self.counts[np.flatnonzero(blocks)] = self.excess[np.flatnonzero(blocks)] = 0
        is_empty = ~self.counts.any(axis=0)
        self.low[is_empty], self.high[is_empty], self._locator = np.inf, -np.inf, None

    def is_coarse(self) -> bool:
        """Whether the grid has been drawn for other values than those that are left."""
        whole = self.with_pending()
        totals, bins = whole.counts.sum(axis=0), whole.bins()
        if not (n := float(totals.sum())):
            return False
        at, tail = totals.cumsum().searchsorted(self.level * n), min(self.level, 1 - self.level)
        if bins.low[at] < bins.high[at] and totals[at] > n * _widest_bin(self.level, n):
            return True
        # The excess over the quantile is exact, but for the bins between that and the pivot.
        below = bins.share_below(np.array([whole.pivot]))[0] @ totals / n
        is_near = -2 * tail < below - self.level < 0.9 * tail or bins.low[at] == whole.pivot
        return self._keeps_excess and not is_near

    def with_pending(self) -> "Sketch":
        """Return a copy in double precision in which the pending values are counted."""
        values, rows, weights = self._waiting()
        if self._drawn_at:
            bins, unsure = self._locate(values)
        trial = copy.copy(self)
        trial.low, trial.high, trial.excess = self.low.copy(), self.high.copy(), self.excess.copy()
        trial.counts = self.counts[: self._rows].astype(np.float64)
        if self._drawn_at:
            trial._widen(values[unsure], bins[unsure])
            trial._count(values, rows, weights, bins)
        else:
            trial.settle(None, None, least=1)
        return trial

    def arrays(self, rows: int) -> dict[str, NDArray[Any]]:
        values, pending_rows, weights = self._waiting()
        scalars = self.pivot, self._spare_grids, self._settled, self._drawn_at, self.weight_unit
        return {
            "cuts": self.cuts,
            "low": self.low,
            "high": self.high,
            "counts": self.counts[:rows],
            "excess": self.excess[:rows],
            "scalars": np.array(scalars, np.float64),
            "values": values,
            "rows": pending_rows.astype(np.uint16),
            **({"weights": weights} if self._weighted else {}),
        }

    def load(self, arrays: dict[str, NDArray[Any]]) -> None:
        values, rows, weights = arrays["values"], arrays["rows"], arrays.get("weights", _NO_WEIGHTS)
        for name, model in self.arrays(self._rows).items():
            shape = values.shape if name in ("values", "rows", "weights") else model.shape
            if (arrays[name].dtype, arrays[name].shape, values.ndim) != (model.dtype, shape, 1):
                raise ValueError(f"a histogram's {name} have the wrong type or shape")
        if (rows >= self._rows).any():
            raise ValueError("a value belongs to no block")
        self.cuts, self.low, self.high = arrays["cuts"], arrays["low"], arrays["high"]
        self.counts, self.excess = arrays["counts"], arrays["excess"]
        self.pivot, *counts, self.weight_unit = arrays["scalars"].tolist()
        self._spare_grids, self._settled, self._drawn_at = map(int, counts)
        self._pending = [(values, rows.astype(np.int64), weights)]

    def _waiting(self) -> Pending:
        if len(self._pending) != 1:
            parts = self._pending or [(np.zeros(0), np.zeros(0, np.int64), _NO_WEIGHTS)]
            values, rows, weights = map(np.concatenate, zip(*parts, strict=True))
            self._pending = [(values, rows, weights)]
        return self._pending[0]

    def bins(self) -> Bins:
        return Bins.between(self.cuts, self.low, self.high)

    def _locate(self, values: Floats) -> tuple[Ints, Ints]:
        self._locator = self._locator or Locator(self.cuts, self.bins())
        return self._locator.find(values)

    def _widen(self, values: Floats, bins: Ints) -> None:
        np.minimum.at(self.low, bins, values)
        np.maximum.at(self.high, bins, values)

    def _count(self, values: Floats, rows: Ints, weights: Floats, bins: Ints) -> None:
        cells = rows * BINS
        cells += bins
        amounts = weights / self.weight_unit if self._weighted else 1
        np.add.at(self.counts.reshape(-1), cells, self.counts.dtype.type(amounts))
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

    def _ranks(self, n: int, count: int) -> Floats:
        """Return ``count`` ranks around the quantile's, then its own, and one deep in the tail."""
        deep = 1 - (1 - self.level) / 8 if self.level >= 0.5 else self.level / 8
        last = [quantile_rank(n, self.level), quantile_rank(n, deep)]
        return np.append(ranks_around(self.level, n, count), last)

    def _spare_cuts(
        self, layout: Layout | None, waiting: Pending, quantile: float
    ) -> tuple[list[Floats], float]:
        """Return cuts about the quantile of each part of the data that has it far from the rest.

        The other part may yet be taken out, as a broken source or as a warm-up. Also return a
        pivot that serves a large part which lies below the whole's quantile.
        """
        if layout is None:
            return [], quantile
        values, rows, weights = waiting
        old, counts, point = self.bins(), self.counts[: self._rows], np.array([quantile])
        weights = weights / self.weight_unit if self._weighted else np.ones(len(values))
        mass = counts.sum(axis=1, dtype=np.float64) + np.bincount(rows, weights, self._rows)

        # Values that are tied with the point count half.
        shares = (old.share_below(point) + old.share_below(point, inclusive=True))[0] / 2
        recent = weights * (0.5 - np.sign(values / 2 - point / 2) / 2)
        below = np.einsum("ij,j->i", counts, shares) + np.bincount(rows, recent, self._rows)
        share, far = below.sum() / mass.sum(), 2 * _widest_bin(self.level, mass.sum())
        late = layout.reaches_beyond(7 / 8)
        spare, pivot = [], quantile
        for part in late, *_camps(layout.table[: self._rows, 0], below, mass):
            if abs(below[part].sum() - share * (size := mass[part].sum())) <= far * size:
                continue
            own = part[rows]
            unit = float(weights[own].mean()) if own.any() else 1.0
            is_even = not (self._weighted and own.any())
            recent = np.sort(values[own]) if is_even else evenly_weighted(values[own], weights[own])
            ranks = self._ranks(max(1, round(min(size, 1e18))), _SPARE_CUTS) / unit
            totals = counts[part].sum(axis=0, dtype=np.float64) / unit
            *near, centre, deep = _joint_values(old, totals, recent, ranks)
            spare.append(np.append(near, _outer_cuts(centre, deep)))
            if (part is late or 3 * size > mass.sum()) and centre != deep:
                pivot = min(pivot, centre)
        return spare, pivot

    def _redraw(
        self,
        recent: Floats,
        weights: Floats | None,
        lasting: Mask | None,
        step: float,
        spare_cuts: Callable[[float], tuple[list[Floats], float]],
    ) -> None:
        """Move the counts to a grid that fits them and the ``recent`` values.

        Sorting is slow, so up to ``step`` of those stand for one, as long as that moves the grid by
        about a sampling error at most. An odd step sees both phases of values that alternate.
        """
        old, counts = self.bins(), self.counts[: self._rows]
        totals = (counts if lasting is None else counts[lasting]).sum(axis=0, dtype=np.float64)
        if weights is None:
            n = round(totals.sum()) + len(recent)
            step = min(int(step), n // len(recent) | 1)
            recent = np.sort(recent[::step])
        else:
            n, step = max(1, round(min(totals.sum() + weights.sum(), 1e18))), float(weights.mean())
            recent = evenly_weighted(recent, weights)
        ranks = self._ranks(n, BINS - 1 - _RECENT_CUTS - _OUTER_CUTS)
        *overall, pivot, far = _joint_values(old, totals / step, recent, ranks / step)
        spare, lowest = spare_cuts(pivot)
        if spare:
            kept = np.linspace(0, len(overall) - 1, len(overall) - sum(map(len, spare)))
            overall = [overall[at] for at in np.rint(kept).astype(np.int64).tolist()]
        outer = _outer_cuts(pivot, far)
        own = recent[ranks_around(self.level, len(recent), _RECENT_CUTS).astype(np.int64) - 1]
        self.cuts = cuts_from(np.concatenate([overall, outer, own, *spare]), recent, pivot)
        # Infinite values get the outermost bins to themselves.
        if min(self.low.min(), recent[0]) == -INFINITE:
            self.cuts[0] = np.nextafter(-INFINITE, 0)
            self.cuts = self.cuts.clip(self.cuts[0])
        if max(self.high.max(), recent[-1]) == INFINITE:
            self.cuts[-1] = INFINITE

        pivot = min(pivot, lowest)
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


def _outer_cuts(quantile: float, far: float) -> Floats:
    """Return cuts that are even in value and past the extremes, for an unusual excursion."""
    return np.nan_to_num(quantile + (far - quantile) * np.arange(1, _OUTER_CUTS + 1) / 4)


def _widest_bin(level: float, n: float) -> float:
    """Return the share of the values that the bin of a quantile may hold.

    Spreading them evenly in it then errs by about a quarter of the quantile's standard error.
    """
    return math.sqrt(2 * min(level, 1 - level) * math.sqrt(level * (1 - level) / n))


def _camps(sources: Ints, below: Floats, mass: Floats) -> list[Mask]:
    """Split the blocks in two by their sources, where the shares ``below`` a point differ most."""
    below, mass = (np.bincount(sources, own).astype(np.float64) for own in (below, mass))
    order = np.flatnonzero(mass)
    if len(order) < 2:
        return []
    order = order[np.argsort(below[order] / mass[order], kind="stable")]
    sizes, total = mass[order].cumsum()[:-1], mass.sum()
    lacks = sizes * (below.sum() / total) - below[order].cumsum()[:-1]
    last = int((lacks**2 / (sizes * (total - sizes))).argmax())
    is_high = np.isin(sources, order[: last + 1])
    return [is_high, ~is_high]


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
