"""The bootstrap distribution of the selected quantities, and what ties among actions do to it."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.markov import bellman
from streamci.kinds.markov.blocks import Block
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.model import OPTIMAL
from streamci.kinds.markov.selection import Selection
from streamci.kinds.markov.values import Solution, table
from streamci.numerics.arrays import Floats

Resample = Callable[[int], Iterable[Block]]

# A gap between two actions may be chance up to this many of its standard errors.
_CHANCE_GAP = 2.0
# Beyond this many more, a replicate hardly ever closes what is left of it.
_REACH = 2.5
_TIED_REPLICATES = 300


class Replicates:
    """``draws`` has a sorted row per quantity, and ``held`` the same under the estimated actions.

    Each replicate picks its own best actions instead of the estimated ones: ``optimism`` is how
    far that moves a quantity's median, and ``regret`` has the 2.5% and 97.5% points of what it
    adds to single replicates. ``agreement`` is, by state, the share of replicates in which the
    estimated best action is best.
    """

    def __init__(
        self,
        chain: Chain,
        selection: Selection,
        solutions: Mapping[str, Solution],
        resample: Resample,
        rng: np.random.Generator,
    ) -> None:
        self._chain, self._selection, self._solutions = chain, selection, solutions
        self._resample, self._rng = resample, rng
        count, states = chain.spec.replicates, np.arange(chain.graph.states)
        self.agreement, self._gap_variance = np.zeros(len(states)), np.zeros(chain.shape)
        free, held = [], []
        for block in resample(count):
            starts = self._starts(block)
            tables = self._tables(block, starts)
            held.append(selection.gather(block.probability, tables))
            if OPTIMAL in solutions:
                values, worth = np.split(tables[OPTIMAL][:, 1:], [len(states)], axis=1)
                gaps = values[..., None] - worth.reshape(-1, *chain.shape)
                self._gap_variance += np.square(gaps - self._gaps).sum(axis=0) / count
                values = block.optimise(values)
                worth = block.worth(OPTIMAL, values)
                tables[OPTIMAL] = table(starts, values, worth)
                best = bellman.best_actions(worth, chain.allowed)
                self.agreement += best[:, states, solutions[OPTIMAL].choice].sum(axis=0)
                free.append(selection.gather(block.probability, tables))
        self.agreement /= count
        self.held = np.hstack(held)
        self.draws = np.hstack(free) if free else self.held
        self.regret = quantile_bounds(np.sort(self.draws - self.held), 0.95)
        self.draws.sort()
        self.held.sort()
        self.optimism: Floats = self.draws[:, count // 2] - self.held[:, count // 2]

    def tie_margins(self, level: float) -> tuple[Floats, Floats]:
        """Return how far below and above ``held`` the bounds must go if small gaps are ties.

        Of tied actions the luckiest is chosen, so the estimate errs by the largest of their errors.
        The replicates miss that, because in them the lucky action leads. Here each gap is first
        shrunk by what chance could explain, as in Romano, Shaikh and Wolf's two-step method.
        """
        if self._tied is None:
            return np.zeros(len(self.draws)), np.zeros(len(self.draws))
        (held_low, held_high), (low, high) = (quantile_bounds(x, level) for x in self._tied)
        return np.maximum(high - held_high, 0), np.maximum(held_low - low, 0)

    @cached_property
    def _tied(self) -> tuple[Floats, Floats] | None:
        chain, errors = self._chain, np.sqrt(self._gap_variance).ravel()
        if OPTIMAL not in self._solutions:
            return None
        gaps, rivals = self._gaps.ravel(), chain.live & (self._solutions[OPTIMAL].policy == 0)
        if not (rivals & (gaps < (_CHANCE_GAP + _REACH) * errors)).any():
            return None
        bonus, held, tied = rivals * np.clip(gaps, 0, _CHANCE_GAP * errors), [], []
        for block in self._resample(min(chain.spec.replicates, _TIED_REPLICATES)):
            starts = self._starts(block)
            tables = self._tables(block, starts)
            held.append(self._selection.gather(block.probability, tables))
            values = block.optimise(tables[OPTIMAL][:, 1 : 1 + chain.graph.states], bonus)
            tables[OPTIMAL] = table(starts, values, block.worth(OPTIMAL, values))
            tied.append(self._selection.gather(block.probability, tables))
        return np.sort(np.hstack(held)), np.sort(np.hstack(tied))

    @cached_property
    def _gaps(self) -> Floats:
        """How far each action is estimated to fall short of the best."""
        best = self._solutions[OPTIMAL]
        return best.values[:, None] - best.worth.reshape(self._chain.shape)

    def _starts(self, block: Block) -> Floats:
        """Draw the starts anew, unless they are fixed."""
        chain = self._chain
        if not (count := chain.random_starts):
            return chain.starts
        return self._rng.multinomial(count, chain.starts, len(block.probability)) / count

    def _tables(self, block: Block, starts: Floats) -> dict[str, Floats]:
        values = {name: block.values(name) for name in self._solutions}
        return {name: table(starts, v, block.worth(name, v)) for name, v in values.items()}


def quantile_bounds(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the percentile interval (q_{α/2}, q_{1-α/2}) of each sorted row (section 4.3)."""
    low, high = (
        max(1, math.ceil(draws.shape[1] * share - 1e-9)) - 1
        for share in ((1 - level) / 2, (1 + level) / 2)
    )
    return draws[:, low].copy(), draws[:, high].copy()
