"""The derivatives of one policy's values with respect to the rows of the kernel.

To first order, an error in the row of pair (s, a) moves a value by w(s,a) times the error in the
mean of r + γV(s′), where w(s,a) is the discounted number of times that the policy takes the pair.
"""

import numpy as np

from streamci.kinds.markov import bellman
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.values import Solution
from streamci.numerics.arrays import Floats, Ints, Mask

RULE_OF_THREE = 3
"""An outcome not seen in N visits may still have a probability of about 3/N."""


class Slopes:
    """A policy's inverse (I - γP)⁻¹, and by pair the sizes of outcomes that move its values."""

    def __init__(self, chain: Chain, solution: Solution, optimal: bool) -> None:
        self.chain, self.solution = chain, solution
        graph, values = chain.graph, solution.values
        system = bellman.system(graph, chain.estimate, solution.policy)[0]
        self.resolvent = np.linalg.inv(system)
        self.endless = _endless(chain, solution.policy)
        self.rounding = float(bellman.rounding(values, chain.horizon))
        outcomes = chain.edge_reward + graph.discount * values[graph.following]
        self.residuals = np.where(chain.counts > 0, outcomes - solution.worth[graph.pair], 0)

        low, high = chain.reward_range()
        ahead = np.where(chain.neighbours, graph.discount * values, np.nan)
        rise = high + np.fmax.reduce(ahead, axis=1).repeat(graph.actions) - solution.worth
        fall = solution.worth - low - np.fmin.reduce(ahead, axis=1).repeat(graph.actions)
        unknown = np.ptp([0, *chain.extremes]) * chain.horizon
        jump = np.where(chain.visits > 0, np.maximum(rise, fall), unknown)
        self.surprise = jump / (chain.visits + 1)
        noise = np.abs(chain.extremes[:, None] - chain.edge_reward).max(axis=0)
        noise = noise * (chain.edge_variance > 0)
        extreme = np.abs(self.residuals) + noise
        self.luck = np.maximum.reduceat(noise, graph.firsts) / (chain.visits + 1)
        self.repeat = np.maximum.reduceat(extreme, graph.firsts) / (chain.visits + 1)
        # The optimal value also rests on each action that a few surprises would make the best.
        gap = np.repeat(values, graph.actions) - solution.worth
        close = (chain.visits == 0) | (gap * (chain.visits + 1) < RULE_OF_THREE * rise)
        self.rivals = close & (solution.policy == 0) & optimal

    def weights(self, columns: Ints) -> tuple[Floats, Floats, Mask]:
        """Return the discounted visits of each state and pair, and whether they may never end."""
        chain, graph = self.chain, self.chain.graph
        origins = np.zeros((len(columns), graph.states))
        origins[columns == 0] = chain.starts
        of_states = np.flatnonzero((columns > 0) & (columns <= graph.states))
        origins[of_states, columns[of_states] - 1] = 1
        of_pairs = np.flatnonzero(columns > graph.states)
        pairs = columns[of_pairs] - 1 - graph.states
        if len(pairs):
            origins[of_pairs] = graph.discount * chain.moves[pairs]
        occupancy = origins @ self.resolvent
        # Inversion leaves dust on the states that cannot be reached.
        occupancy[occupancy < 1e-13 * chain.horizon] = 0
        weights = np.repeat(occupancy, graph.actions, axis=1) * self.solution.policy
        weights[of_pairs, pairs] += 1
        return occupancy, weights, origins @ self.endless > 0

    def covariance(self, other: "Slopes") -> Floats:
        """Return, by pair, the covariance of the two policies' means of r + γV(s′)."""
        chain = self.chain
        products = self.residuals * other.residuals + chain.edge_variance
        divisor = np.maximum(chain.visits, 1.0) ** 2
        covariance: Floats = chain.graph.by_pair(chain.counts * products) / divisor
        return covariance


def _endless(chain: Chain, policy: Floats) -> Mask:
    """Return the states from which, with no discount, the policy may go on for ever."""
    if chain.spec.gamma < 1:
        return np.zeros(chain.graph.states, np.bool_)
    steps = (policy[:, None] * chain.moves).reshape(*chain.shape, -1).sum(axis=1) > 0

    def leading_to(states: Mask) -> Mask:
        while not np.array_equal(more := states | steps[:, states].any(axis=1), states):
            states = more
        return states

    ends = ((policy > 0) & (chain.visits == 0)).reshape(chain.shape).any(axis=1)
    return leading_to(~leading_to(np.asarray(ends)))
