"""Runs the checks that apply to one input."""

from functools import reduce
from itertools import pairwise
from typing import Any
from zlib import crc32

import numpy as np

from streamci.notes import note
from streamci.numerics.arrays import Floats, Ints
from streamci.readers.base.blocks import EVERY, Block
from streamci.readers.base.numbers import loose_floats
from streamci.readers.base.options import PART_KEY
from streamci.readers.base.tally import Tally
from streamci.readers.checks.closing import Closing
from streamci.readers.checks.cycles import Cycle
from streamci.readers.checks.repeats import Repeats, step_advice
from streamci.readers.checks.survey import Survey, unit_advice
from streamci.readers.checks.units import Units
from streamci.readers.columns.labels import names_cases
from streamci.readers.columns.selection import Chooser, Selection
from streamci.readers.columns.watch import PART, SOURCE

_VARIABLES = 8
_MAX_PARTS = 200
"""Later series are spread over the sources of these, since a stream takes only so many."""


class Audit:
    def __init__(self, asked: Chooser, selection: Selection, tally: Tally) -> None:
        self._tally, self._watch, self._header = tally, selection.watch, selection.header
        header, watch, rows = selection.header, selection.watch, asked.options.rows
        names = selection.names.get("value", [])
        self._variables = sorted({at * len(names) // _VARIABLES for at in range(_VARIABLES)})
        labels = [f.name for f in asked.fields if f.type == "label" and f.name in selection.names]
        labels = [name for name in labels if name not in rows.each]
        self._part = len(header.names)
        grouping = {watch.run, *(selection.columns[name][0] for name in labels)} - {self._part}
        firsts = [list(map(str, header.cells(at)[:32])) for at in grouping if at is not None]
        mixed = any(sum(a != b for a, b in pairwise(cells)) > 2 for cells in firsts)
        in_turns = rows.in_turns or tally.walkers > 0
        self._has_sources = not rows.unit and any(f.name == SOURCE for f in asked.fields)
        is_independent = rows.offers_unit or asked.spreads
        self._repeats = self._cycle = self._units = None
        if not asked.options.keep_repeats:
            step = "" if watch.counter is None or in_turns else header.name(watch.counter)
            self._repeats = Repeats(
                self._tally, in_turns or mixed, step or asked.options.step or ""
            )
            # Units, groups or variables in turn may each give the same value every time.
            if not (in_turns or mixed) or (is_independent and not rows.unit):
                self._cycle = tally.checked.checks.setdefault("cycle", Cycle(self._has_sources))
        if names and is_independent and not asked.options.pool:
            self._units = Units(asked, selection, tally, len(self._variables))

        plain = bool(names) and not (labels or in_turns or rows.unit)
        self.follows_counter = watch.counter is not None and (
            (plain and watch.run is None) or rows.offers_unit or selection.reads_parts
        )
        self._splits = plain
        self._offers_by = rows.offers_by
        # A series of plain rows becomes sequential with --unit alone.
        self._takes_unit = rows.offers_unit or (rows.offers_by and rows.offers_weights and plain)
        self._parts: dict[Any, int] = {}

        watched = dict(watch.labels) | (
            {self._part: PART} if self.follows_counter and plain else {}
        )
        self._fits = "y" in selection.columns and not names
        self._fitted = [at for name in ("y", "x") for at in selection.columns.get(name, ())]
        if is_independent or self._fits:
            # Chance may give each row its device or country, which does no harm. See ``Units``.
            watched = {
                at: name
                for at, name in watched.items()
                if at == self._part or header.numeric[at] or names_cases(name)
            }
        timed = watch.clock if rows.offers_weights else None
        clock = None if timed is None else (timed, header.name(timed))
        counter = {} if watch.counter is None else {watch.counter: header.name(watch.counter)}
        is_full = counter and len(header.numbers(*counter)) + 3 >= len(header.cells(*counter))
        self._closing = Closing(
            {} if asked.options.pool else {**watch.labels, **counter},
            watch.counter if is_full else None,
            self._tally,
        )
        units = {self._part, *(at for at, hint in watch.groupings.items() if hint != "category")}
        self._survey = Survey(
            {} if asked.options.pool or rows.unit else watched,
            clock,
            [names[at] or "the value" for at in self._variables if names] or ["y"],
            self._tally,
            units.difference(watch.codes) if self._takes_unit else (),
            "--by" if self._offers_by else "--each",
            watch.codes if self._offers_by else watched,
            [selection.columns[name][0] for name in labels if name not in (SOURCE, "pair")],
            self._fits,
        )

    def add(self, block: Block, columns: dict[str, Any], parts: Ints | None) -> None:
        """Look at converted rows, and mark in ``columns`` those of a later series."""
        if self._watch.divergent is not None:
            shared = self._tally.shared
            if found := shared.divergences.add(block.floats(self._watch.divergent, EVERY)):
                shared.has_diverged = True
                self._tally.find("divergent", found[1], is_doubt=True)
        self._closing.add(block)
        if self._splits and self._watch.run is not None:
            self._mark(block, columns, np.array(block.labels(self._watch.run, EVERY)))
        elif self._splits and parts is not None:
            self._mark(block, columns, parts)
        if self._fits:
            self._survey.add(
                block, lambda rows: np.column_stack([block.floats(at, rows) for at in self._fitted])
            )
        if (value := columns.get("value")) is None:
            return
        values = loose_floats(value) if isinstance(value, list) else value.astype(float, copy=False)
        variables = [values] if values.ndim == 1 else [values[:, at] for at in self._variables]
        self._survey.add(block, lambda rows: np.column_stack([x[rows] for x in variables]))
        if self._repeats:
            self._repeats.add(series := _one_series(variables), block.places)
            if self._cycle:
                self._cycle.add(series, self._tally)
        if self._units:
            self._units.add(block, variables, parts)

    def finish(self) -> None:
        self._survey.finish()
        self._closing.finish()
        if self._units:
            self._units.finish()

    def _mark(self, block: Block, columns: dict[str, Any], keys: Any) -> None:
        starts = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
        numbers = []
        for at in starts.tolist():
            if keys[at] not in self._parts and len(self._parts) < _MAX_PARTS:
                self._parts[keys[at]] = len(self._parts) + 1
                if len(self._parts) == 2:
                    self._tell_parts(block.places[at])
            numbers.append(
                self._parts.get(keys[at]) or crc32(str(keys[at]).encode()) % _MAX_PARTS + 1
            )
        if self._has_sources and len(self._parts) > 1:
            columns[PART_KEY] = np.repeat(numbers, np.diff(starts, append=len(keys)))

    def _tell_parts(self, place: int) -> None:
        if self._watch.run is not None:
            if self._has_sources:
                column = self._header.name(self._watch.run)
                unit = unit_advice(column) * self._takes_unit
                self._tally.remark(note("column-as-source", column=column, _unit=unit))
            return
        name = self._header.names[self._watch.counter or 0] or "the counter"
        by = f", or give --by {PART}" * self._offers_by
        sources = ", and each was read as a source" * self._has_sources
        facts = {"column": name, "place": f"{self._tally.unit} {place}", "part": PART}
        advice = {"_by": by, "_unit": unit_advice(PART) * self._takes_unit}
        advice["_step"] = step_advice(self._header.name(self._watch.counter or 0))
        self._tally.remark(note("counter-restarts", **facts, _sources=sources, **advice))


def _one_series(variables: list[Floats]) -> Floats:
    # Added in a fixed order, so that equal rows give equal sums to the last bit.
    with np.errstate(all="ignore"):
        total = reduce(lambda total, column: total * 0.7 + column, variables)
        if len(variables) > 1 and not np.isfinite(total).all():
            known = (np.nan_to_num(column, posinf=0, neginf=0) for column in variables)
            total = reduce(lambda total, column: total * 0.7 + column, known)
    return total
