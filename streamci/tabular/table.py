"""Reduces rows, which may come in any order, to one record for each unit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamci.core.keys import KeyIndex
from streamci.core.snapshot import Snapshot
from streamci.core.storage import Log
from streamci.numerics.arrays import Floats, Ints, Mask

_GROUPS = 256
"""One more than the largest number of a group."""
_OUTDATED_SHARE = 0.2
"""The logs are written anew once they have this many outdated records for each current one."""


class UnitTable:
    """Keeps a record for each cell. A cell is a unit, or where there are arms, its part in one.

    The records are the rows of append-only logs, so that a checkpoint writes only what is new. A
    record changes in place until a snapshot has seen it. After that it is copied to the end of
    the logs before it changes, and the old copy is outdated.

    ``reductions`` has ``mean``, ``sum`` or ``max`` for each variable. Each cell's first
    ``warmup`` rows are dropped.
    """

    def __init__(self, reductions: Sequence[str], warmup: int, is_grouped: bool) -> None:
        self._reductions, self._warmup, self._is_grouped = reductions, warmup, is_grouped
        self._clear()

    def _clear(self) -> None:
        reductions = self._reductions
        self.units, self._cells = KeyIndex(), KeyIndex() if self._is_grouped else None
        self._logs = {"key": Log(np.int64), "group": Log(np.uint8), "rows": Log(np.int64)}
        self._logs |= {f"total-{at}": Log(np.float64) for at in range(len(reductions))}
        means = (at for at, how in enumerate(reductions) if how == "mean")
        self._logs |= {f"origin-{at}": Log(np.float32) for at in means}
        self._places, self._owners = Log(np.int32), Log(np.int32)
        """For each cell, where its current record is, and the number of its unit."""
        self._is_counted = Log(np.bool_)
        self._frozen = self._generation = self._latest = 0
        self.counted = 0
        """The units that have a row after their warm-up."""
        self.returns = 0
        """How often a row has gone back to a unit that had already been left."""
        self.blanks = 0
        """The missing values that were left out of sums."""

    @property
    def cells(self) -> int:
        return len(self._places)

    @property
    def is_newest_counted(self) -> bool:
        return bool(self._is_counted.array[-1:].any())

    @property
    def groups(self) -> NDArray[Any]:
        """The group of each cell."""
        return np.asarray(self._logs["group"].array[self._places.array])

    def remove(self, key: int) -> int:
        """Take out the unit with this key, and return how many rows it had."""
        places = self._places.array
        is_kept = self._logs["key"].array[places] != key
        if is_kept.all():
            return 0
        rows, unit = self.rows(places), self._owners.array[~is_kept][0]
        logs = {name: log.array[places[is_kept]] for name, log in self._logs.items()}
        latest = self._latest - int(self._latest > unit)
        counts = [self._generation + 1, latest, self.returns, self.blanks]
        self._clear()
        self.load(Snapshot({"counts": counts}, logs=logs), int(rows[is_kept].sum()))
        return int(rows[~is_kept].sum())

    def add(self, keys: Ints, groups: Ints, values: Floats) -> None:
        """Add rows: each has its unit's key, its group's number, and a value for each variable."""
        known = len(self.units)
        units, cells = self._locate(keys, groups)
        newest = np.maximum.accumulate(np.append(known - 1, units[:-1]))
        is_moved = units != np.append(self._latest, units[:-1])
        self.returns += int(np.count_nonzero(is_moved & (units <= newest)))
        self._latest = int(units[-1])
        self._append_records(cells, keys, groups)
        places = self._places.array[cells]
        kept = self._past_warmup(places)
        np.add.at(self._logs["rows"].writable, places, 1)
        self._count(units[kept])
        for at, column in enumerate(values[kept].T):
            self._reduce(at, places[kept], column)

    def select(self, most_units: int | None = None) -> tuple[Ints, Ints, Ints]:
        """Return the place, the unit and the group of each cell that is past its warm-up.

        They are in the order of their first rows, and belong to the first ``most_units`` units.
        """
        places, owners = self._places.array, self._owners.array
        chosen: Mask | slice = slice(None)
        if self._warmup or most_units is not None:
            chosen = self.rows(places) > self._warmup
            chosen &= self._is_counted.array.cumsum()[owners] <= (
                self.counted if most_units is None else most_units
            )
        places = places[chosen].astype(np.int64)
        return places, owners[chosen], self._logs["group"].array.take(places).astype(np.int64)

    def reader(self, places: Ints) -> Callable[[int], Floats]:
        """Return a function that gives a variable's values in these cells.

        A mean or a maximum of no values is NaN, and their sum is 0.
        """
        rows = (self.rows(places) - self._warmup).astype(np.float64)

        @np.errstate(all="ignore")
        def read(variable: int) -> Floats:
            values: Floats = self._logs[f"total-{variable}"].array.take(places)
            if self._reductions[variable] == "mean":
                missing = self._logs.get(f"missing-{variable}")
                values /= rows - missing.array.take(places) if missing else rows
                values += self._logs[f"origin-{variable}"].array.take(places)
            return values

        return read

    def rows(self, places: Ints) -> Ints:
        """Return how many rows each of these cells has had, with those of its warm-up."""
        return np.asarray(self._logs["rows"].array.take(places))

    def lone_rows(self) -> int:
        """Return how many cells have one row only."""
        return int(np.count_nonzero(self.rows(self._places.array) == 1))

    def dropped(self) -> int:
        """Return how many rows fell in a warm-up."""
        return int(np.minimum(self.rows(self._places.array), self._warmup).sum())

    def _locate(self, keys: Ints, groups: Ints) -> tuple[Ints, Ints]:
        """Return the number of each row's unit and cell, and make room for new ones."""
        units = cells = self.units.add(keys)
        if self._cells is not None:
            cells = self._cells.add(units * _GROUPS + groups)
        self._is_counted.extend(np.zeros(len(self.units) - len(self._is_counted), np.bool_))
        more = np.full(max(int(cells.max(initial=-1)) + 1 - self.cells, 0), -1)
        self._places.extend(more)
        self._owners.extend(more)
        self._owners.writable[cells] = units
        return units, cells

    def _append_records(self, cells: Ints, keys: Ints, groups: Ints) -> None:
        """Give each of the cells a record that no snapshot has seen."""
        rows = np.flatnonzero(self._places.array[cells] < self._frozen)
        moved, firsts = np.unique(cells[rows], return_index=True)
        if not len(moved):
            return
        old, start = self._places.array[moved], len(self._logs["key"])
        old = old[old >= 0]
        blanks: dict[str, Any] = {"key": keys[rows[firsts]], "group": groups[rows[firsts]]}
        blanks |= {f"total-{at}": np.nan for at, how in enumerate(self._reductions) if how == "max"}
        blanks |= {name: np.nan for name in self._logs if name.startswith("origin")}
        for name, log in self._logs.items():
            records = np.full(len(moved), blanks.get(name, 0), log.array.dtype)
            # New cells have the highest numbers, so they come last.
            records[: len(old)] = log.array[old]
            log.extend(records)
        self._places.writable[moved] = np.arange(start, start + len(moved))

    def _past_warmup(self, places: Ints) -> Mask | slice:
        before = self.rows(places) if self._warmup else None
        if before is None or before.min() >= self._warmup:
            return slice(None)
        order = places.argsort(kind="stable")
        before[order] += np.arange(len(order)) - places[order].searchsorted(places[order])
        return np.asarray(before >= self._warmup)

    def _count(self, units: Ints) -> None:
        fresh = np.unique(units[~self._is_counted.array[units]])
        self._is_counted.writable[fresh] = True
        self.counted += len(fresh)

    @np.errstate(all="ignore")
    def _reduce(self, variable: int, places: Ints, values: Floats) -> None:
        how, totals = self._reductions[variable], self._logs[f"total-{variable}"].writable
        if (is_missing := np.isnan(values)).any():
            if how == "mean":
                if (name := f"missing-{variable}") not in self._logs:
                    self._logs[name] = Log.of(np.zeros(len(totals), np.int64))
                np.add.at(self._logs[name].writable, places[is_missing], 1)
            self.blanks += int(is_missing.sum()) * (how == "sum")
            places, values = places[~is_missing], values[~is_missing]
        if how == "mean":
            origins = self._logs[f"origin-{variable}"].writable
            # Backwards, so that a cell's first value is the last to be written.
            firsts = np.flatnonzero(np.isnan(origins[places]))[::-1]
            origins[places[firsts]] = _origins(values[firsts])
            values = values - origins[places]
        # One at a time and in order, so that the chunks cannot change even the rounding.
        (np.fmax if how == "max" else np.add).at(totals, places, values)

    def state(self) -> Snapshot:
        if len(self._logs["key"]) > (1 + _OUTDATED_SHARE) * self.cells:
            for name, log in self._logs.items():
                self._logs[name] = Log.of(log.array[self._places.array])
            self._places.writable[:] = np.arange(self.cells)
            self._generation += 1
        self._frozen = len(self._logs["key"])
        counts = [self._generation, self._latest, self.returns, self.blanks]
        logs = {f"{name}.{self._generation}": log.array for name, log in self._logs.items()}
        return Snapshot({"counts": counts}, logs=logs)

    def load(self, state: Snapshot, rows: int) -> None:
        """Continue from a result of ``state``, which should account for so many rows."""
        self._generation, self._latest, self.returns, self.blanks = map(int, state.meta["counts"])
        stored: dict[str, NDArray[Any]] = {k.partition(".")[0]: v for k, v in state.logs.items()}
        keys, groups = stored["key"], stored["group"]
        if self._logs.keys() - stored or any(log.shape != keys.shape for log in stored.values()):
            raise ValueError("the records of its units differ in length")
        self._logs, self._frozen = {name: Log.of(log) for name, log in stored.items()}, len(keys)
        _, cells = self._locate(keys, groups)
        np.maximum.at(self._places.writable, cells, np.arange(len(keys), dtype=np.int32))
        counts = stored["rows"][self._places.array]
        if counts.sum() != rows:
            raise ValueError("its units do not match its count")
        self._count(self._owners.array[counts > self._warmup])


def _origins(firsts: Floats) -> Floats:
    """Return what to take from the values of each cell before they are summed for its mean.

    Equal values must have exactly that mean however many they are, or rounding would pass for
    variation. Whole numbers sum exactly as they are. Another value is cut to single precision,
    and what is left of it has so few digits that millions of copies sum exactly.
    """
    size = np.abs(firsts)
    is_exact = ((firsts % 1 == 0) & (size < 2**24)) | (size > np.finfo(np.float32).max)
    return np.where(is_exact, 0, firsts)
