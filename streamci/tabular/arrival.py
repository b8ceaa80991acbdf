"""How the rows of the units arrive, and what follows from that for a look."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtr

from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.numerics.independence import thinned
from streamci.tabular.metrics import Metric
from streamci.tabular.part import Part
from streamci.tabular.spec import TabularSpec
from streamci.tabular.table import UnitTable

# These were set by reasoning, not fitted. benchmarks.coverage.units runs with all of them, and
# measures the false alarms and the power of the checks for drift and for busy units.
_STRAYS = 20
"""Units take turns once there is one return to an earlier unit for this many units."""
_LEAST_REPEATS = 5
"""So many rows, and a tenth as many as there are units, must have continued the unit before them
to show that a unit's rows come together. Until then, it may just be that none has returned yet."""
_STILL_NEW = 0.03
"""New units are still coming while the next row has this chance of bringing one."""
_APART_Z = 4.5
_APART_SHARE = 0.02
"""Arms are not side by side if the mean place of one's units among all is this far from the
middle, both in standard errors and as a share of all."""
_DRIFT_GROWTH = 1.8
_DRIFT_DELAYS, _DRIFT_ALARMS = 0.2, 2e-4
"""Each time that the rows have grown by the first factor, the level is compared with the one
before. A move less likely than the second puts off a stop, and than the third, is a doubt."""
_BUSY_DELAYS, _BUSY_ALARMS = 1.3, 3.3
"""A link between the units' values and their numbers of rows puts off a stop from the first of
these, in standard errors, and is a doubt from the second."""
_BUSY_SAMPLE = 50_000
"""So many units are enough to show that link."""


class Arrival:
    """Units come one after another, as launches do, or take turns, as users and chains do."""

    def __init__(self, spec: TabularSpec, table: UnitTable) -> None:
        self._spec, self._table = spec, table
        self.finished_at = -1
        """The count of rows at which the caller last said that all units were complete."""
        self._mark: tuple[int, int] = (0, 0)
        self._levels: list[list[float]] = []
        """At the last comparison: the rows and the ``_size``, and each level with its error."""
        self.is_steady = False
        self._open_at = -1, 0.0

    @property
    def in_turns(self) -> bool:
        return self._table.returns * _STRAYS > len(self._table.units)

    def is_sequence(self, rows: int) -> bool:
        """Whether each unit seems to give all its rows before the next begins."""
        cells = self._table.cells
        return not self._table.returns and rows - cells >= max(_LEAST_REPEATS, cells / 10)

    def shows_order(self, metric: Metric, rows: int) -> bool:
        """Whether units that resemble their neighbours are a reason for doubt.

        Where units take turns, the busiest show up first and have had longest to grow. That
        matters only to the level of a quantity while more units may come.
        """
        spec = self._spec
        is_growing = spec.grows(metric) and not spec.is_ratio_of_sums(metric)
        return not self.in_turns or (not (spec.compared or is_growing) and self.favours_busy(rows))

    def favours_busy(self, rows: int) -> bool:
        """Whether units return while new ones still come, so that the busy ones are too many."""
        return self._chance_of_new(rows) > _STILL_NEW

    def _chance_of_new(self, rows: int) -> float:
        """Return the chance that the next row brings a new unit, or 0 if none has ever returned.

        By Good and Turing, it is the share of the rows that are their unit's only one.
        """
        if self._open_at[0] != rows:
            table = self._table
            is_closed = not table.returns or self._mark[1] == self._size
            self._open_at = rows, 0.0 if is_closed else table.lone_rows() / rows
        return 0.0 if rows == self.finished_at else self._open_at[1]

    @np.errstate(all="ignore")
    def check_busy(self, part: Part, values: Floats, places: Ints, rows: int) -> None:
        """Hold the part back if busy units have values of their own, and others may still come.

        The mean of the units seen so far is then not that of all units. ``places`` says which
        cell of the table each value is from.
        """
        is_open = self.in_turns and self._chance_of_new(rows) > 0
        if not (is_open and len(values) and self._spec.judges_level(part.metric)):
            return
        some = thinned(len(values), _BUSY_SAMPLE)
        is_known = np.isfinite(values[some])
        values, busy = values[some][is_known], np.log(self._table.rows(places[some][is_known]))
        link = abs(np.corrcoef(values, busy)[0, 1]) * len(busy) ** 0.5 if len(busy) > 2 else 0
        if link > _BUSY_ALARMS:
            part.delay = doubt = note("busy-units-differ", unit=self._spec.unit)
            part.doubts += [doubt] * self.favours_busy(rows)
        elif link > _BUSY_DELAYS and self.favours_busy(rows):
            part.delay = "the busy units, which show up first, may differ from the others"

    def wait(self, metric: Metric, rows: int) -> str | None:
        """Return why the metric cannot be judged yet, if it cannot."""
        spec = self._spec
        if rows == self.finished_at:
            return None
        is_level = spec.grows(metric) and spec.judges_level(metric)
        if is_level and not (spec.is_ratio_of_sums(metric) or self.is_sequence(rows)):
            return note("sums-unfinished", unit=spec.unit)
        if metric.stat in ("median", "huber") and not self.is_sequence(rows):
            return note("median-unfinished", unit=spec.unit)
        if self.in_turns and not self.is_steady and self._mark[1] == self._size:
            return "the units take turns, and need another turn to show that their level is steady"
        return None

    def apart(self, groups: Ints) -> list[Note]:
        """Return a doubt if the units of some arm have had more time to grow than the others."""
        size, counts = len(groups), np.bincount(groups)
        if np.count_nonzero(counts) < 2:
            return []
        places = np.bincount(groups, np.arange(0.5, size) / size)[counts > 0] / counts[counts > 0]
        errors = np.sqrt((1 / counts[counts > 0] - 1 / size) / 12)
        is_apart = np.abs(places - 0.5) > np.maximum(_APART_Z * errors, _APART_SHARE)
        return [note("arms-not-side-by-side")] * bool(is_apart.any())

    @property
    def _size(self) -> int:
        """A number that grows whenever a unit joins, in any arm."""
        return self._table.cells + self._table.counted

    @np.errstate(all="ignore")
    def watch(self, rows: int) -> Note | None:
        """Return a doubt if a fixed set of units moves as one, as chains do after their start.

        Of arms only the differences are watched, since what moves them all does no harm.
        """
        table, spec = self._table, self._spec
        rows -= spec.warmup * table.cells
        if not (self.in_turns and table.counted > 2 and rows >= _DRIFT_GROWTH * self._mark[0]):
            return None
        (places, _, groups), before, self._levels = table.select(), self._levels, []
        names, read = [], table.reader(places)
        for at, name in enumerate(spec.kept_columns):
            if spec.reduction(name) == "mean":
                self._levels += (own := _levels(read(at), groups))
                names += [name] * len(own)
        is_same, self._mark = self._mark[1] == self._size, (rows, self._size)
        pairs = zip(names, before if is_same else (), self._levels, strict=False)
        moves = ((abs(b[0] - a[0]) / max(a[1], b[1]), name) for name, a, b in pairs if a and b)
        move, name = max(moves, default=(0.0, ""))
        freedom = max(int(np.bincount(groups).min()) - 1, 1)
        chance = 2 * stdtr(freedom, -move) * max(len(names), 1)
        self.is_steady = is_same and bool(chance > _DRIFT_DELAYS)
        return (
            note("units-drift", variable=name, unit=spec.unit) if chance < _DRIFT_ALARMS else None
        )

    def state(self) -> list[Any]:
        return [self.finished_at, *self._mark, self.is_steady, self._levels]

    def load(self, state: list[Any]) -> None:
        self.finished_at, self._mark = int(state[0]), (int(state[1]), int(state[2]))
        self.is_steady = bool(state[3])
        self._levels = [list(map(float, level)) for level in state[4]]


def _levels(values: Floats, groups: Ints) -> list[list[float]]:
    """Return the mean and its error, or those of each arm's difference from the first.

    Where they are not known, the list is empty.
    """
    is_known = np.isfinite(values)
    counts, values = np.bincount(groups, is_known), np.where(is_known, values, 0)
    means = np.bincount(groups, values) / counts
    squares = np.bincount(groups, (values - means[groups]) ** 2 * is_known) / (counts - 1) / counts
    if len(counts) > 1:
        means, squares = means[1:] - means[0], squares[1:] + squares[0]
    pairs = zip(means.tolist(), np.sqrt(squares).tolist(), strict=True)
    return [[mean, error] if 0 < error < math.inf else [] for mean, error in pairs]
