"""The accumulator of the markov kind."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.kind import FIRST_LOOK, Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex, Log
from streamci.core.validation import Refusal
from streamci.core.watching import Ordinary, critical_point, stretched
from streamci.goal import Evidence, Guard, reach
from streamci.kinds.markov import summary
from streamci.kinds.markov.alphabet import Alphabet
from streamci.kinds.markov.analysis import Analysis
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.counts import Counts
from streamci.kinds.markov.episodes import Episodes
from streamci.kinds.markov.marks import PLAIN, read_marks
from streamci.kinds.markov.resampling import Trajectories
from streamci.kinds.markov.selection import before_data
from streamci.kinds.markov.spec import MAX_EPISODIC, MarkovSpec, size_fits
from streamci.notes import note
from streamci.results.interval import Decision, Interval
from streamci.stopping import next_look, unseen_note, unseen_share

# Working arrays of this many rows stay in the processor's cache.
_CACHED_ROWS = 1 << 15
# The report has a note while a larger share of the steps could hold a reward that was never seen.
_NOTABLE_SHARE = 0.001
_ALL_FLAT = "no interval with a target shows any variation, so the precision is unknown"


class Markov(Accumulator[MarkovSpec]):
    """Estimates what a policy is worth, from a log of states, actions and rewards.

    It fits a Markov model to the logged transitions, and gets the intervals by simulating new logs
    from that model. You need not know the policy that made the log, and it may have changed. The
    next state and the reward must depend only on the current state and action. For the mean of a
    single run with no actions, use ``Series``.

    Here the action is the state to go to, a move fails one time in five, and state 1 pays 1:

    >>> rng = np.random.default_rng(1)
    >>> action = rng.integers(0, 2, 20_000)
    >>> following = np.where(rng.random(20_000) < 0.8, action, 1 - action)
    >>> state = np.append(0, following[:-1])
    >>> chain = Markov(discount=0.9)
    >>> chain.update_many(state=state, action=action, next_state=following, reward=state)
    >>> report = chain.report()
    >>> best = report["V[optimal](0)"]
    >>> best.status, best.low < 0.9 * 0.8 / (1 - 0.9) < best.high
    ('ok', True)
    >>> report.details["best_actions"]["0"]["action"]
    '1'

    Reference: Su, Banerjee and Klabjan, Model-based Bootstrap of Controlled Markov Chains.
    """

    spec_class = MarkovSpec

    state_version = 2

    @keywords_of(MarkovSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def analysis(self) -> Analysis | None:
        """Return the fitted chain with its estimates and replicates, or None without data."""
        self._flush()
        return self._analyse() if self._n else None

    def _start(self) -> None:
        self._alphabet, self._counts, self._episodes = Alphabet(self.spec), Counts(), Episodes()
        self._logs_rewards = self.spec.logs_rewards
        self._ignores_rewards = False
        self._kept: dict[str, Log] = {}
        if self.spec.method == "episodic":
            self.capacity = MAX_EPISODIC
            self._kept = {"episode": Log(np.int32), "row": Log(np.int32), "reward": Log(np.float64)}
        self._analysis: Analysis | None = None

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        return self._alphabet.screen(batch)

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        return self._alphabet.is_sure(row)

    def _absorb(self, batch: Batch) -> None:
        self._analysis = None
        if "rewards" in self.spec.parts and not self._ignores_rewards:
            self._ignores_rewards = not np.isnan(batch.numbers("reward")).all()
        for start in range(0, len(batch), _CACHED_ROWS):
            self._count(self._n + start, batch[start : start + _CACHED_ROWS])

    def _count(self, n: int, batch: Batch) -> None:
        transitions = state, _, following = self._alphabet.add(batch)
        rewards = batch.numbers("reward") if self._logs_rewards else None
        marks = read_marks(batch)
        numbers = self._episodes.add(n, batch.labels("episode"), state, following, marks)
        rows = self._counts.add(self._alphabet.shape, transitions, marks, rewards)
        if self._kept:
            self._kept["episode"].extend(numbers)
            self._kept["row"].extend(rows)
            self._kept["reward"].extend(() if rewards is None else rewards)

    def _analyse(self) -> Analysis:
        if self._analysis is None:
            chain = Chain(self.spec, self._alphabet, self._counts, self._episodes)
            kept = {name: log.array for name, log in self._kept.items()}
            random = partial(_generator, self.spec.seed, self._n)
            self._analysis = Analysis(chain, Trajectories(**kept) if kept else None, random)
        return self._analysis

    def _intervals(self, level: float) -> Sequence[Interval]:
        method = self.spec.method
        if self._n:
            return self._analyse().intervals(level, method)
        notes = (note("no-data"),)
        return [
            Interval(name, None, None, None, level, method, "insufficient", notes)
            for name in before_data(self.spec)
        ]

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        return self._watched(self._intervals, level)

    def _watched(self, ordinary: Ordinary, level: float) -> Sequence[Interval]:
        found = stretched(ordinary, level, self._n, self.spec.anytime_n)
        if not self._n:
            return found
        return self._analyse().at_least(found, critical_point(self.spec, level, self._n))

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        if not self._n:
            return (), {}
        analysis = self._analyse()
        notes = self._alphabet.look_alikes()
        details = {"resampling": analysis.resampling, **summary.details(analysis)}
        if self._logs_rewards and any(item.status == "ok" for item in intervals):
            # The checks of single outcomes know only the rewards that a model gives or the log has.
            last, level = self._decision, self.spec.level
            n = last.n if last and last.action == "stop" else self._n
            details["unseen"] = unseen_share(n, level)
            if details["unseen"] > _NOTABLE_SHARE:
                notes.append(unseen_note(n, level, self._goal.is_judged))
        notes += summary.notes(analysis)
        if self._ignores_rewards:
            notes.append(note("rewards-ignored"))
        return notes, details

    def _next_look(self) -> int:
        return next_look(self._n, self._goal.min_n or FIRST_LOOK)

    def _look(self) -> Decision:
        if (analysis := self._analyse()).selection.is_cut:
            return Decision("continue", self._n, None, summary.too_many(analysis))
        return super()._look()

    def _evidence(self) -> Iterable[Evidence]:
        spec, analysis = self.spec, self._analyse()
        # The delta method must agree to a stop, so most looks need no replicates.
        for ordinary in (
            partial(analysis.for_stopping, method="clt", draw=False),
            partial(analysis.for_stopping, method=spec.method),
        ):
            found = self._watched(ordinary, spec.level) if spec.anytime else ordinary(spec.level)
            flat = [item.details.get("flat") for item in found if self._goal.target(item.name)]
            guards = [Guard(math.inf, _ALL_FLAT, foreseen=True)] if flat and all(flat) else []
            yield Evidence(found, guards, _reach)

    def _state(self) -> Snapshot:
        logs = {name: log.array for name, log in self._kept.items()}
        logs |= {"states": self._alphabet.states.array, "actions": self._alphabet.actions.array}
        arrays = self._counts.arrays() | self._episodes.arrays()
        return Snapshot({"ignores_rewards": self._ignores_rewards}, arrays, logs)

    def _load(self, state: Snapshot) -> None:
        alphabet, n = self._alphabet, self._n
        for key in ("states", "actions"):
            known, index = getattr(alphabet, key).names, LabelIndex.of(state.logs[key])
            grown = key in self.spec.parts and len(index) > len(known)
            if grown or not set(known) <= set(index.names) or len(set(index.names)) < len(index):
                raise ValueError(f"its {key} are not those of its model")
            setattr(alphabet, key, index)
        if not size_fits(*alphabet.shape):
            raise ValueError("it has too many states or actions")
        self._ignores_rewards = bool(state.meta["ignores_rewards"])
        self._counts.load(state.arrays, alphabet.shape, n)
        self._episodes.load(state.arrays, len(alphabet.states), n)
        self._kept = {name: Log.of(state.logs[name]) for name in self._kept}
        if self._kept:
            limits = {"episode": self._episodes.count, "row": len(self._counts.counts)}
            for name, limit in limits.items():
                kept = state.logs[name]
                if kept.shape != (n,) or ((kept < 0) | (kept >= limit)).any():
                    raise ValueError("its kept episodes contradict its counts")
            if state.logs["reward"].shape != (n * self._logs_rewards,):
                raise ValueError("its kept rewards contradict its counts")

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        """Format 1 had no marks."""
        edges = np.pad(state.arrays["edges"], [(0, 0), (0, 1)], constant_values=PLAIN)
        state.arrays.update(Episodes.migrate(state.arrays), edges=edges)
        return state


def _generator(*key: int) -> np.random.Generator:
    """An analysis may draw after the count has moved on, so it gets a key of its own."""
    return np.random.default_rng(key)


def _reach(interval: Interval) -> float | None:
    """An unreliable interval's width forecasts nothing: its note is the reason to go on."""
    return reach(interval) if interval.status == "ok" else None
