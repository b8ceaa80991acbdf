"""A summary of each block of rows, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.kinds.series.state.layout import Layout, stretch_sizes, with_rows
from streamci.kinds.series.state.retention import Retention
from streamci.kinds.series.state.rows import DenseRows, Rows
from streamci.kinds.series.state.sketch import Sketch
from streamci.kinds.series.state.sums import Sums, with_columns
from streamci.kinds.series.state.terms import WEIGHTS, Terms, Units
from streamci.kinds.series.state.timeline import Selection, Timeline, running_total
from streamci.numerics.arrays import Floats, Ints

Arrays = dict[str, NDArray[Any]]


class Blocks:
    """The variables share the blocks. One with gaps has its own count in each."""

    def __init__(self, retention: Retention) -> None:
        self._retention = retention
        self.layout = Layout(
            2 * retention.exact_rows // retention.full_blocks, retention.full_blocks
        )
        self.units = Units(np.zeros(0), np.zeros(0))
        """A scale of 0 marks a variable that has had no value yet."""
        self.sums = {
            need: Sums(need, None if columns is None else np.array(columns))
            for need, columns in retention.needs.items()
            if isinstance(need, Terms)
        }
        self.sketches: list[dict[float, Sketch]] = []
        """For each variable, by level."""
        self.present: Ints | None = None
        """Each variable's count in each block, once there has been a gap."""
        self.gone: Ints | None = None
        """How many rows of each block have been taken out again, once some have."""
        self._has_sketches = len(self.sums) < len(retention.needs)
        self._widen(0 if retention.labelled else retention.width)

    def room(self, n: int) -> int:
        """Return how many rows may follow the first ``n`` before ``reach`` must be called."""
        period = self._retention.exact_rows if self._has_sketches else self._full_count
        return period - n % period

    def add(self, rows: Rows, are_first: bool = False) -> None:
        grouped, dense_parts = rows.dense_parts()
        self._widen(1 + max(int(dense.columns[-1]) for dense in dense_parts))
        is_whole = len(dense_parts[0].columns) == len(self.sketches) and dense_parts[0].rows is None
        if self.present is None and (self._retention.labelled or not is_whole):
            self.present = self._counts()[:, None].repeat(len(self.sketches), axis=1)
        firsts, blocks = self.layout.place(grouped)
        self._make_room(int(grouped.sources[-1]) + 1)
        for dense in dense_parts:
            own = firsts if dense.rows is None else dense.rows.searchsorted(firsts)
            sizes = stretch_sizes(own, len(dense.values))
            held = slice(None) if dense.rows is None else sizes > 0
            self._choose_units(dense, are_first)
            self._add_dense(dense, own[held], blocks[held], sizes[held])

    def reach(self, n: int) -> None:
        """Do what is due at the count ``n``, so that the content does not depend on chunking."""
        if n == self._full_count:
            merge = self.layout.double()
            for table in (*(sums.table for sums in self.sums.values()), self.present, self.gone):
                if table is not None:
                    merge.apply(table)
            for sketch in self._all_sketches():
                sketch.merge(merge)
        if self._has_sketches and n % self._retention.exact_rows == 0:
            lasting = self.layout.reaches_beyond(0.5) if self._retention.may_drop else None
            for sketch in self._all_sketches():
                sketch.settle(lasting, self.layout)

    def timeline(self) -> tuple[Timeline, Selection]:
        """Return the blocks that hold any rows, with the sources end to end, and their places."""
        timeline, order = self.layout.timeline()
        if self.gone is None:
            return timeline, order
        rows = np.arange(self.layout.rows)[order]
        cells = np.flatnonzero(counts := self._counts()[rows])
        return timeline.among(cells, counts[cells]), rows[cells]

    def cut(self, amounts: Floats, by_weight: bool) -> None:
        """Empty the blocks that hold the first ``amounts[s]`` rows, or that weight, of source s.

        They keep their places, so that the later blocks begin where they would have. In long
        format each variable loses that amount.
        """
        timeline, order = self.layout.timeline()
        rows, counts = np.arange(self.layout.rows)[order], self._counts()
        present = counts[:, None] if self.present is None else self.present[: len(counts)]
        mass = (self.sums[WEIGHTS].table[:, 0] if by_weight else present)[rows].T
        if not self._retention.labelled:
            mass = mass.max(axis=0, keepdims=True) if by_weight else counts[None, rows]
        before, sizes = running_total(mass), np.diff(timeline.bounds)
        before = before[:, :-1] - before[:, timeline.bounds[:-1]].repeat(sizes, axis=1)
        is_cut = np.zeros((len(counts), len(self.sketches)), np.bool_)
        is_cut[rows] = (before < amounts[timeline.sources].repeat(sizes)).T
        gone = (present * is_cut).sum(axis=1) if self._retention.labelled else counts * is_cut[:, 0]
        self.gone = self.layout.table[: len(counts), 1] - counts + gone
        if self.present is not None:
            present[is_cut] = 0
        for sums in self.sums.values():
            sums.empty(is_cut)
        for variable, by_level in enumerate(self.sketches):
            for sketch in by_level.values():
                sketch.empty(is_cut[:, variable])

    def coarse_levels(self) -> list[float]:
        """Return the levels of the quantiles near which a histogram's bins are too wide."""
        return [sketch.level for sketch in self._all_sketches() if sketch.is_coarse()]

    def narrow(self, retention: Retention) -> None:
        """Let go of the histograms that ``retention`` does not need."""
        self.sketches = [
            {tail.level: own[tail.level] for tail in retention.tails(variable)}
            for variable, own in enumerate(self.sketches)
        ]

    def _counts(self) -> Ints:
        counts = self.layout.table[: self.layout.rows, 1]
        return counts if self.gone is None else counts - self.gone[: len(counts)]

    def arrays(self) -> Arrays:
        rows = self.layout.rows
        units = np.stack([self.units.shift, self.units.scale])
        arrays = {"units": units, "blocks": self.layout.table[:rows]}
        for name, table in ("present", self.present), ("gone", self.gone):
            if table is not None:
                arrays[name] = table[:rows]
        for sums in self.sums.values():
            arrays |= sums.arrays(rows)
        for number, sketch in enumerate(self._all_sketches()):
            arrays |= {f"sketch{number}-{key}": item for key, item in sketch.arrays(rows).items()}
        return arrays

    def load(self, arrays: Arrays, n: int, sources: int, variables: int) -> None:
        """Take over the result of ``arrays``, or raise ValueError if it cannot be one."""
        blocks, width = arrays["blocks"], arrays["units"].shape[-1]
        owners, counts = blocks.T
        is_valid = (counts > 0) & (owners >= 0) & (owners < sources)
        if counts.sum() != n or not is_valid.all() or not len(self.sketches) <= width <= variables:
            raise ValueError("its blocks do not match its counts")
        size = 1 << (n // self._retention.full_blocks).bit_length()
        self.layout = Layout.of(
            size, self._retention.full_blocks, blocks.astype(np.int64, casting="no")
        )
        self._widen(width)
        self.present = np.zeros((0, width), np.int64) if "present" in arrays else None
        self.gone = np.zeros(0, np.int64) if "gone" in arrays else None
        self._make_room(int(owners.max()) + 1)
        for number, sketch in enumerate(self._all_sketches()):
            sketch.load({key: arrays[f"sketch{number}-{key}"] for key in sketch.arrays(0)})
        for name, model in self.arrays().items():
            if (arrays[name].dtype, arrays[name].shape) != (model.dtype, model.shape):
                raise ValueError(f"{name} has the wrong type or shape")
        self.units, self.present = Units(*arrays["units"]), arrays.get("present")
        self.gone = arrays.get("gone")
        if self.present is not None and ((self.present < 0) | (self.present > blocks[:, 1:])).any():
            raise ValueError("its variables do not match its counts")
        for sums in self.sums.values():
            sums.load(arrays)

    @property
    def _full_count(self) -> int:
        return self.layout.size * self._retention.full_blocks

    def _all_sketches(self) -> list[Sketch]:
        if not self._has_sketches:
            return []
        return [sketch for by_level in self.sketches for sketch in by_level.values()]

    def _widen(self, variables: int) -> None:
        if variables <= len(self.sketches):
            return
        for variable in range(len(self.sketches), variables):
            tails = self._retention.tails(variable) if self._has_sketches else ()
            self.sketches.append(
                {tail.level: Sketch(tail, self._retention.weighted) for tail in tails}
            )
        self.units = Units(
            *(with_columns(x, variables) for x in (self.units.shift, self.units.scale))
        )

    def _make_room(self, sources: int) -> None:
        rows, variables = len(self.layout.table), len(self.sketches)
        for sums in self.sums.values():
            sums.make_room(rows, variables, sources)
        if self.present is not None:
            self.present = with_rows(with_columns(self.present, variables), rows)
        if self.gone is not None:
            self.gone = with_rows(self.gone, rows)
        for sketch in self._all_sketches():
            sketch.make_room(self.layout.rows, rows)

    def _choose_units(self, dense: DenseRows, are_first: bool) -> None:
        if np.count_nonzero(self.units.scale) == len(self.sketches):
            return
        if (is_new := self.units.scale[dense.columns] == 0).any():
            # How many values of a latecomer are at hand depends on the chunking, so take one.
            units = Units.of(dense.values[: None if are_first else 1, is_new])
            new = dense.columns[is_new]
            self.units.shift[new], self.units.scale[new] = units.shift, units.scale

    def _add_dense(self, dense: DenseRows, firsts: Ints, blocks: Ints, sizes: Ints) -> None:
        for sums in self.sums.values():
            sums.add(dense, self.units, firsts, blocks)
        if self.present is not None:
            self.present[np.ix_(blocks, dense.columns)] += sizes[:, None]
        if self._has_sketches:
            block_of_value = blocks.repeat(sizes)
            for values, variable in zip(dense.values.T, dense.columns.tolist(), strict=True):
                for sketch in self.sketches[variable].values():
                    sketch.add(values, block_of_value, dense.weights)
