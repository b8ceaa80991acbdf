"""The values of the selected policies, under the estimated kernel and under its replicates."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from streamci.kinds.markov import bellman
from streamci.kinds.markov.bellman import Kernels
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.model import OPTIMAL
from streamci.kinds.markov.selection import Selection
from streamci.numerics.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Solution:
    """A policy under P̂, (4.3): π(a|s) and Q by pair, V, and the states that it leaves out."""

    policy: Floats
    values: Floats
    worth: Floats
    left_out: Mask

    @property
    def choice(self) -> Ints:
        """The likeliest action in each state."""
        choice: Ints = self.policy.reshape(len(self.values), -1).argmax(axis=1)
        return choice


@dataclass(frozen=True)
class Replicates:
    """The bootstrap distribution of every selected quantity.

    ``draws`` has a sorted row per quantity. Each replicate picks its own best actions instead of
    the estimated ones: ``optimism`` is how far that moves a quantity's median, and ``regret`` has
    the 2.5% and 97.5% points of what it adds to single replicates. ``agreement`` is, by state, the
    share of replicates in which the estimated best action is best.
    """

    draws: Floats
    optimism: Floats
    regret: tuple[Floats, Floats]
    agreement: Floats


def solve(chain: Chain, name: str) -> Solution:
    """Evaluate the policy called ``name``, or find the optimal one."""
    graph, kernel = chain.graph, chain.estimate
    shares, left_out = chain.policy(name)
    policy = shares.ravel()
    values = bellman.state_values(graph, kernel, policy)
    if name == OPTIMAL:
        values = bellman.optimise(graph, kernel, chain.allowed, values)
    worth = bellman.action_values(graph, kernel, values)
    if name == OPTIMAL:
        best = bellman.best_actions(worth, chain.allowed)[0]
        # Of equally good actions, take the one about which most is known.
        choice = np.where(best, chain.visits.reshape(chain.shape), -1).argmax(axis=1)
        policy = bellman.deterministic(choice, graph.actions)
    return Solution(policy, values[0], worth.ravel(), left_out)


def table(chain: Chain, values: Floats, worth: Floats) -> Floats:
    """Lay J, V and Q side by side, with a row for each kernel."""
    return np.column_stack([values @ chain.starts, values, worth.reshape(len(values), -1)])


def replicate(
    chain: Chain, selection: Selection, solutions: Mapping[str, Solution], blocks: Iterable[Kernels]
) -> Replicates:
    """Solve (4.4), and (4.2) if the optimal policy is selected, for every replicate."""
    graph, free, held = chain.graph, [], []
    agreeing = np.zeros(graph.states)
    for kernels in blocks:
        tables = {}
        for name, solution in solutions.items():
            values = bellman.state_values(graph, kernels, solution.policy)
            tables[name] = table(chain, values, bellman.action_values(graph, kernels, values))
        if OPTIMAL in solutions:
            held.append(selection.gather(kernels.probability, tables))
            values = tables[OPTIMAL][:, 1 : 1 + graph.states]
            values = bellman.optimise(graph, kernels, chain.allowed, values)
            worth = bellman.action_values(graph, kernels, values)
            tables[OPTIMAL] = table(chain, values, worth)
            best = bellman.best_actions(worth, chain.allowed)
            agreeing += best[:, np.arange(graph.states), solutions[OPTIMAL].choice].sum(axis=0)
        free.append(selection.gather(kernels.probability, tables))
    draws = np.hstack(free)
    if not held:
        nothing = np.zeros(len(draws))
        return Replicates(np.sort(draws), nothing, (nothing, nothing), agreeing)
    fixed, count = np.hstack(held), draws.shape[1]
    regret = quantile_bounds(np.sort(draws - fixed), 0.95)
    draws.sort()
    fixed.sort()
    return Replicates(draws, draws[:, count // 2] - fixed[:, count // 2], regret, agreeing / count)


def quantile_bounds(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the percentile interval (q_{α/2}, q_{1-α/2}) of each sorted row (section 4.3)."""
    low, high = (
        max(1, math.ceil(draws.shape[1] * share - 1e-9)) - 1
        for share in ((1 - level) / 2, (1 + level) / 2)
    )
    return draws[:, low].copy(), draws[:, high].copy()
