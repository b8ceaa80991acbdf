"""The values of policies under a block of replicates: solved anew, or to first order."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from streamci.kinds.markov import bellman
from streamci.kinds.markov.bellman import Kernels
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.model import OPTIMAL
from streamci.kinds.markov.slopes import Slopes
from streamci.numerics.arrays import Floats

_LINEAR_NUMBERS = 1 << 17
_MAX_STEPS = 40
# A replicate's optimal value is found to this share of its standard error.
_TOLERANCE = 0.01


class Block(Protocol):
    """Arrays have a row for each replicate."""

    probability: Floats

    def values(self, name: str) -> Floats:
        """Return V of a policy. The optimal one keeps the estimated best actions."""

    def worth(self, name: str, values: Floats) -> Floats:
        """Return Q by state and action, given V."""

    def optimise(self, values: Floats, bonus: Floats | float = 0.0) -> Floats:
        """Return V*, from the values of any policy, with a ``bonus`` on the reward of each pair."""


class Solved:
    """Kernels that were drawn, for each of which (4.4) and (4.2) are solved."""

    def __init__(self, chain: Chain, slopes: Mapping[str, Slopes], kernels: Kernels) -> None:
        self._chain, self._slopes, self._kernels = chain, slopes, kernels
        self.probability = kernels.probability

    def values(self, name: str) -> Floats:
        policy = self._slopes[name].solution.policy
        return bellman.state_values(self._chain.graph, self._kernels, policy)

    def worth(self, name: str, values: Floats) -> Floats:
        return bellman.action_values(self._chain.graph, self._kernels, values)

    def optimise(self, values: Floats, bonus: Floats | float = 0.0) -> Floats:
        kernels = Kernels(self.probability, self._kernels.rewards + bonus)
        return bellman.optimise(self._chain.graph, kernels, self._chain.allowed, values)


class Linear:
    """The estimated kernel, with each pair's error in r + γV(s′) added to its reward.

    That is a replicate to first order, and all replicates share one inverse for each policy. The
    choice among actions, which is not linear, is still made anew in each.
    """

    def __init__(
        self, chain: Chain, slopes: Mapping[str, Slopes], moves: Any, errors: Floats
    ) -> None:
        self._chain, self._slopes, self._moves = chain, slopes, moves
        self._rewards = dict(zip(slopes, chain.rewards[:, None] + errors, strict=True))
        self.probability = np.empty((errors.shape[-1], 0))

    def values(self, name: str) -> Floats:
        slopes = self._slopes[name]
        rewards = self._rewards[name] * slopes.solution.policy[:, None]
        values: Floats = slopes.resolvent @ rewards.reshape(*self._chain.shape, -1).sum(axis=1)
        return values.T

    def worth(self, name: str, values: Floats) -> Floats:
        return self._backup(self._rewards[name], values.T).transpose(2, 0, 1)

    def optimise(self, values: Floats, bonus: Floats | float = 0.0) -> Floats:
        chain, slopes, found = self._chain, self._slopes[OPTIMAL], values.T.copy()
        rewards = self._rewards[OPTIMAL] + np.reshape(bonus, (-1, 1))
        barred = np.where(chain.allowed, 0, -np.inf).reshape(-1, 1)
        errors = np.sqrt(np.square(values - slopes.solution.values).mean(axis=0))[:, None]
        tolerance = _TOLERANCE * (errors + errors.mean()) / 2 + slopes.rounding
        # Policy iteration, with the estimated policy's inverse in the place of each one's own.
        left, current, offers = np.arange(len(values)), found, rewards + barred
        for _ in range(_MAX_STEPS):
            step = slopes.resolvent @ (self._backup(offers, current).max(axis=1) - current)
            current, settled = current + step, (np.abs(step) <= tolerance).all(axis=0)
            found[:, left[settled]] = current[:, settled]
            left, current, offers = left[~settled], current[:, ~settled], offers[:, ~settled]
            if not len(left):
                break
        for at in left.tolist():
            kernel = Kernels(chain.estimate.probability, rewards.T[at : at + 1])
            found[:, at] = bellman.optimise(chain.graph, kernel, chain.allowed, values[at : at + 1])
        return found.T

    def _backup(self, rewards: Floats, values: Floats) -> Floats:
        worth: Floats = self._moves @ values
        worth += rewards
        return worth.reshape(*self._chain.shape, -1)


def linear_blocks(
    chain: Chain, slopes: Mapping[str, Slopes], replicates: int, rng: np.random.Generator
) -> Iterator[Block]:
    """Draw each pair's errors under all the policies from their joint normal law."""
    from scipy.sparse import csr_array

    moves: Any = chain.graph.discount * chain.moves
    if 10 * len(chain.counts) < moves.size:
        moves = csr_array(moves)
    covariance = np.array([[a.covariance(b) for b in slopes.values()] for a in slopes.values()])
    sizes, axes = np.linalg.eigh(covariance.transpose(2, 0, 1))
    sizes[sizes < 1e-12 * sizes[:, -1:]] = 0
    # Unlike the axes alone, the symmetric root does not change sign with the last digits.
    root = (axes * np.sqrt(np.maximum(sizes, 0))[:, None]) @ axes.transpose(0, 2, 1)
    step = max(16, _LINEAR_NUMBERS // len(root))
    for start in range(0, replicates, step):
        noise = rng.standard_normal((len(root), len(slopes), min(step, replicates - start)))
        yield Linear(chain, slopes, moves, (root @ noise).transpose(1, 0, 2))
