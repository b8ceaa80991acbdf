"""How each quantity depends on each state-action pair: its standard error and its weak spots.

To first order, an error in the row of pair (s, a) moves a value by w(s,a) times the error in the
mean of r + γV(s′), where w(s,a) is the discounted number of times that the policy takes the pair.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.markov import bellman
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.model import OPTIMAL
from streamci.kinds.markov.selection import KERNEL, Selection
from streamci.kinds.markov.values import Solution
from streamci.numerics.arrays import Floats, Ints

RULE_OF_THREE = 3
"""An outcome not seen in N visits may still have a probability of about 3/N."""

_BLOCK_ROWS = 128
_NAMED = 3
_HORIZON = 10
_MIN_OUTCOMES = 5


@dataclass(frozen=True)
class Influence:
    """Figures by quantity.

    A *surprise* is one more visit of a pair with the most extreme outcome known, and its shift
    is how far it would move the estimate.
    """

    standard_error: Floats
    """By the delta method with multinomial rows (section 4.3)."""
    rounding: Floats
    """The width that rounding alone could give."""
    rare_weight: Floats
    """The weight w on rarely visited pairs, over the horizon 1/(1 - γ) or at most ten steps."""
    rare_shift: Floats
    """The shift by a surprise at every rarely visited pair."""
    largest_shift: Floats
    """The largest shift by a single surprise."""
    total_shift: Floats
    """The shift by a surprise at every pair."""
    seen_shift: Floats
    """The largest shift by one more of an outcome that its pair may already have shown."""
    reward_shift: Floats
    """The largest shift by one more extreme reward, among the rewards that are random."""
    rare_pairs: Ints
    """The rarely visited pairs that matter most, padded with -1."""
    rare_count: Ints
    """How many rarely visited pairs have any weight."""
    weakest_pair: Ints
    """The pair of the largest shift."""
    left_out: Ints
    """A state that is reached although the policy says nothing about it, or -1."""


def measure(chain: Chain, selection: Selection, solutions: Mapping[str, Solution]) -> Influence:
    """Return the influence figures of every selected quantity."""
    size = len(selection.names)
    found = Influence(
        standard_error=np.zeros(size),
        rounding=np.zeros(size),
        rare_weight=np.zeros(size),
        rare_shift=np.zeros(size),
        largest_shift=np.zeros(size),
        total_shift=np.zeros(size),
        seen_shift=np.zeros(size),
        reward_shift=np.zeros(size),
        rare_pairs=np.full((size, _NAMED), -1),
        rare_count=np.zeros(size, np.int64),
        weakest_pair=np.zeros(size, np.int64),
        left_out=np.full(size, -1),
    )
    slopes = {name: _Slopes(chain, item, name == OPTIMAL) for name, item in solutions.items()}
    for group in selection.groups:
        if group.tables == (KERNEL,):
            _of_probabilities(found, chain, group.rows, group.columns[:, 0])
            continue
        sides = [slopes[name] for name in group.tables]
        for at in range(0, len(group.rows), _BLOCK_ROWS):
            block = slice(at, at + _BLOCK_ROWS)
            _of_values(found, chain, sides, group.rows[block], group.columns[block])
    return found


class _Slopes:
    """The derivatives of one policy's values with respect to the rows of the kernel."""

    def __init__(self, chain: Chain, solution: Solution, optimal: bool) -> None:
        self.chain, self.solution = chain, solution
        graph, values = chain.graph, solution.values
        self.resolvent = np.linalg.inv(bellman.system(graph, chain.estimate, solution.policy)[0])
        self.rounding = float(bellman.rounding(values, graph.discount))
        outcomes = chain.edge_reward + graph.discount * values[graph.following]
        self.residuals = np.where(chain.counts > 0, outcomes - solution.worth[graph.pair], 0)

        low, high = chain.reward_range()
        rise = high + graph.discount * values.max() - solution.worth
        fall = solution.worth - low - graph.discount * values.min()
        unknown = np.ptp([0, *chain.extremes]) / (1 - graph.discount)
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

    def weights(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return the discounted visits of each state and of each pair, for these columns."""
        chain, graph = self.chain, self.chain.graph
        origins = np.zeros((len(columns), graph.states))
        origins[columns == 0] = chain.starts
        of_states = np.flatnonzero((columns > 0) & (columns <= graph.states))
        origins[of_states, columns[of_states] - 1] = 1
        of_pairs = np.flatnonzero(columns > graph.states)
        pairs = columns[of_pairs] - 1 - graph.states
        if len(pairs):
            origins[of_pairs] = graph.discount * self._rows[pairs]
        occupancy = origins @ self.resolvent
        # Inversion leaves dust on the states that cannot be reached.
        occupancy[occupancy < 1e-13 / (1 - graph.discount)] = 0
        weights = np.repeat(occupancy, graph.actions, axis=1) * self.solution.policy
        weights[of_pairs, pairs] += 1
        return occupancy, weights

    def covariance(self, other: "_Slopes") -> Floats:
        """Return, by pair, the covariance of the two policies' means of r + γV(s′)."""
        chain = self.chain
        products = self.residuals * other.residuals + chain.edge_variance
        divisor = np.maximum(chain.visits, 1.0) ** 2
        covariance: Floats = chain.graph.by_pair(chain.counts * products) / divisor
        return covariance

    @cached_property
    def _rows(self) -> Floats:
        graph = self.chain.graph
        rows = np.zeros((graph.states * graph.actions, graph.states))
        rows.put(graph.cells, self.chain.estimate.probability[0])
        return rows


def _of_values(
    found: Influence, chain: Chain, sides: list[_Slopes], rows: Ints, columns: Ints
) -> None:
    exposure, shifts = np.zeros((2, len(rows), len(chain.visits)))
    variance, slopes = np.zeros(len(rows)), []
    for side, column in zip(sides, columns.T, strict=True):
        occupancy, weights = side.weights(column)
        slopes.append(weights)
        variance += weights**2 @ side.covariance(side)
        exposed = weights + np.repeat(occupancy, chain.graph.actions, axis=1) * side.rivals
        exposed *= chain.live
        exposure += exposed
        shifts += exposed * side.surprise
        found.seen_shift[rows] += (weights * side.repeat).max(axis=1)
        found.reward_shift[rows] += (weights * side.luck).max(axis=1)
        found.rounding[rows] += side.rounding
        silent = (occupancy > 0) & side.solution.left_out
        found.left_out[rows] = np.where(silent.any(1), silent.argmax(1), found.left_out[rows])
    if len(sides) == 2:
        shared = 2 * (slopes[0] * slopes[1]) @ sides[0].covariance(sides[1])
        variance = np.where(variance - shared > 1e-13 * variance, variance - shared, 0)
    found.standard_error[rows] = np.sqrt(variance)

    rare = chain.visits < chain.spec.min_visits
    found.rare_weight[rows] = exposure @ rare / min(1 / (1 - chain.graph.discount), _HORIZON)
    found.rare_shift[rows] = shifts @ rare
    found.largest_shift[rows] = shifts.max(axis=1)
    found.total_shift[rows] = shifts.sum(axis=1)
    found.weakest_pair[rows] = _ranked(shifts, 1)[:, 0]
    need = exposure * (rare / (chain.visits + 1))
    found.rare_count[rows] = np.count_nonzero(need, axis=1)
    found.rare_pairs[rows] = _ranked(need, _NAMED)


def _of_probabilities(found: Influence, chain: Chain, rows: Ints, cells: Ints) -> None:
    graph = chain.graph
    pairs, edges = cells // graph.states, np.searchsorted(graph.cells[:-1], cells)
    visits, hits = chain.visits[pairs], chain.counts[edges] * (graph.cells[edges] == cells)
    share = hits / np.maximum(visits, 1)
    found.standard_error[rows] = np.sqrt(share * (1 - share) / np.maximum(visits, 1))
    rare = visits < chain.spec.min_visits
    found.rare_weight[rows] = found.rare_count[rows] = rare
    found.rare_pairs[rows, 0] = np.where(rare, pairs, -1)
    found.weakest_pair[rows] = pairs
    found.total_shift[rows] = found.seen_shift[rows] = 1 / (visits + 1)
    # The bootstrap of a proportion fails on a handful of hits or of misses, however many visits.
    few = np.minimum(hits, visits - hits) < _MIN_OUTCOMES
    found.largest_shift[rows] = np.where(few, np.inf, 0)


def _ranked(scores: Floats, count: int) -> Ints:
    """Return the columns of each row's largest positive scores, padded with -1.

    Scores are rounded first, so that the last digits cannot decide between equal ones.
    """
    scores = (scores / np.maximum(scores.max(axis=1, keepdims=True), 1e-300)).astype(np.float32)
    ranked, rows = np.empty((len(scores), count), np.int64), np.arange(len(scores))
    for place in range(count):
        best = scores.argmax(axis=1)
        ranked[:, place] = np.where(scores[rows, best] > 0, best, -1)
        scores[rows, best] = 0
    return ranked
