"""The Bellman equations, solved for a stack of kernels at once.

The first axis of every array runs over the kernels. Equation numbers are those of Su, Banerjee
and Klabjan.
"""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamci.numerics.arrays import Floats, Ints, Mask

T = TypeVar("T", bound=np.generic)

_MAX_SWEEPS = 16


@dataclass(frozen=True)
class Graph:
    """The edges (s, a, s′) that may have a probability, sorted, and the discount γ.

    An edge's cell is (s·A + a)·S + s′. ``firsts`` and ``loops`` give each pair's first edge and
    its self-loop.
    """

    states: int
    actions: int
    discount: float
    cells: Ints
    pair: Ints
    following: Ints
    firsts: Ints
    loops: Ints

    @classmethod
    def of(cls, cells: Ints, states: int, actions: int, discount: float) -> Self:
        """Return the graph of ``cells`` and of a self-loop for every pair."""
        pairs = np.arange(states * actions)
        loops = pairs * states + pairs // actions
        present = np.zeros(len(pairs) * states, np.bool_)
        present[cells] = present[loops] = True
        cells = np.flatnonzero(present)
        pair, following = np.divmod(cells, states)
        firsts, loops = np.searchsorted(pair, pairs), np.searchsorted(cells, loops)
        return cls(states, actions, discount, cells, pair, following, firsts, loops)

    def by_pair(self, by_edge: NDArray[T]) -> NDArray[T]:
        """Sum the last axis over the edges of each pair."""
        return np.add.reduceat(by_edge, self.firsts, axis=-1)


@dataclass(frozen=True)
class Kernels:
    """Transition probabilities by edge, and mean rewards by pair."""

    probability: Floats
    rewards: Floats

    def __len__(self) -> int:
        return len(self.probability)

    def __getitem__(self, rows: Ints) -> "Kernels":
        return Kernels(self.probability[rows], self.rewards[rows])


def rounding(values: Floats, horizon: float) -> Floats:
    """Return the size below which a difference of such values may be rounding error."""
    size: Floats = np.abs(values).max(axis=-1)
    return size * (np.finfo(np.float64).eps * (64 + 4 * horizon))


def _resolution(values: Floats) -> Floats:
    """Return the gap below which two actions count as equally good.

    Most of the error of a solve is common to all states, and cancels in such a gap.
    """
    size: Floats = np.abs(values).max(axis=-1)
    return size * (64 * np.finfo(np.float64).eps)


def system(graph: Graph, kernels: Kernels, policy: Floats) -> Floats:
    """Return I - γP_π. ``policy`` holds π(a|s) by pair, for all kernels or for each."""
    count, size = len(kernels), graph.states
    cells = graph.pair // graph.actions * size + graph.following
    cells = cells + size * size * np.arange(count)[:, None]
    weights = kernels.probability * (-graph.discount * policy)[..., graph.pair]
    matrix = np.bincount(cells.ravel(), weights.ravel(), count * size * size).reshape(count, -1)
    matrix[:, :: size + 1] += 1
    return np.asarray(matrix, np.float64).reshape(count, size, size)


def state_values(graph: Graph, kernels: Kernels, policy: Floats) -> Floats:
    """Return V = (I - γP_π)⁻¹ r_π, (4.1)."""
    rewards = (kernels.rewards * policy).reshape(len(kernels), graph.states, -1)
    rewards = rewards @ np.ones((graph.actions, 1))
    return np.asarray(np.linalg.solve(system(graph, kernels, policy), rewards)[..., 0], np.float64)


def action_values(graph: Graph, kernels: Kernels, values: Floats) -> Floats:
    """Return Q = r + γPV by state and action, (4.1)."""
    ahead = graph.by_pair(kernels.probability * values[:, graph.following])
    return (kernels.rewards + graph.discount * ahead).reshape(-1, graph.states, graph.actions)


def deterministic(choice: Ints, actions: int) -> Floats:
    """Return π(a|s) by pair for the policy that takes action ``choice[s]`` in state s."""
    return np.eye(actions)[choice].reshape(*choice.shape[:-1], -1)


def optimise(graph: Graph, kernels: Kernels, allowed: Mask, values: Floats) -> Floats:
    """Return V* of (4.2) by policy iteration, from the ``values`` of any policy."""
    values, rows = values.copy(), np.arange(len(kernels))
    barred = np.where(allowed, 0, -np.inf)
    # On a sparse graph a few steps of value iteration are far cheaper than the solves they save.
    sweeps = min(_MAX_SWEEPS, graph.states**2 // (2 * len(graph.cells)))
    while True:
        current = values[rows]
        worth = action_values(graph, kernels, current) + barred
        noise = _resolution(current)
        improvable = np.flatnonzero((_best(worth) - current).max(axis=1) > noise)
        if not len(improvable):
            return values
        rows, kernels, worth = rows[improvable], kernels[improvable], worth[improvable]
        for _ in range(sweeps):
            worth = action_values(graph, kernels, _best(worth)) + barred
        better = state_values(graph, kernels, deterministic(worth.argmax(axis=2), graph.actions))
        # The sum rises with each true improvement, so rounding cannot make the loop cycle.
        rising = np.flatnonzero(better.sum(axis=1) > values[rows].sum(axis=1))
        rows, kernels = rows[rising], kernels[rising]
        values[rows] = better[rising]


def best_actions(worth: Floats, allowed: Mask) -> Mask:
    """Return which actions attain the maximum of Q*, up to rounding."""
    worth = np.where(allowed, worth, -np.inf)
    best = _best(worth)
    return worth >= (best - _resolution(best)[:, None])[..., None]


def _best(worth: Floats) -> Floats:
    # numpy reduces a short last axis slowly.
    best: Floats = np.ascontiguousarray(worth.transpose(2, 0, 1)).max(axis=0)
    return best
