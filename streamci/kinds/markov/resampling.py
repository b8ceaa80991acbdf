"""The three ways to draw bootstrap replicates of the kernel, each in blocks of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamci.kinds.markov.bellman import Kernels
from streamci.kinds.markov.chain import Chain
from streamci.numerics.arrays import Floats, Ints

_BLOCK_NUMBERS = 1 << 19
_SIMULATED_TOGETHER = 1000
_TALLIED_TOGETHER = 1 << 17


@dataclass(frozen=True)
class Trajectories:
    """Every transition's episode number, row of the ``Counts`` and, if logged, reward."""

    episode: Ints
    row: Ints
    reward: Floats


def can_simulate(chain: Chain) -> bool:
    """Whether the episodes are still at hand, and have lengths that can be held fixed.

    Where a terminal state ends an episode, its length is an outcome: a simulated episode that
    stopped at the observed length or at a terminal state would be too short on average.
    """
    return len(chain.lengths) > 0 and not chain.counts[chain.terminal[chain.graph.following]].any()


def simulated(chain: Chain, replicates: int, rng: np.random.Generator) -> Iterator[Kernels]:
    """The model-based bootstrap of section 3.1."""
    for size in _blocks(replicates, _SIMULATED_TOGETHER):
        counts, step = simulate_counts(chain, size, rng), _block_size(chain)
        for at in range(0, size, step):
            yield _with_rewards(chain, counts[at : at + step], rng)


def simulate_counts(chain: Chain, replicates: int, rng: np.random.Generator) -> Ints:
    """Run every episode from its observed start for its observed length under (P̂, π̂).

    π̂(a|s)·P̂(s′|s,a) is N(s,a,s′)/N(s), so a step picks one of the logged transitions out of the
    state at random. A state that was never left keeps the walk, and those steps go to a spare
    edge: not counting them leaves its pairs the self-loops that they would be anyway.
    """
    graph, spare = chain.graph, len(chain.counts)
    stuck = np.flatnonzero(chain.state_visits == 0)
    logged = np.repeat(np.arange(spare), chain.counts)
    edge = np.append(logged, np.full(len(stuck), spare))
    arrival = np.append(graph.following[logged], stuck)
    choices = np.maximum(chain.state_visits, 1).astype(np.uint64)
    offsets = np.cumsum(chain.state_visits) - chain.state_visits
    offsets[stuck] = len(logged) + np.arange(len(stuck))

    order = np.argsort(-chain.lengths, stable=True)
    running = np.searchsorted(-chain.lengths[order], -np.arange(chain.lengths.max()))
    state = np.repeat(chain.first_states[order], replicates).reshape(-1, replicates)
    counts = np.zeros(replicates * (spare + 1), np.int64)
    bins = np.arange(replicates) * (spare + 1)
    picks, waiting = [], 0
    for step, episodes in enumerate(running.tolist(), 1):
        state = state[:episodes]
        # The top half of a 32-bit draw times N(s) is uniform on 0..N(s) - 1 to within 1e-6.
        bits = rng.bit_generator.random_raw((state.size + 1) // 2).view(np.uint32)
        scaled = choices.take(state)
        scaled *= bits[: state.size].reshape(state.shape)
        scaled >>= 32
        pick = scaled.view(np.int64)
        pick += offsets.take(state)
        state = arrival.take(pick)
        picks.append(pick)
        waiting += pick.size
        if waiting >= _TALLIED_TOGETHER or step == len(running):
            taken = edge.take(np.concatenate(picks))
            taken += bins
            np.add.at(counts, taken.ravel(), 1)
            picks, waiting = [], 0
    return counts.reshape(replicates, -1)[:, :spare]


def multinomial(chain: Chain, replicates: int, rng: np.random.Generator) -> Iterator[Kernels]:
    """Draw each row as Multinomial(N(s,a), P̂): the limit of Theorem 1 at a cost free of n."""
    graph, seen = chain.graph, chain.counts > 0
    outcomes = graph.by_pair(seen.astype(np.int64))
    groups = []
    for width in np.unique(outcomes[outcomes > 1]).tolist():
        edges = np.flatnonzero(seen & (outcomes == width)[graph.pair]).reshape(-1, width)
        visits = chain.visits[outcomes == width]
        groups.append((edges, visits, chain.counts[edges] / visits[:, None]))
    for size in _blocks(replicates, _block_size(chain)):
        counts = np.tile(chain.counts, (size, 1))
        for edges, visits, shares in groups:
            counts[:, edges] = rng.multinomial(visits, shares, (size, len(visits)))
        yield _with_rewards(chain, counts, rng)


def episodic(
    chain: Chain, log: Trajectories, replicates: int, rng: np.random.Generator
) -> Iterator[Kernels]:
    """Resample whole episodes with replacement, the baseline of Hao et al."""
    from scipy.sparse import csr_array

    edge, total = chain.edge_of_row[log.row], chain.episodes
    kept = edge >= 0
    edge, episode = edge[kept], log.episode[kept]
    counts = csr_array((np.ones(len(edge)), (edge, episode)), (len(chain.counts), total))
    rewards = None
    if chain.logs_rewards:
        where = (chain.graph.pair[edge], episode)
        rewards = csr_array((log.reward[kept], where), (len(chain.visits), total))
    for size in _blocks(replicates, min(_block_size(chain), 1 + _BLOCK_NUMBERS // total)):
        drawn = rng.integers(0, total, (total, size)) * size + np.arange(size)
        times = np.bincount(drawn.ravel(), minlength=total * size).reshape(total, size)
        sums = None if rewards is None else (rewards @ times).T
        yield chain.kernels((counts @ times).T, sums)


def _with_rewards(chain: Chain, counts: Ints, rng: np.random.Generator) -> Kernels:
    """Give each drawn transition its edge's mean reward, plus normal noise of its edge's variance.

    Going by edge keeps the dependence between the reward and the next state.
    """
    if not chain.logs_rewards:
        return chain.kernels(counts)
    sums = chain.graph.by_pair(counts * chain.edge_reward)
    if chain.edge_variance.any():
        spread = np.sqrt(chain.graph.by_pair(counts * chain.edge_variance))
        sums += spread * rng.standard_normal(sums.shape)
    return chain.kernels(counts, sums)


def _block_size(chain: Chain) -> int:
    return 1 + _BLOCK_NUMBERS // max(len(chain.counts), chain.graph.states**2)


def _blocks(total: int, size: int) -> Iterator[int]:
    return (min(size, total - start) for start in range(0, total, size))
