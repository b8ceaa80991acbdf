"""What is kept of a series: the values while they are few, and then a summary of each block."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.caching import cached_property
from streamci.core.storage import Log
from streamci.kinds.series.layout import FULL_BLOCKS, Layout, Runs, stretch_sizes, with_rows
from streamci.kinds.series.sketch import PENDING, Sketch
from streamci.kinds.series.spec import EXACT_VALUES, MAX_SOURCES, SeriesSpec
from streamci.kinds.series.terms import Terms, Units
from streamci.kinds.series.timeline import Selection, Timeline
from streamci.numerics.arrays import Floats, Ints

Arrays = dict[str, NDArray[Any]]


class Store:
    """Holds the values that count, in bounded memory unless a Python function needs them all.

    Every change of form happens at a fixed count, so the content does not depend on chunking.
    """

    def __init__(self, spec: SeriesSpec) -> None:
        self.n = 0
        self.terms = Terms(spec)
        self.units = Units()
        self.layout = Layout()
        self.sums = np.zeros((0, self.terms.width))
        self.sketches = {
            level: Sketch(level, level in spec.arguments("cvar"))
            for level in spec.arguments("quantile", "cvar")
        }
        self._history = self.terms.empty_history()
        self._may_drop = spec.warmup == "auto"
        self._keeps_values = bool(spec.arguments("function"))
        self._values, self._sources = Log(np.float64), Log(np.uint16)

    @property
    def is_exact(self) -> bool:
        return self.n <= EXACT_VALUES

    @np.errstate(all="ignore")
    def add(self, values: Floats, sources: Ints | int) -> None:
        start = 0
        while start < len(values):
            if self.n == EXACT_VALUES:
                self._form_blocks()
            period = PENDING if self.sketches else self.layout.size * FULL_BLOCKS
            period = EXACT_VALUES if self.n < EXACT_VALUES else period
            part = slice(start, start + period - self.n % period)
            self._add_part(values[part], sources if isinstance(sources, int) else sources[part])
            start = part.stop

    def view(self) -> "View":
        """Return everything kept, with the sources end to end. There must be a value."""
        return self.exact_view() if self.is_exact else View(self, *self.layout.timeline())

    def exact_view(self) -> "View":
        """Return the values one by one, as far as they are kept."""
        sources = self._sources.array
        is_single = sources.min() == sources.max()
        runs = Runs.of(self._values.array, int(sources[0]) if is_single else sources)
        return View(self, runs.timeline(), slice(None), runs.values)

    def arrays(self) -> Arrays:
        if self.is_exact:
            return {"values": self._values.array, "sources": self._sources.array}
        rows = self.layout.rows
        arrays = {
            "units": np.array(astuple(self.units)),
            "blocks": self.layout.table[:rows],
            "sums": self.sums[:rows],
            "history": self._history,
        }
        for number, sketch in enumerate(self.sketches.values()):
            arrays |= {f"sketch{number}-{key}": item for key, item in sketch.arrays().items()}
        return arrays

    def load(self, n: int, source_count: int, arrays: Arrays) -> None:
        """Take over the result of ``arrays``, or raise ValueError if it cannot be one."""
        self.n = n
        if self.is_exact:
            sources, count = arrays["sources"], len(arrays["values"])
            _check_forms(arrays, self.arrays(), {"values": n, "sources": n})
            self._values, self._sources = Log.of(arrays["values"]), Log.of(sources)
        else:
            rows = len(arrays["blocks"])
            lengths = {"blocks": rows, "sums": rows, "counts": rows, "excess": rows}
            _check_forms(
                arrays, self.arrays(), lengths | {"values": n % PENDING, "rows": n % PENDING}
            )
            sources, counts = arrays["blocks"].T
            count = counts.sum() if (counts > 0).all() else -1
        if count != n or ((sources < 0) | (sources >= min(source_count, MAX_SOURCES))).any():
            raise ValueError("its blocks do not match its counts")
        if not self.is_exact:
            self.layout = Layout.of(1 << (n // FULL_BLOCKS).bit_length(), arrays["blocks"])
            self.units = Units(*arrays["units"].tolist())
            self.sums, self._history = arrays["sums"], arrays["history"]
            for number, sketch in enumerate(self.sketches.values()):
                sketch.load({key: arrays[f"sketch{number}-{key}"] for key in sketch.arrays()})

    def _add_part(self, values: Floats, sources: Ints | int) -> None:
        self.n += len(values)
        if self.is_exact or self._keeps_values:
            self._values.extend(values)
            self._sources.extend(np.full(len(values), sources, np.uint16))
        if not self.is_exact:
            self._summarise(Runs.of(values, sources))
            if is_full := self.n == self.layout.size * FULL_BLOCKS:
                self._double()
            if self.n % PENDING == 0:
                # Only at every second doubling: a new grid costs time, and blurs the old counts.
                self._settle(redraw=is_full and (self.n // EXACT_VALUES).bit_length() % 2 == 1)

    def _settle(self, redraw: bool) -> None:
        lasting = self.layout.reaches_second_half() if self._may_drop and self.sketches else None
        for sketch in self.sketches.values():
            sketch.settle(redraw, lasting, in_order=self.layout.has_one_source)

    def _form_blocks(self) -> None:
        runs = Runs.of(self._values.array, self._sources.array)
        self.units = Units.of(runs.values)
        self._summarise(runs)
        self._settle(redraw=True)
        if not self._keeps_values:
            self._values, self._sources = Log(np.float64), Log(np.uint16)

    def _summarise(self, runs: Runs) -> None:
        firsts, rows = self.layout.place(runs)
        sums = self.terms.sums(runs, self.units, self._history, firsts)
        self.sums = with_rows(self.sums, self.layout.rows)
        # Only the first stretch of a source can fall in a block that has sums already.
        if len(runs.sources) == 1:
            self.sums[rows[0]] += sums[:, 0]
            self.sums[self.layout.rows - len(rows) + 1 : self.layout.rows] = sums.T[1:]
        else:
            self.sums[rows] += sums.T
        if self.sketches:
            values = runs.values.copy()
            row_of_value = rows.repeat(stretch_sizes(firsts, len(values)))
            for sketch in self.sketches.values():
                sketch.add(values, row_of_value, self.layout.rows)

    def _double(self) -> None:
        merge = self.layout.double()
        merge.apply(self.sums)
        for sketch in self.sketches.values():
            sketch.merge(merge)


@dataclass(frozen=True)
class View:
    """Cells of a store for reading: the blocks in ``rows``, or else the single ``values``."""

    store: Store
    timeline: Timeline
    rows: Selection
    values: Floats | None = None

    @cached_property
    def units(self) -> Units:
        return self.store.units if self.values is None else Units.of(self.values)

    def sums(self, family: str, argument: float = 0.0) -> Floats:
        """Return the sums of one family of terms, with a row for each cell."""
        return self._table[:, self.store.terms.columns_of(family, argument)]

    def without(self, dropped: Ints) -> "View":
        """Return the view without the first ``dropped[k]`` values of its k-th source."""
        timeline, kept = self.timeline.after(self.timeline.snap(self.timeline.starts + dropped))
        if self.values is not None:
            return View(self.store, timeline, self.rows, self.values[kept])
        return View(self.store, timeline, np.arange(self.store.layout.rows)[self.rows][kept])

    @cached_property
    def _table(self) -> Floats:
        if self.values is None:
            return self.store.sums[self.rows]
        terms = self.store.terms
        runs = Runs(self.values, self.timeline.sources, self.timeline.lengths)
        table = np.empty((terms.width, len(self.values)))
        for number, column in enumerate(terms.columns(runs, self.units, terms.empty_history())):
            table[number] = column
        return table.T


def _check_forms(arrays: Arrays, empty: Arrays, lengths: dict[str, int]) -> None:
    """Require the types and shapes of an ``empty`` state, but for the ``lengths`` given."""
    for name, model in empty.items():
        shape = (lengths.get(name.rpartition("-")[2], len(model)), *model.shape[1:])
        if (arrays[name].dtype, arrays[name].shape) != (model.dtype, shape):
            raise ValueError(f"{name} has the wrong type or shape")
