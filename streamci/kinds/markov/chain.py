"""The controlled Markov chain that the counts estimate, in an order free of chunking."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamci.caching import cached_property
from streamci.kinds.markov.alphabet import Alphabet
from streamci.kinds.markov.bellman import Graph, Kernels
from streamci.kinds.markov.counts import Counts
from streamci.kinds.markov.endings import Endings
from streamci.kinds.markov.episodes import Episodes
from streamci.kinds.markov.spec import MarkovSpec
from streamci.kinds.markov.starts import Starts, find_starts
from streamci.numerics.arrays import Floats, Ints, Mask

T = TypeVar("T", bound=np.generic)

END = "(end)"

# A discount of 1 is solved as this, so that a policy which never ends still has a solution.
_UNDISCOUNTED = 1 - 1e-10
# So many states, each left so often, can show that the model only ever moves to its neighbours.
_WITNESSES, _OFTEN, _SINGLE_SHARE = 50, 100, 0.05


class Chain:
    """P̂ of (3.1), the rewards, and what the model says about states and actions.

    Pair number s·A + a stands for state s and action a. Arrays by edge follow ``graph``, in
    which every pair has a self-loop, counted or not: it is where an unvisited pair leads.
    """

    def __init__(
        self, spec: MarkovSpec, alphabet: Alphabet, counts: Counts, episodes: Episodes
    ) -> None:
        self.spec = spec
        self.endings = endings = Endings(counts, episodes, len(alphabet.states))
        states, self.actions = alphabet.in_order()
        rewards = spec.parts.get("rewards", {})
        pays = np.array([any(rewards.get(name, {}).values()) for name in alphabet.states.names])
        final = (endings.final & ~pays) | np.isin(alphabet.states.names, spec.terminal_states or [])
        # An end in a state that episodes also pass through leads to a state of its own.
        rerouted = endings.ends & ~final[endings.following]
        self.states = [*states, _unused(END, states)] if rerouted.any() else states
        self.state_numbers = {name: at for at, name in enumerate(self.states)}
        self.action_numbers = {name: at for at, name in enumerate(self.actions)}
        self.shape = size, width = len(self.states), len(self.actions)
        state_of = np.array([self.state_numbers[name] for name in alphabet.states.names])
        action_of = np.array([self.action_numbers[name] for name in alphabet.actions.names])

        following = np.where(rerouted, size - 1, state_of[endings.following])
        seen = (state_of[endings.state] * width + action_of[counts.edges[:, 1]]) * size + following
        self.graph = Graph.of(seen[~endings.dropped], size, width, min(spec.gamma, _UNDISCOUNTED))
        self.edge_of_row = np.where(endings.dropped, -1, np.searchsorted(self.graph.cells, seen))
        """The edge for each row of the ``Counts``, or -1 if it is no transition."""
        self.counts = self._by_edge(counts.counts)
        self.visits = self.graph.by_pair(self.counts)
        self.state_visits = self.visits.reshape(self.shape).sum(axis=1)
        entered = np.bincount(self.graph.following, self.counts, size)
        self.dead_ends = entered * (self.state_visits == 0)
        """How often each state that was never left has been entered."""

        given = self._table(rewards)
        self.marked = np.arange(size) >= len(states)
        """The states that the log marks as terminal."""
        self.marked[state_of] = final
        self.terminal = self._terminal(given) | self.marked
        mean_length = self.counts.sum() / max(entered[self.terminal].sum(), 1)
        self.horizon = float(1 / (1 - spec.gamma) if spec.gamma < 1 else mean_length)

        self.episodes = episodes.count
        self.breaks = int(episodes.breaks[: len(states)][~self.terminal[state_of]].sum())
        early = episodes.early[: 0 if endings.dropped.any() else None]
        self.first_states: Ints = state_of[early[:, 0]]
        self.lengths: Ints = early[:, 1].copy()
        if spec.starts:
            self.found_starts = Starts(np.isin(alphabet.states.names, spec.starts).astype(float))
        else:
            self.found_starts = find_starts(episodes, endings, self.terminal[state_of])
        self.starts, total = np.zeros(size), self.found_starts.counts.sum()
        self.starts[state_of] = self.found_starts.counts / total
        is_fixed = spec.starts or spec.fixed_starts or np.count_nonzero(self.starts) == 1
        self.random_starts = 0 if is_fixed else int(total)
        """The number of starts behind ``starts``, or 0 if those shares have no error."""

        self.allowed = np.ones(self.shape, np.bool_)
        for name, allowed in spec.parts.get("allowed", {}).items():
            self.allowed[self.state_numbers[name]] = [item in allowed for item in self.actions]
        self.live = (self.allowed & ~self.terminal[:, None]).ravel()
        """The pairs that can be visited."""

        self.logs_rewards = spec.logs_rewards
        if self.logs_rewards:
            self.edge_reward, self.edge_variance = self._reward_moments(counts)
            shares = self.counts / np.maximum(self.visits, 1)[self.graph.pair]
            self.rewards = self.graph.by_pair(shares * self.edge_reward)
            self.extremes = counts.extremes.copy()
        else:
            self.rewards = given.ravel()
            self.edge_reward = self.rewards[self.graph.pair]
            self.edge_variance = np.zeros(len(self.counts))
            possible = given[self.allowed]
            self.extremes = np.array([possible.min(), possible.max()])
        self.estimate = self.kernels(self.counts[None])

    def kernels(self, counts: NDArray[Any], reward_sums: Floats | None = None) -> Kernels:
        """Return the kernel (3.1) of each row of ``counts``, and the mean reward of each pair.

        A pair that a row never visits is a self-loop (appendix E) with the estimated reward.
        With no discount it ends the episode instead.
        """
        graph = self.graph
        visits = graph.by_pair(counts)
        divisor = np.maximum(visits, 1)
        probability = counts / divisor[:, graph.pair]
        if self.spec.gamma < 1:
            probability[:, graph.loops] += visits == 0
        rewards = np.broadcast_to(self.rewards, visits.shape)
        if reward_sums is not None:
            rewards = np.where(visits > 0, reward_sums / divisor, rewards)
        return Kernels(probability, rewards)

    @cached_property
    def moves(self) -> Floats:
        """P̂ as a matrix, with a row for each pair."""
        moves = np.zeros((len(self.visits), self.graph.states))
        moves.put(self.graph.cells, self.estimate.probability[0])
        return moves

    def policy(self, name: str) -> tuple[Floats, Mask]:
        """Return π(a|s), and the states that it leaves out, where it is taken to be uniform."""
        given = self.spec.parts.get("policies", {}).get(name)
        shares = self._table(given or {})
        silent = ~shares.any(axis=1)
        shares[silent] = self.allowed[silent]
        left_out = silent & ~self.terminal & (given is not None)
        return shares / shares.sum(axis=1, keepdims=True), left_out

    def reward_range(self) -> Floats:
        """Return the least and the greatest reward that one more visit of each pair could bring.

        That is any reward in the log, unless no pair has ever paid two different ones.
        """
        seen = self.counts > 0
        rewards, pairs = self.edge_reward[seen], self.graph.pair[seen]
        vary = self.edge_variance.any() or np.diff(rewards)[np.diff(pairs) == 0].any()
        unsure = self.logs_rewards & (vary | (self.visits < self.spec.min_visits))
        return np.where(unsure, self.extremes[:, None], self.rewards)

    @cached_property
    def neighbours(self) -> Mask:
        """By state, the states to which one more step could lead.

        That is any, unless hardly a move in a large model was seen only once. Then, by Good and
        Turing's argument, hardly any is still unseen, as on a grid.
        """
        size, known = self.graph.states, self.state_visits >= _OFTEN
        cells = self.graph.pair // self.graph.actions * size + self.graph.following
        moves = np.bincount(cells, self.counts, size * size).reshape(size, size)
        singles = np.count_nonzero(moves[known] == 1)
        is_local = known.sum() >= max(_WITNESSES, singles / _SINGLE_SHARE)
        return np.asarray((moves > 0) | ~(known & is_local)[:, None])

    def pair_labels(self, pair: int) -> tuple[str, str]:
        state, action = divmod(pair, len(self.actions))
        return self.states[state], self.actions[action]

    def _terminal(self, rewards: Floats) -> Mask:
        if (declared := self.spec.terminal_states) is not None:
            return np.array([name in declared for name in self.states])
        terminal: Mask = (self.dead_ends >= self.spec.min_visits) & ~rewards.any(axis=1)
        return terminal

    def _table(self, rows: Mapping[str, Mapping[str, float]]) -> Floats:
        table = np.zeros(self.shape)
        for state, row in rows.items():
            for action, number in row.items():
                table[self.state_numbers[state], self.action_numbers[action]] = number
        return table

    def _by_edge(self, by_row: NDArray[T]) -> NDArray[T]:
        by_edge = np.zeros(len(self.graph.cells), by_row.dtype)
        np.add.at(by_edge, self.edge_of_row[kept := self.edge_of_row >= 0], by_row[kept])
        return by_edge

    def _reward_moments(self, counts: Counts) -> tuple[Floats, Floats]:
        """Pool the rows of each edge, about one of their means so that equal ones stay exact."""
        edges, (means, variances) = self.edge_of_row, counts.reward_moments()
        largest = np.where(self.counts > 0, -np.inf, 0)
        np.maximum.at(largest, edges[edges >= 0], means[edges >= 0])
        shares = counts.counts / np.maximum(self.counts[edges], 1)
        mean = largest + self._by_edge(shares * (means - largest[edges]))
        return mean, self._by_edge(shares * (variances + (means - mean[edges]) ** 2))


def _unused(name: str, names: list[str]) -> str:
    return _unused(f"{name}'", names) if name in names else name
