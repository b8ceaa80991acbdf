"""The values of the selected policies, under the estimated kernel."""

from dataclasses import dataclass

import numpy as np

from streamci.kinds.markov import bellman
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.model import OPTIMAL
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


def table(starts: Floats, values: Floats, worth: Floats) -> Floats:
    """Lay J, V and Q side by side, with a row for each kernel."""
    mean = values @ starts if starts.ndim == 1 else (values * starts).sum(axis=1)
    return np.column_stack([mean, values, worth.reshape(len(values), -1)])
