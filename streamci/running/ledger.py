"""Checks the results of the user's function, and counts them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamci.core.buffer import BUFFER_ROWS
from streamci.errors import InputError
from streamci.grid import Scenario
from streamci.running.calls import Failure, Outcome, Result, Unusable
from streamci.running.sameness import Patience
from streamci.running.scheduler import At, Batch, nth_seed
from streamci.running.settings import Settings
from streamci.running.shape import Shape, without_echoes
from streamci.running.sinks import Sink
from streamci.running.tracebacks import WorkerTraceback
from streamci.spec import Spec
from streamci.tabular.spec import TabularSpec


class Ledger:
    """Stands between the scheduler and the sink, which ``open_sink`` makes from the final options.

    Those are ``spec`` and ``late``, with what only the first result can tell.
    """

    def __init__(
        self,
        spec: TabularSpec,
        late: Mapping[str, Any],
        settings: Settings,
        seed_key: str,
        open_sink: Callable[[Spec], Sink],
    ) -> None:
        self._spec, self._late, self._grid = spec, late, spec.grid
        self._settings, self._seed_key, self._open_sink = settings, seed_key, open_sink
        self.sink: Sink | None = None
        self.runs = 0
        self.patience = Patience(self, self._grid, len(settings.arms), spec.min_n)
        self._shape: Shape | None = None
        self._held: dict[Scenario, list[tuple[int, str, Result]]] = {}

    @property
    def unit(self) -> str | None:
        return self._shape.spec.unit if self._shape else None

    def room(self, at: At) -> int:
        room = self._most_held(at)
        return room and max(1, room - len(self._held.get(tuple((at or {}).values()), ())))

    def active(self, at: At) -> Sequence[str] | None:
        return self.sink.active(at) if self.sink else None

    def finish(self, at: At) -> None:
        if self.sink:
            self.sink.finish(at)

    def checked(self, batch: Batch, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """Return each outcome as it will count, or what keeps it from being counted."""
        given, found = {"seed": 0, **self._settings.of(*batch[:2])}, list[Outcome]()
        for number, outcome in zip(batch.rounds, outcomes, strict=True):
            if isinstance(outcome, dict) and not given.keys().isdisjoint(outcome):
                outcome = without_echoes(
                    outcome, given | {"seed": nth_seed(self._seed_key, number)}
                )
            found.append(self._checked(outcome) if isinstance(outcome, dict) else outcome)
        return found

    def _checked(self, result: Result) -> Outcome:
        if self._shape is None:
            if all(isinstance(cell, str) for cell in result.values()):
                return Unusable(f"{result!r:.60}, which has no number")
            self._shape = Shape(self._spec, result, self._late)
            self.sink = self._open_sink(self._shape.spec)
        return self._shape.checked(result)

    def count(self, scenario: Scenario, runs: Sequence[tuple[int, str, Outcome]]) -> None:
        """Take runs whose turn has come, or raise the error of the first that has no result.

        They wait for the next look, so that not even the rounding depends on when they finished.
        """
        held, is_watched = self._held.setdefault(scenario, []), self.patience.is_watching(scenario)
        for number, arm, outcome in runs:
            if not isinstance(outcome, dict):
                raise self._error(outcome, scenario, arm, number)
            if is_watched and self._shape:
                used = {name: outcome[name] for name in self._shape.used}
                if warning := self.patience.add(scenario, arm, used):
                    warnings.warn(warning, stacklevel=1)
            held.append((number, arm, outcome))
        self.runs += len(runs)
        if self.unit or len(held) >= self._most_held(self._grid.at(scenario) or None):
            self._add(scenario)

    def _most_held(self, at: At) -> int:
        """Return how many runs may wait before they must count, or 0 if the scenario has ended."""
        return min(self.sink.room(at), BUFFER_ROWS) if self.sink else 1

    def flush(self) -> None:
        """Count the runs that are waiting for a look."""
        for scenario in list(self._held):
            self._add(scenario)

    def _add(self, scenario: Scenario) -> None:
        assert self.sink and self._shape
        numbers, arms, results = zip(*self._held.pop(scenario), strict=True)
        columns: dict[str, Any] = {
            name: [own[name] for own in results] for name in self._shape.used
        }
        if arms[0]:
            columns["arm"] = list(arms)
        if label := self.unit or (arms[0] and "pair"):
            columns[label] = [nth_seed(self._seed_key, number) for number in numbers]
        if self.unit:
            columns = {name: cell for name, (cell,) in columns.items()}
        size = max(len(x) if isinstance(x, list) else 1 for x in columns.values())
        self.sink.add(size, columns | self._grid.at(scenario), {})
        for text in self.sink.rejection_notes(0):
            raise InputError(
                f"a result cannot be counted, and leaving it out would bias the rest: {text}"
            )

    def _error(
        self, outcome: Failure | Unusable, scenario: Scenario, arm: str, number: int
    ) -> BaseException:
        if isinstance(outcome, Unusable):
            call = self._settings.call(scenario, arm, nth_seed(self._seed_key, number))
            return InputError(f"{call} returned {outcome.problem}")
        call = self._settings.call(scenario, arm, outcome.seed)
        if isinstance(cause := outcome.error.__cause__, WorkerTraceback):
            cause.locate(self._settings.function)
        outcome.error.add_note(f"To raise this again, call {call}")
        return outcome.error
