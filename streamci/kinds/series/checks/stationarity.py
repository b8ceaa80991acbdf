"""The signs that the data do not come from one stationary process, as notes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamci.kinds.series.checks.drift import drifting_rows
from streamci.kinds.series.checks.freezing import frozen_sources
from streamci.kinds.series.checks.sources import balanced_sources, outlying_sources, uneven_sources
from streamci.kinds.series.checks.warmup import transients
from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.statistics.base import Influence
from streamci.notes import Note, note
from streamci.numerics.arrays import true_rows
from streamci.results.paths import short_label

Notes = dict[int, list[Note]]
"""By the row of a variable."""


@dataclass(frozen=True)
class Stationarity:
    sources: Sequence[str]
    warmup: int | Literal["auto"]
    tests: int
    """How many variables the report has, which share each check's rate of false alarms."""
    turns: Callable[[], int]
    """Returns how many chains seem to take turns in one source, or 0."""
    interleaved: int | None
    unsettled: set[int]
    """The variables whose transient outlasts the automatic warm-up."""

    def of_stream(self) -> list[Note]:
        return [note("sources-flattened", turns=turns)] if (turns := self.turns()) else []

    def of_values(self, panel: Panel, influence: Influence) -> Notes:
        """Return the notes on the values themselves, whose mean has this ``influence``."""
        notes = self.of_influence(influence)
        for row in true_rows(np.isin(panel.columns, [*self.unsettled])) if self.unsettled else ():
            notes.setdefault(row, [note("start-still-differs")])
        # Balanced values look like a transient, since their first few have not cancelled yet.
        if notes and len(panel.timeline.sources) > 1:
            for row in notes.keys() & true_rows(balanced_sources(panel)):
                notes[row] = [note("sources-balanced", **self._unit)]
        for row, source in uneven_sources(panel, self.tests).items():
            notes.setdefault(row, [self._blaming("spreads-differ", source)])
        for row, (source, length) in frozen_sources(panel).items():
            which = f"source {self._name(source)!r}" if len(self.sources) > 1 else "the series"
            stuck = note("source-stuck", source=which, count=length)
            notes[row] = [stuck.blaming(self.sources[source]) if len(self.sources) > 1 else stuck]
        return notes

    def of_influence(self, influence: Influence) -> Notes:
        notes: Notes = defaultdict(list)
        heads = transients(influence, self.tests)
        for row in drifting_rows(influence, self.tests):
            # A head that reaches the middle may as well be a trend, or a later change of level.
            if row not in heads or 3 * heads[row].sum() > influence.timeline.n:
                notes[row].append(note("level-drifts"))
        for row, dropped in heads.items():
            notes[row].append(self._transient(int(dropped.max())))
        for row, source in outlying_sources(influence, self.tests).items():
            notes[row].append(self._blaming("sources-disagree", source))
        return dict(notes)

    def _blaming(self, code: str, source: int) -> Note:
        return note(code, source=self._name(source), **self._unit).blaming(self.sources[source])

    def _name(self, source: int) -> str:
        return short_label(self.sources[source], self.sources) or "(unnamed)"

    @property
    def _unit(self) -> dict[str, str]:
        """What to give as ``--unit``, so that each source counts as one observation."""
        if not self.interleaved:
            return {"field": "source", "_how": ""}
        how = f" --define 'turn=row%{self.interleaved}' in place of the interleaving"
        return {"field": "turn", "_how": how}

    def _transient(self, length: int) -> Note:
        if self.warmup == "auto":
            return note("start-still-differs")
        other = "" if self.warmup else " or --warmup auto"
        return note("start-differs", count=length + self.warmup, _other=other)
