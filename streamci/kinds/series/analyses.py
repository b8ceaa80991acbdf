"""Analyses a series as it is now: one ``Analysis`` for each statistic and panel."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamci.kinds.series.checks.stationarity import Stationarity
from streamci.kinds.series.checks.warmup import outlasting_rows, transients
from streamci.kinds.series.inference.adaptive import AdaptiveAnalysis
from streamci.kinds.series.inference.analysis import LEAST_COUNT, Analysis, Setting
from streamci.kinds.series.inference.batching import Batching
from streamci.kinds.series.intake import Intake
from streamci.kinds.series.requests import Request
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.state.store import Store
from streamci.kinds.series.statistics.base import Statistic
from streamci.kinds.series.statistics.expression import Expression
from streamci.kinds.series.statistics.mean import Mean
from streamci.kinds.series.traces import traces
from streamci.notes import Note, note
from streamci.numerics.arrays import Ints
from streamci.results.formatting import nearest
from streamci.results.interval import Interval
from streamci.results.trace import Trace


class Analyses:
    """Reads the store, takes off any automatic warm-up, and yields the analyses when iterated."""

    def __init__(
        self,
        spec: SeriesSpec,
        requests: Sequence[Request],
        is_table: bool,
        intake: Intake,
        store: Store,
        turns: Callable[[], int],
    ) -> None:
        self._spec, self._intake, self._is_table = spec, intake, is_table
        self._requests, self._variables = requests, intake.variables.names
        self._names = [request.names(self._variables, is_table) for request in requests]
        self.names = list(dict.fromkeys(name for names in self._names for name in names))
        """Those of all intervals, in the order of the spec."""
        sources = intake.source_names
        self.dropped = np.zeros(len(sources), np.int64)
        """What the automatic warm-up takes from each source."""
        self.panels: list[Panel] = []
        if store.n:
            self._everything, self.panels = store.panels()
        self._uncut, self._unsettled = self.panels, set[int]()
        if spec.warmup == "auto":
            self.panels = [self._past_transient(panel) for panel in self.panels]
        tests = max(1, len(self._variables))
        checks = Stationarity(sources, spec.warmup, tests, turns, spec.interleaved, self._unsettled)
        self._setting = Setting(spec, Batching.of(spec), checks, len(self.names), store.n)

    def __iter__(self) -> Iterator[Analysis]:
        infinite = self._intake.infinite
        for request, names in zip(self._requests, self._names, strict=True):
            part = request.parts[0]
            if not request.variables:
                for panel in (group for whole in self.panels for group in whole.groups()):
                    own = [names[column] for column in panel.columns.tolist()]
                    statistic = part.statistic(panel, *part.arguments)
                    yield self._analysis(statistic, own, infinite[panel.columns])
                continue
            columns = [self._intake.variables[variable] for variable in request.variables]
            panels = [found for column in columns if (found := self._panel_of(column))]
            if len(panels) == len(columns):
                pairs = zip(request.parts, panels, strict=True)
                inputs = [part.statistic(panel, *part.arguments) for part, panel in pairs]
                if request.formula:
                    inputs = [Expression(request.formula, inputs, self._everything)]
                yield self._analysis(inputs[0], names, infinite[columns].sum(keepdims=True))

    def without_data(self, level: float) -> list[Interval]:
        """Return the intervals that no analysis gives, since a variable has had no value."""
        seen = {column for panel in self.panels for column in panel.columns.tolist()}
        if len(seen) == len(self._variables):
            return []
        known, found = [self._variables[column] for column in sorted(seen)], []
        method = self._spec.method
        for request, names in zip(self._requests, self._names, strict=True):
            uses = [request.variables] if request.variables else [[x] for x in self._variables]
            for name, variables in zip(names, uses, strict=True):
                if absent := [x for x in variables if self._intake.variables[x] not in seen]:
                    lack, empty = (self._why_absent(absent[0], known),), {"n": 0}
                    found.append(
                        Interval(name, None, None, None, level, method, "insufficient", lack, empty)
                    )
        return found

    def with_variables(self, intervals: Sequence[Interval]) -> Sequence[Interval]:
        """Add its variable to the details of each interval of a table. A formula's is its name."""
        variables: dict[str, str] = {}
        for request, names in zip(self._requests, self._names, strict=True):
            own = [request.name] if request.formula else request.variables or self._variables
            variables |= zip(names, own, strict=False)
        for item in intervals if self._is_table else ():
            # They have just been made, and copying thousands would double a report's time.
            item.details["variable"] = variables[item.name]  # type: ignore[index]
        return intervals

    def _why_absent(self, variable: str, known: Sequence[str]) -> Note:
        after = " after the warm-up" if self._intake.warmup or self._spec.warmup_time else ""
        if known and self._spec.by:
            others = nearest(variable, known)
            return note("variable-absent", variable=variable, nearest=others, _after=after)
        if self._spec.weighted and self._intake.lanes.seen.sum() > LEAST_COUNT:
            return note("no-weight", _after=after)
        if after:
            return note("too-few-after-warmup", count=LEAST_COUNT)
        return note("too-few", count=LEAST_COUNT, what="observations")

    def optional(self) -> set[str]:
        """Return the intervals that nobody asked for by name."""
        spec = self._spec
        free = set(spec.optional_variables)
        named = set() if "*" in free else set(spec.variables) - free
        found = {
            name
            for request, names in zip(self._requests, self._names, strict=True)
            if not request.variables
            for name, variable in zip(names, self._variables, strict=True)
            if variable not in named
        }
        return found - spec.named_targets.keys()

    def traces(self, wanted: Sequence[str]) -> dict[str, Trace]:
        """Return the trace of each wanted interval's variable, or of the first in its formula."""
        variables: dict[str, str] = {}
        for request, names in zip(self._requests, self._names, strict=True):
            variables |= zip(names, request.variables or self._variables, strict=False)
        variables = {name: variables[name] for name in wanted if name in variables}
        numbers = [self._intake.variables[name] for name in variables.values()]
        found = {}
        for whole, kept in zip(self._uncut, self.panels, strict=True):
            if len(columns := whole.columns[np.isin(whole.columns, numbers)]):
                dropped = whole.timeline.lengths - kept.timeline.lengths
                for trace in traces(whole.only(columns), dropped, self._spec, self._intake):
                    found[trace["variable"]] = trace
        return {name: found[variable] for name, variable in variables.items() if variable in found}

    def _analysis(self, statistic: Statistic, names: Sequence[str], infinite: Ints) -> Analysis:
        is_adaptive = self._spec.is_adaptive and statistic.has_influence
        return (AdaptiveAnalysis if is_adaptive else Analysis)(
            self._setting, statistic, names, infinite
        )

    def _panel_of(self, column: int) -> Panel | None:
        return next((p.only(np.array([column])) for p in self.panels if column in p.columns), None)

    def _past_transient(self, panel: Panel) -> Panel:
        """Cut by the values themselves, so that all statistics share the cut, and by the worst."""
        if panel.timeline.n < LEAST_COUNT:
            return panel
        influence = Mean(panel).influence()
        if not (heads := transients(influence, len(self._variables), is_expected=True)):
            return panel
        self._unsettled.update(panel.columns[outlasting_rows(influence, list(heads))].tolist())
        cut, sources = np.max(list(heads.values()), axis=0), panel.timeline.sources
        before = self.dropped[sources]
        self.dropped[sources] = before + cut if self._spec.by else np.maximum(before, cut)
        return panel.without(cut)
