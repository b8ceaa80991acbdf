"""Checks the results of the user's function, and counts them."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamci.core.buffer import BUFFER_ROWS
from streamci.errors import InputError
from streamci.grid import Scenario
from streamci.labels import label_text
from streamci.notes import Note, note
from streamci.results.formatting import listing
from streamci.running.calls import Failure, Outcome, Result, Unusable
from streamci.running.sameness import Constancy
from streamci.running.scheduler import At, Batch, nth_seed
from streamci.running.settings import Settings
from streamci.running.sinks import Sink
from streamci.running.tracebacks import WorkerTraceback
from streamci.scenarios.totals import total_notes
from streamci.spec import Spec

_UNIT = "seed"
_TOLD_RUNS = 1000
"""So many equal results get a warning at once, since the work may then never end."""


class Ledger:
    """Stands between the scheduler and the sink, which ``open_sink`` makes from the final options.

    Those are known only from the first result: its keys are the variables, and if it has many
    rows, each run is a unit.
    """

    def __init__(
        self, spec: Spec, settings: Settings, seed_key: str, open_sink: Callable[[Spec], Sink]
    ) -> None:
        self._spec, self._settings, self._seed_key = spec, settings, seed_key
        self._open_sink, self._grid = open_sink, spec.grid
        self.sink: Sink | None = None
        self.runs = 0
        self.unit: str | None = None
        self._first: Result = {}
        self._echoed: set[str] = set()
        """The keys under which the function returns its seed and its settings."""
        self._held: dict[Scenario, list[tuple[int, str, Result]]] = {}
        self._used: list[str] = []
        """The keys of a result that the options make use of."""
        self._constant = {x: Constancy(len(settings.arms), spec.min_n) for x in self._grid.listed}

    def room(self, at: At) -> int:
        scenario = tuple((at or {}).values())
        room = min(self.sink.room(at), BUFFER_ROWS) if self.sink else 1
        held = len(self._held.get(scenario, ()))
        return int(min(room and max(1, room - held), self._constant[scenario].room))

    def active(self, at: At) -> Sequence[str] | None:
        return self.sink.active(at) if self.sink else None

    def finish(self) -> None:
        if self.sink:
            self.sink.finish()

    def checked(self, batch: Batch, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """Return each outcome as it will count, or what keeps it from being counted."""
        for number, outcome in zip(batch.rounds, outcomes, strict=True):
            if self._first:
                break
            if isinstance(outcome, dict):
                seed = nth_seed(self._seed_key, number)
                self._begin(outcome, {"seed": seed, **self._settings.of(*batch[:2])})
        return list(map(self._checked, outcomes))

    def _checked(self, outcome: Outcome) -> Outcome:
        if not isinstance(outcome, dict):
            return outcome
        if self._echoed:
            outcome = {name: cell for name, cell in outcome.items() if name not in self._echoed}
        if not self._first:
            return Unusable(f"{outcome!r:.60}, which has no number")
        if outcome.keys() != self._first.keys():
            return Unusable(
                f"the keys {listing(outcome)}, but another run returned {listing(self._first)};"
                " every run must return the same keys"
            )
        for name in self._used:
            cell = outcome[name]
            if type(cell) is not type(self._first[name]):
                now, then = _described(cell), _described(self._first[name])
                return Unusable(f"{now} as {name}, but another run returned {then}; keep to one")
            if cell != cell or (type(cell) is list and all(map(math.isnan, cell))):
                return Unusable(
                    f"NaN{f' as {name}' * (name != 'value')}, and leaving such runs out would bias"
                    " the result; return a number for every seed"
                )
        return outcome

    def count(self, scenario: Scenario, runs: Sequence[tuple[int, str, Outcome]]) -> None:
        """Take runs whose turn has come, or raise the error of the first that has no result.

        They wait for the next look, so that not even the rounding depends on when they finished.
        """
        held, constant = self._held.setdefault(scenario, []), self._constant[scenario]
        for number, arm, outcome in runs:
            if not isinstance(outcome, dict):
                raise self._error(outcome, scenario, arm, number)
            if not constant.has_varied:
                constant.add(arm, {name: outcome[name] for name in self._used})
                if constant.is_constant and constant.runs == _TOLD_RUNS:
                    warnings.warn(note("runs-alike", count=_TOLD_RUNS), stacklevel=1)
            held.append((number, arm, outcome))
        self.runs += len(runs)
        assert self.sink
        if self.unit or len(held) >= min(
            self.sink.room(self._grid.at(scenario) or None), BUFFER_ROWS
        ):
            self._add(scenario)

    def flush(self) -> None:
        """Count the runs that are waiting for a look."""
        for scenario in list(self._held):
            self._add(scenario)

    def _add(self, scenario: Scenario) -> None:
        assert self.sink
        numbers, arms, results = zip(*self._held.pop(scenario), strict=True)
        columns: dict[str, Any] = {name: [own[name] for own in results] for name in self._used}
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

    def notes(self) -> list[Note]:
        """Tell of scenarios whose results were all the same. If that ended them all, raise."""
        same = {x: own for x, own in self._constant.items() if own.is_constant}
        said = {
            x: note("runs-alike" if own.room else "seed-ignored", count=own.runs)
            for x, own in same.items()
        }
        if sum(not own.room for own in same.values()) == len(self._constant):
            text = self._spec.in_keywords(next(iter(said.values())))
            raise InputError(f"the function seems to ignore its seed: {text}")
        if not self._grid.each:
            return list(said.values())
        return list(
            total_notes(
                [(self._grid.words(x), [said[x]] if x in said else []) for x in self._constant]
            )
        )

    def _begin(self, result: Result, given: Mapping[str, Any]) -> None:
        """Settle the options by the first result, which was made with the ``given`` keywords."""
        self._echoed = {x for x in given.keys() & result.keys() if _is_echo(result[x], given[x])}
        result = {name: cell for name, cell in result.items() if name not in self._echoed}
        spec, own = self._spec, [name for name in result if not isinstance(result[name], str)]
        if not own:
            return
        for name in self._grid.each.keys() & own:
            raise InputError(f"{name} is both a setting and a result; rename one of them")
        if any(isinstance(result[name], list) for name in own) and not spec.row_options().unit:
            spec = spec.replaced(unit=_UNIT)
        if (unit := spec.row_options().unit) in own:
            raise InputError(
                f"each run is one unit, so {unit} cannot say otherwise; leave out unit"
            )
        cells = ((name, result[name]) for name in own)
        row = {name: cell[-1] if isinstance(cell, list) else cell for name, cell in cells}
        if "value" in row and len(row) > 1 and spec.lacks_variables:
            spec = spec.with_columns({"value": list(row)})
        spec = spec.with_keys(row).replaced()
        self.sink, self.unit, self._first = self._open_sink(spec), unit, result
        fields = [field for field in self.sink.spec.input_fields if field.type != "label"]
        wanted = [name for field in fields for name in field.parts or [field.name]]
        is_lone = own == ["value"] and len(wanted) == 1 and fields[0].name == "value"
        self._used = own if is_lone else wanted
        if missing := [name for name in self._used if name not in row]:
            raise InputError(
                f"the options name {listing(missing)}, but the function returns {listing(row)}"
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


def _is_echo(cell: Any, setting: Any) -> bool:
    if isinstance(cell, str):
        return True
    return all(
        map(label_text(setting).__eq__, map(label_text, cell if type(cell) is list else [cell]))
    )


def _described(cell: Any) -> str:
    return (
        "many rows"
        if isinstance(cell, list)
        else "a number"
        if isinstance(cell, float)
        else repr(cell)
    )
