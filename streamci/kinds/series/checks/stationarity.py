"""The signs that the data do not come from one stationary process, as notes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from streamci.kinds.series.checks.drift import drifting_rows
from streamci.kinds.series.checks.freezing import frozen_sources
from streamci.kinds.series.checks.sources import outlying_sources
from streamci.kinds.series.checks.warmup import transients
from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.statistics.base import Trace

Notes = dict[int, list[str]]
"""By the row of a variable."""


@dataclass(frozen=True)
class Stationarity:
    sources: Sequence[str]
    warmup: int | Literal["auto"]
    tests: int
    """How many variables the report has, which share each check's rate of false alarms."""
    turns: Callable[[], int]
    """Returns how many chains seem to take turns in one source, or 0."""

    def of_stream(self) -> list[str]:
        if not (turns := self.turns()):
            return []
        return [
            f"values depend on those {turns} rows before and not on their neighbours, as in a"
            f" flattened ensemble: name each row's source, or if the rows themselves take turns,"
            f" give --interleaved {turns}, the number of chains"
        ]

    def of_values(self, panel: Panel, trace: Trace) -> Notes:
        """Return the notes on the values themselves, whose mean has this ``trace``."""
        notes = self.of_trace(trace)
        for row, (source, length) in frozen_sources(panel).items():
            which = f"source {self.sources[source]!r}" if len(self.sources) > 1 else "the series"
            notes[row] = [
                f"{which} is stuck on one value for {length:,} observations: find why it froze,"
                " and run it again"
            ]
        return notes

    def of_trace(self, trace: Trace) -> Notes:
        notes: Notes = defaultdict(list)
        heads = transients(trace, self.tests)
        for row in drifting_rows(trace, self.tests):
            # A head that reaches the middle may as well be a trend, or a later change of level.
            if row not in heads or 3 * heads[row].sum() > trace.timeline.n:
                notes[row].append(
                    "the level drifts: find the cause, or analyse a steady stretch alone"
                )
        for row, dropped in heads.items():
            notes[row].append(self._transient(int(dropped.max())))
        for row, source in outlying_sources(trace, self.tests).items():
            notes[row].append(
                f"the sources disagree, {self.sources[source]!r} most of all:"
                " run each for longer, or check that they share their settings"
            )
        return dict(notes)

    def _transient(self, length: int) -> str:
        if self.warmup == "auto":
            return "the start still differs from the rest after the warm-up: run for longer"
        length += self.warmup
        return f"the start differs from the rest: drop it with --warmup {length} or --warmup auto"
