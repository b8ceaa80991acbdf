"""The methods that a kind supplies. ``Accumulator`` calls them, and is the class to derive from."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from streamci.core.batch import Batch, Labels
from streamci.core.snapshot import Snapshot
from streamci.core.validation import Refusal
from streamci.core.watching import stretched
from streamci.errors import StateError
from streamci.goal import Evidence, Goal, Target
from streamci.results.interval import Decision, Interval
from streamci.results.trace import Trace
from streamci.spec import Spec
from streamci.stopping import next_look

S = TypeVar("S", bound=Spec)

NEVER = 1 << 62
FIRST_LOOK = 100
"""The count of the first look, unless a kind sets another. Earlier widths are too noisy."""

Remarks = tuple[Sequence[str], Mapping[str, Any]]
"""A report's ``notes`` and ``details``."""


class Kind(ABC, Generic[S]):
    """A kind has to write the five abstract methods, and may replace the others.

    In them ``self._n`` is the count absorbed so far. A "look" is a count at which the stream
    decides whether to stop, and no batch reaches across one.
    """

    spec: S
    _goal: Goal
    _n: int
    spec_class: ClassVar[type[Spec]]
    state_version: ClassVar[int] = 1
    """Raise it when the layout of ``_state`` changes, and convert in ``_migrate``."""
    capacity: int = NEVER
    """The most observations that the kind can hold; later ones are rejected."""
    checks_order: bool = True
    """A wrapper turns this off where the order of the values says nothing about dependence."""
    shared_variance: float = 0.0
    """The variance of an error that a wrapper has added to all the values alike."""

    @abstractmethod
    def _start(self) -> None:
        """Set up the empty state from ``self.spec``."""

    @abstractmethod
    def _absorb(self, batch: Batch) -> None:
        """Add a batch of valid rows to the state. It is not empty, and not yet in ``self._n``."""

    @abstractmethod
    def _intervals(self, level: float) -> Sequence[Interval]:
        """Return the current intervals. This must work at any count from 0, and change nothing."""

    @abstractmethod
    def _state(self) -> Snapshot:
        """Return the kind's own state. The caller copies ``meta`` and ``arrays``."""

    @abstractmethod
    def _load(self, state: Snapshot) -> None:
        """Continue from a result of ``_state``. ``_start`` has run. The ``logs`` are read-only."""

    @property
    def _earliest_look(self) -> int:
        """The count from which a change of the goal is judged at once."""
        return FIRST_LOOK

    def _next_look(self) -> int:
        """Return the next count above ``self._n`` at which to call ``_look``."""
        return next_look(self._n, max(FIRST_LOOK, self._goal.min_n or 0))

    def _evidence(self) -> Iterable[Evidence]:
        """Give the goal the intervals to judge at a look, with the kind's guards against a stop.

        Most looks end in "continue", so a kind may yield cheap evidence first. What follows is
        asked for only if all before it would allow a stop, and the last gives the final intervals.
        """
        yield Evidence(self._current(self.spec.level))

    def _look(self) -> Decision:
        """Decide at a look. Only a kind with a procedure of its own needs to replace this.

        The caller then applies ``--min-n``, ``--max-n`` and any doubts about the input.
        """
        for evidence in self._evidence():
            if not (decision := self._goal.judge(self._n, evidence)).final:
                break
        return decision

    def _claim_evidence(self, level: float) -> Iterable[Evidence]:
        """Give the bounds that decide claims, with the guards against a verdict.

        These are ``--anytime`` intervals, each at ``level`` by itself. By default they are the
        evidence that the kind would give under those options, if every interval had a target.
        """
        return self._under(self.spec.for_claims(level))._evidence()

    def _under(self, spec: S) -> Self:
        """Return a view of the same state under other options, which is only for reading."""
        view = copy.copy(self)
        view.spec, view._goal = spec, replace(self._goal, common=Target(), named={})
        return view

    def _check_change(self, spec: S) -> None:
        """Raise InputError if the data so far forbid a change that the options alone allow."""

    def _take_options(self, spec: S) -> None:
        """Go on under ``spec``. By default the state is saved, and loaded under the new options."""
        state, self.spec, self._goal = self._state(), spec, spec.to_goal()
        self._start()
        self._load(state)

    def _sources(self, batch: Batch) -> Labels:
        """Return the source or the unit of each row, for a kind that has a ``source_field``."""
        return batch.labels(str(self.spec.source_field))

    def _remove(self, source: str) -> None:
        """Take a source's rows, if it has any, out of the state and out of ``self._n``."""

    def _source_names(self) -> Sequence[str]:
        """Return the sources that could be dropped, if their names are kept."""
        return ()

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        """Return the ``--anytime`` intervals, which stay valid however often they are read.

        By default these are the ordinary intervals, widened. That is right for an estimate that
        behaves like a mean.
        """
        return stretched(self._intervals, level, self._n, self.spec.anytime_n)

    def _current(self, level: float) -> Sequence[Interval]:
        """Return the intervals that a report shows and a look judges."""
        is_watched = self.spec.anytime and self.spec.takes_anytime
        return self._anytime_intervals(level) if is_watched else self._intervals(level)

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        """Convert a state of an earlier ``state_version``."""
        raise StateError(f"the snapshot is damaged: there never was a state format {version}")

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        """Name the valid rows that the kind still cannot take, such as those of a third sample.

        The answer must be the same as if the rows came one at a time. Change no state here.
        """
        return ()

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        """Return whether ``_screen`` is sure to accept this single valid row, whatever its value.

        Such a row is certain to be added, but may wait in a buffer first, which is a hundred
        times faster. Earlier rows may be waiting too. False is always a correct answer.
        """
        return type(self)._screen is Kind._screen

    def _screen_may_change(self) -> bool:
        """Return whether a look may change what is rejected, so that screening must wait for it."""
        return False

    def _meet(self, batch: Batch) -> None:
        """Learn the labels of rows that a wrapper keeps, or gives only to other variables."""

    def _pass_over(self, batch: Batch) -> None:
        """Learn of observations that have no value for this variable, after ``_meet``."""

    def _forget(self) -> None:
        """Drop the values, but keep the labels and what earlier looks have settled.

        A wrapper calls this when values have changed, and then gives all of them again.
        """
        self._start()

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        """Return the notes and the details of the report itself, which has these intervals."""
        return (), {}

    def _traces(self, names: Sequence[str]) -> Mapping[str, Trace]:
        """Return, for the page, the data behind those of the named intervals that have a trace."""
        return {}

    def _random(self, *key: int) -> np.random.Generator:
        """Return a generator that depends only on the spec's seed, the count and ``key``."""
        return np.random.default_rng([self.spec.seed, self._n, *key])
