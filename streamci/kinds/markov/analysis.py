"""The intervals of a chain at one count, with their statuses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.markov.blocks import Block, Solved, linear_blocks
from streamci.kinds.markov.chain import Chain
from streamci.kinds.markov.influence import measure
from streamci.kinds.markov.model import OPTIMAL
from streamci.kinds.markov.replicates import Replicates, quantile_bounds
from streamci.kinds.markov.resampling import (
    Trajectories,
    can_simulate,
    episodic,
    multinomial,
    simulated,
)
from streamci.kinds.markov.selection import KERNEL, Selection
from streamci.kinds.markov.slopes import RULE_OF_THREE, Slopes
from streamci.kinds.markov.spec import (
    MAX_REWARD,
    MAX_SOLVED_EDGES,
    MAX_SOLVED_STATES,
    Method,
    resolves,
)
from streamci.kinds.markov.values import solve, table
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.numerics.multipliers import wilson_reach
from streamci.numerics.quantiles import normal_point
from streamci.results.interval import Interval

Random = Callable[..., np.random.Generator]

# The limits past which an interval is unreliable. benchmarks.coverage.markov measures their effect.
# The share of a policy's discounted steps that may go through rarely visited pairs.
_MAX_RARE_WEIGHT = 0.05
# How far the value may be moved, in half-widths of a 95% interval: by the rarely visited pairs,
# by a single outcome, by a single episode's start, and by the bias from tied actions.
_MAX_RARE_SHIFT = 0.25
_MAX_SINGLE_SHIFT = 1.25
_MAX_START_SHIFT = 0.25
_MAX_OPTIMISM = 0.1
_MIN_EPISODES = 30
# How many of the most extreme random rewards it must take to make up an interval's variance.
_MIN_REWARDS = 2
_MIN_REWARDS_TO_STOP = 8
# A missed gap between actions costs up to 16 times the rounding of a solve.
_ROUNDING_MARGIN = 32
# Among tied actions the estimate is too high by some b, and replicates, whose noise about the
# truth is √2 times as large, by √2·b. So they are off by 2 + √2 times the optimism that they show.
_TIE_FACTOR = 2 + math.sqrt(2)

_LASTING = ("no-variation", "actions-tied", "rounding-blurs")
"""The codes of the doubts that no amount of data may remove, and which so hold up no stop."""


@dataclass(frozen=True)
class Doubt:
    """Why an interval is unreliable, and the pairs to collect."""

    note: Note
    pairs: tuple[int, ...] = ()

    @property
    def is_lasting(self) -> bool:
        return self.note.code in _LASTING


class Analysis:
    """Estimates at once, and draws the replicates when an interval first needs them."""

    def __init__(self, chain: Chain, kept: Trajectories | None, random: Random) -> None:
        self.chain, self._kept, self._random = chain, kept, random
        self.selection = Selection(chain)
        self.solutions = {name: solve(chain, name) for name in self.selection.policies}
        tables = {
            name: table(chain.starts, item.values[None], item.worth)
            for name, item in self.solutions.items()
        }
        self.estimates = self.selection.gather(chain.estimate.probability, tables)[:, 0]
        self._slopes = {k: Slopes(chain, item, k == OPTIMAL) for k, item in self.solutions.items()}
        self.influence = measure(chain, self.selection, self._slopes)

    @property
    def resampling(self) -> str:
        """How the replicates are drawn."""
        chain = self.chain
        if self._kept:
            return "episodes"
        is_large = chain.graph.states > MAX_SOLVED_STATES or len(chain.counts) > MAX_SOLVED_EDGES
        of_values = self.solutions and all(KERNEL not in g.tables for g in self.selection.groups)
        if is_large and of_values and chain.spec.linearise:
            return "linear"
        return "simulation" if can_simulate(chain) else "multinomial"

    @cached_property
    def replicates(self) -> Replicates:
        rng = self._random(1)
        return Replicates(self.chain, self.selection, self.solutions, self._resample, rng)

    def _resample(self, count: int) -> Iterable[Block]:
        chain, rng = self.chain, self._random()
        if self.resampling == "linear":
            return linear_blocks(chain, self._slopes, count, rng)
        if self._kept:
            kernels = episodic(chain, self._kept, count, rng)
        else:
            kernels = (simulated if self.resampling == "simulation" else multinomial)(
                chain, count, rng
            )
        return (Solved(chain, self._slopes, block) for block in kernels)

    def intervals(self, level: float, method: Method) -> list[Interval]:
        """Return the live intervals, each with its status."""
        found = [interval for interval, _ in self._assess(level, method, True)]
        return self._with_tie_margins(found, level, method, stopping=False)

    def for_stopping(self, level: float, method: Method, draw: bool = True) -> list[Interval]:
        """Return the slightly wider intervals for a decision. ``flat`` marks those of no width.

        Tied actions and deterministic parts of a model do not go away with more data, so they
        get a margin and hold up no stop. Without ``draw``, ties are not looked for.
        """
        found = []
        for row, (interval, doubt) in enumerate(self._assess(level, method, draw)):
            if interval.status == "ok" or (doubt and doubt.is_lasting):
                interval = self._widened(row, interval, draw and OPTIMAL in self.solutions)
                # A run that has met only small rewards looks precise, and would stop on that.
                if self._has_few_rewards(row, _MIN_REWARDS_TO_STOP):
                    interval = replace(interval, status="unreliable", notes=(note("few-rewards"),))
            found.append(interval)
        return self._with_tie_margins(found, level, method, stopping=True) if draw else found

    def at_least(self, intervals: list[Interval], critical: float) -> list[Interval]:
        """Return the intervals with each side at least that of a score interval at ``critical``.

        One that is read at every count misses when its replicates happen to lie close, or when
        large outcomes happen to be few, and this far out in the tail both matter.
        """
        found, widened = self.influence, []
        # The variance is what it would be had the most influential outcome made up half the way.
        widths = wilson_reach(critical, found.standard_error, found.seen_shift / 2)
        for item, at, width in zip(intervals, self.estimates, widths, strict=True):
            if item.low is not None and item.high is not None and item.low < item.high:
                ends = min(item.low, at - width), max(item.high, at + width)
                low, high = _clipped(item.name, *ends)
                item = replace(item, low=low, high=high)
            widened.append(item)
        return widened

    def _with_tie_margins(
        self, intervals: list[Interval], level: float, method: Method, stopping: bool
    ) -> list[Interval]:
        if not self.chain.spec.tie_margin or OPTIMAL not in self.solutions or method == "pivot":
            return intervals
        below, above = self.replicates.tie_margins(level)
        held = quantile_bounds(self.replicates.held, level)
        lows, highs = self._bounds(level, method) if method == "clt" else held
        for row, item in enumerate(intervals):
            if item.low is None or item.high is None:
                continue
            noise = self.influence.rounding[row]
            low, high = lows[row] - below[row], highs[row] + above[row]
            # A lucky rival also props up the replicates' low end, which a stop's margin allows for.
            gains = (below[row], above[row]) if stopping else (item.low - low, high - item.high)
            low = min(low, item.low) if gains[0] > noise else item.low
            high = max(high, item.high) if gains[1] > noise else item.high
            is_material = high - low > (1 + _MAX_OPTIMISM) * (item.high - item.low)
            notes = (*item.notes, note("actions-tied-allowed")) if is_material else item.notes
            intervals[row] = replace(item, low=low, high=high, notes=notes)
        return intervals

    def _has_few_rewards(self, row: int, count: int) -> bool:
        error, shift = self.influence.standard_error[row], self.influence.reward_shift[row]
        return bool(0 < error < math.sqrt(count) * shift)

    def _widened(self, row: int, interval: Interval, for_ties: bool) -> Interval:
        assert interval.low is not None and interval.high is not None
        found, flat = self.influence, interval.low == interval.high
        # An interval is narrow when large outcomes happen to be too few. The score interval for
        # a count allows for that with z²/2 more of them.
        below = above = normal_point(interval.level) ** 2 / 2 * found.seen_shift[row]
        if flat:
            below = above = RULE_OF_THREE * found.total_shift[row]
        below = above = below + _ROUNDING_MARGIN * found.rounding[row]
        if for_ties:
            # A tie can pass for a small gap by chance, so the margin does not wait for the flag.
            bias = _TIE_FACTOR * self.replicates.optimism[row]
            least, most = (points[row] for points in self.replicates.regret)
            below, above = below + max(bias, most, 0), above - min(bias, least, 0)
        low, high = _clipped(interval.name, interval.low - below, interval.high + above)
        notes, details = (note("stop-widened"),), {"flat": flat}
        return replace(interval, low=low, high=high, status="ok", notes=notes, details=details)

    def _bounds(self, level: float, method: Method) -> tuple[Floats, Floats]:
        centre = self.estimates
        if method == "clt":
            width = normal_point(level) * self.influence.standard_error
            low, high = centre - width, centre + width
        else:
            low, high = quantile_bounds(self.replicates.draws, level)
        if method == "pivot":
            low, high = 2 * centre - high, 2 * centre - low
        flat = high - low <= self.influence.rounding
        flat &= np.abs(low - centre) <= self.influence.rounding
        return np.where(flat, centre, low), np.where(flat, centre, high)

    def _assess(
        self, level: float, method: Method, draw: bool
    ) -> Iterable[tuple[Interval, Doubt | None]]:
        lows, highs = self._bounds(level, method)
        # Statuses go by the 95% interval, so that they do not change with the level.
        low, high = self._bounds(0.95, method)
        widths = ((high - low) / 2).tolist()
        looks_for_ties = draw and OPTIMAL in self.solutions
        general = self._general_doubt(level, method)
        for row, name in enumerate(self.selection.names):
            if lack := self._lack(row, name, method):
                is_unknown = name in self.selection.unseen or self.influence.endless[row]
                estimate = None if is_unknown else self.estimates[row]
                yield (
                    Interval(name, estimate, None, None, level, method, "insufficient", lack),
                    None,
                )
                continue
            doubt = self._doubt(row, widths[row], method, looks_for_ties)
            if general and (doubt is None or doubt.is_lasting):
                doubt = general
            details: dict[str, Any] = {}
            if doubt and doubt.pairs:
                details["collect"] = [self.chain.pair_labels(pair) for pair in doubt.pairs]
            bounds = _clipped(name, lows[row], highs[row])
            interval = Interval(name, self.estimates[row], *bounds, level, method)
            if doubt:
                notes = (doubt.note,)
                interval = replace(interval, status="unreliable", notes=notes, details=details)
            yield interval, doubt

    def _lack(self, row: int, name: str, method: Method) -> tuple[Note, ...]:
        if name in self.selection.unseen:
            return (note("labels-unseen"),)
        if self.influence.endless[row]:
            return (note("endless"),)
        if method == "episodic" and self.chain.episodes < 2:
            return (note("one-episode"),)
        if name[0] != "P" and 0 < self._reward_size < 1 / MAX_REWARD:
            return (note("rewards-tiny", size=1 / MAX_REWARD),)
        return ()

    @cached_property
    def _reward_size(self) -> float:
        return float(np.abs(self.chain.extremes).max())

    def _general_doubt(self, level: float, method: Method) -> Doubt | None:
        if method == "episodic" and self.chain.episodes < _MIN_EPISODES:
            return Doubt(note("few-episodes", count=_MIN_EPISODES))
        if method != "clt" and not resolves(self.chain.spec.replicates, level):
            return Doubt(note("few-replicates", count=math.ceil(2 / (1 - level))))
        return None

    def _doubt(self, row: int, width: float, method: Method, for_ties: bool) -> Doubt | None:
        found, chain = self.influence, self.chain
        if chain.endings.doubt:
            return Doubt(chain.endings.doubt)
        if chain.found_starts.doubt and row in self.selection.over_starts:
            return Doubt(chain.found_starts.doubt)
        if (state := found.left_out[row]) >= 0:
            return Doubt(note("state-left-out", state=self.chain.states[state]))
        noise = found.rounding[row]
        if (
            found.rare_weight[row] > _MAX_RARE_WEIGHT
            or found.rare_shift[row] > _MAX_RARE_SHIFT * width + noise
        ):
            pairs = sorted(pair for pair in found.rare_pairs[row].tolist() if pair >= 0)
            others = " among others" if found.rare_count[row] > len(pairs) else ""
            return self._collect("rare-pairs", pairs, others)
        if width == 0:
            return Doubt(note("no-variation"))
        if found.largest_shift[row] > _MAX_SINGLE_SHIFT * width + noise:
            return self._collect("few-outcomes", [int(found.weakest_pair[row])])
        if found.start_shift[row] > _MAX_START_SHIFT * width + noise:
            return Doubt(note("few-starts"))
        if self._has_few_rewards(row, _MIN_REWARDS):
            return Doubt(note("few-rewards"))
        if width < _ROUNDING_MARGIN * noise:
            return Doubt(note("rounding-blurs"))
        if for_ties:
            limit, replicates = _MAX_OPTIMISM * width + noise, self.replicates
            if method == "pivot" and any(abs(points[row]) > limit for points in replicates.regret):
                return Doubt(note("pivot-fails"))
            copes = chain.spec.tie_margin and method in ("percentile", "episodic")
            if abs(replicates.optimism[row]) > limit and not copes:
                return Doubt(note("actions-tied"))
        return None

    def _collect(self, code: str, pairs: list[int], others: str = "") -> Doubt:
        chain = self.chain
        named = ", ".join("({},{})".format(*chain.pair_labels(pair)) for pair in pairs)
        visits = ", ".join(str(chain.visits[pair]) for pair in pairs)
        return Doubt(note(code, pairs=named + others, visits=visits), pairs=tuple(pairs))


def _clipped(name: str, low: float, high: float) -> tuple[float, float]:
    return (max(low, 0.0), min(high, 1.0)) if name[0] == "P" else (low, high)
