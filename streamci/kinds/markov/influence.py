"""How each quantity depends on each state-action pair: its standard error and its weak spots."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.selection import KERNEL, Selection
from streamci.kinds.markov.slopes import Slopes
from streamci.numerics.arrays import Floats, Ints, Mask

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
    start_shift: Floats
    """The largest shift by one more episode, if the starts are random."""
    endless: Mask
    """Whether an episode may never end, where there is no discount."""
    rare_pairs: Ints
    """The rarely visited pairs that matter most, padded with -1."""
    rare_count: Ints
    """How many rarely visited pairs have any weight."""
    weakest_pair: Ints
    """The pair of the largest shift."""
    left_out: Ints
    """A state that is reached although the policy says nothing about it, or -1."""


def measure(chain: Chain, selection: Selection, slopes: Mapping[str, Slopes]) -> Influence:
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
        start_shift=np.zeros(size),
        endless=np.zeros(size, np.bool_),
        rare_pairs=np.full((size, _NAMED), -1),
        rare_count=np.zeros(size, np.int64),
        weakest_pair=np.zeros(size, np.int64),
        left_out=np.full(size, -1),
    )
    for group in selection.groups:
        if group.tables == (KERNEL,):
            _of_probabilities(found, chain, group.rows, group.columns[:, 0])
            continue
        sides = [slopes[name] for name in group.tables]
        for at in range(0, len(group.rows), _BLOCK_ROWS):
            block = slice(at, at + _BLOCK_ROWS)
            _of_values(found, chain, sides, group.rows[block], group.columns[block])
    return found


def _of_values(
    found: Influence, chain: Chain, sides: list[Slopes], rows: Ints, columns: Ints
) -> None:
    exposure, shifts = np.zeros((2, len(rows), len(chain.visits)))
    variance, slopes = np.zeros(len(rows)), []
    for side, column in zip(sides, columns.T, strict=True):
        occupancy, weights, endless = side.weights(column)
        found.endless[rows] |= endless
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
    if count := chain.random_starts:
        values = np.zeros((len(rows), chain.graph.states))
        for sign, side, column in zip((1, -1), sides, columns.T, strict=False):
            values += sign * np.outer(column == 0, side.solution.values)
        deviations = (values - (values @ chain.starts)[:, None]) * (chain.starts > 0)
        variance += deviations**2 @ chain.starts / count
        found.start_shift[rows] = np.abs(deviations).max(axis=1) / (count + 1)
    found.standard_error[rows] = np.sqrt(variance)

    rare = chain.visits < chain.spec.min_visits
    found.rare_weight[rows] = exposure @ rare / min(chain.horizon, _HORIZON)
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
