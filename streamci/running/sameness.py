"""Notices runs whose results do not come from the seed that they are given."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from streamci.errors import InputError
from streamci.grid import Grid, Scenario
from streamci.notes import Note, note
from streamci.running.calls import Result
from streamci.running.scheduler import At, Judge
from streamci.scenarios.totals import total_notes
from streamci.spec import Spec

_ROUNDS_OF_FRACTIONS, _ROUNDS_OF_COUNTS = 20, 300
"""Equal results end a scenario after so many rounds. A count may well be the same in most runs."""
_TOLD_RUNS = 1000
_WATCHED, _SUSPECT = 200, 2


class _Constancy:
    """Follows one scenario for as long as each of its arms gives the same result in every run."""

    def __init__(self, arms: int, min_n: int | None) -> None:
        self._arms, self._min_n = arms, min_n or 0
        self._firsts: dict[str, Result] = {}
        self.runs, self._limit = 0, math.inf
        self.has_varied = False

    def add(self, arm: str, result: Result) -> None:
        self.runs += 1
        self.has_varied |= self._firsts.setdefault(arm, result) != result
        if self.runs == self._arms:
            numbers = {x for own in self._firsts.values() for x in _numbers(own)}
            rounds = _ROUNDS_OF_COUNTS if all(x % 1 == 0 for x in numbers) else _ROUNDS_OF_FRACTIONS
            # Nothing but failures, or successes, is the usual start where the others are rare.
            self._limit = math.inf if numbers <= {0, 1} else max(rounds * self._arms, self._min_n)

    @property
    def is_constant(self) -> bool:
        return not self.has_varied and self.runs > self._arms

    @property
    def room(self) -> float:
        """How many more equal results would show that the seed is ignored."""
        return math.inf if self.has_varied else self._limit - self.runs


class Patience:
    """A judge like ``judge``, which also ends a scenario whose results are always the same."""

    def __init__(self, judge: Judge, grid: Grid, arms: int, min_n: int | None) -> None:
        self._judge, self._grid = judge, grid
        self._own = {scenario: _Constancy(arms, min_n) for scenario in grid.listed}

    def room(self, at: At) -> int:
        return int(min(self._judge.room(at), self._own[tuple((at or {}).values())].room))

    def active(self, at: At) -> Sequence[str] | None:
        return self._judge.active(at)

    def finish(self, at: At) -> None:
        self._judge.finish(at)

    def is_watching(self, scenario: Scenario) -> bool:
        return not self._own[scenario].has_varied

    def add(self, scenario: Scenario, arm: str, result: Result) -> Note | None:
        """Follow one more result. Return a warning if the equal ones may now never end."""
        (own := self._own[scenario]).add(arm, result)
        is_due = own.is_constant and own.runs == _TOLD_RUNS
        return note("runs-alike", count=own.runs) if is_due else None

    def notes(self) -> list[Note]:
        """Tell of scenarios whose results were all the same. If that ended them all, raise."""
        said = {
            scenario: [note("runs-alike" if own.room else "seed-ignored", count=own.runs)]
            for scenario, own in self._own.items()
            if own.is_constant
        }
        texts = [text for (text,) in said.values()]
        if not any(own.room for own in self._own.values()):
            message = f"the runs seem to ignore their seed: {texts[0]}"
            raise InputError(Spec.in_keywords(message), message)
        own = [(self._grid.words(scenario), said.get(scenario, [])) for scenario in self._own]
        return list(total_notes(own)) if self._grid.each else texts


class Copies:
    """Looks for long numbers that come again, as when every worker has a copy of one generator."""

    def __init__(self) -> None:
        self._seen: dict[Any, set[tuple[float, ...]]] = {}
        self._repeats = 0

    def are_suspected(self, key: Any, results: Sequence[Any]) -> bool:
        """Add results of the same settings. Return True once, when too many have come again."""
        before, seen = self._repeats, self._seen.setdefault(key, set())
        for result in results[: max(0, _WATCHED - len(seen))] if before < _SUSPECT else ():
            if isinstance(result, dict) and any(map(_is_long, numbers := _numbers(result)[:8])):
                self._repeats += tuple(numbers) in seen
                seen.add(tuple(numbers))
        return before < _SUSPECT <= self._repeats


def _numbers(result: Result) -> list[float]:
    cells = (cell if isinstance(cell, list) else [cell] for cell in result.values())
    return [x for cell in cells for x in cell if isinstance(x, float)]


def _is_long(number: float) -> bool:
    """Whether chance would not give this number twice, as it does 0.25 or 7/300.

    >>> [_is_long(x) for x in (3.0, 0.012, 7 / 300, math.pi, 1e4 * math.pi)]
    [False, False, False, True, True]
    """
    if not math.isfinite(number) or number % 1 == 0 or float(f"{number:.10g}") == number:
        return False
    near = Fraction(number).limit_denominator(max(1, int(1e5 / max(1, abs(number)) ** 0.5)))
    return not math.isclose(near, number, rel_tol=1e-14)
