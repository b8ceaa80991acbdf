"""The intervals of a chain at one count, with their statuses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from streamci.batch import Floats
from streamci.markov.bellman import Kernels
from streamci.markov.chain import Chain
from streamci.markov.influence import RULE_OF_THREE, measure
from streamci.markov.model import OPTIMAL
from streamci.markov.selection import Selection
from streamci.markov.spec import MAX_REWARD, Method, resolves
from streamci.markov.values import Replicates, replicate, solve, table
from streamci.report import Interval

_MAX_RARE_SHARE = 0.05
# The next three are in half-widths of a 95% interval.
_MAX_RARE_SHIFT = 0.25
_MAX_SINGLE_SHIFT = 0.5
_MAX_OPTIMISM = 0.1
_MIN_EPISODES = 30
# Among tied actions the estimate is too high by some b, and replicates, whose noise about the
# truth is √2 times as large, by √2·b. So they are off by 2 + √2 times the optimism that they show.
_TIE_FACTOR = 2 + math.sqrt(2)

_FLAT = (
    "no variation was seen: the value is exact only if the transitions and rewards that it rests"
    " on are deterministic"
)
_TIED = (
    "the best actions are not settled, which biases the optimal value upward; collect more data,"
    " or evaluate a fixed policy"
)


@dataclass(frozen=True)
class Doubt:
    """Why an interval is unreliable, and the margins that would make it safe, if any would."""

    note: str
    margins: tuple[float, float] | None = None
    pairs: tuple[int, ...] = ()


def quantile_bounds(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the percentile interval (q_{α/2}, q_{1-α/2}) of each sorted row (section 4.3)."""
    low, high = (
        max(1, math.ceil(draws.shape[1] * share - 1e-9)) - 1
        for share in ((1 - level) / 2, (1 + level) / 2)
    )
    return draws[:, low], draws[:, high]


class Analysis:
    """Estimates at once, and draws the replicates when an interval first needs them."""

    def __init__(self, chain: Chain, resample: Callable[[], Iterable[Kernels]]) -> None:
        self.chain, self._resample = chain, resample
        self.selection = Selection(chain)
        self.solutions = {name: solve(chain, name) for name in self.selection.policies}
        tables = {
            name: table(chain, item.values[None], item.worth)
            for name, item in self.solutions.items()
        }
        self.estimates = self.selection.gather(chain.estimate.probability, tables)[:, 0]
        self.influence = measure(chain, self.selection, self.solutions)

    @cached_property
    def replicates(self) -> Replicates:
        return replicate(self.chain, self.selection, self.solutions, self._resample())

    def intervals(self, level: float, method: Method) -> list[Interval]:
        """Return the intervals as the paper defines them, each with its status."""
        return [interval for interval, _ in self._assess(level, method, True)]

    def for_stopping(self, level: float, method: Method, draw: bool = True) -> list[Interval]:
        """Return the intervals, widened and ``ok`` where a margin answers the doubt about them.

        Tied actions and deterministic parts of a model do not go away with more data, so they
        must not hold up a stop for ever. Without ``draw``, ties are not looked for.
        """
        return [
            _widened(interval, doubt.margins) if doubt and doubt.margins else interval
            for interval, doubt in self._assess(level, method, draw)
        ]

    def _bounds(self, level: float, method: Method) -> tuple[Floats, Floats]:
        centre = self.estimates
        if method == "clt":
            width = -ndtri((1 - level) / 2) * self.influence.standard_error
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
        optimism = self.replicates.optimism if looks_for_ties else np.zeros(len(widths))
        general = self._general_doubt(level, method)
        for row, name in enumerate(self.selection.names):
            if lack := self._lack(name, method):
                estimate = None if name in self.selection.unseen else self.estimates[row]
                yield (
                    Interval(name, estimate, None, None, level, method, "insufficient", lack),
                    None,
                )
                continue
            doubt = self._doubt(row, widths[row], float(optimism[row]))
            if general and (doubt is None or doubt.margins):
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

    def _lack(self, name: str, method: Method) -> tuple[str, ...]:
        if name in self.selection.unseen:
            return ("no transition with these labels has been seen; check their spelling",)
        if method == "episodic" and self.chain.episodes < 2:
            return ("the episodic bootstrap needs several episodes; log the episode field",)
        if name[0] != "P" and 0 < self._reward_size < 1 / MAX_REWARD:
            return (f"the rewards are all below {1 / MAX_REWARD:g} in size; rescale them",)
        return ()

    @cached_property
    def _reward_size(self) -> float:
        return float(np.abs(self.chain.extremes).max())

    def _general_doubt(self, level: float, method: Method) -> Doubt | None:
        if method == "episodic" and self.chain.episodes < _MIN_EPISODES:
            return Doubt(f"the episodic bootstrap is too narrow below {_MIN_EPISODES} episodes")
        if method != "clt" and not resolves(self.chain.spec.replicates, level):
            return Doubt("there are too few replicates for this level; raise --replicates")
        return None

    def _doubt(self, row: int, width: float, optimism: float) -> Doubt | None:
        found = self.influence
        if (state := found.left_out[row]) >= 0:
            return Doubt(
                f"the policy leaves out state {self.chain.states[state]}, so it acts at random"
                " there; add the state to the policy, or declare it terminal"
            )
        noise = found.rounding[row]
        if (
            found.rare_share[row] > _MAX_RARE_SHARE
            or found.rare_shift[row] > _MAX_RARE_SHIFT * width + noise
        ):
            pairs = sorted(pair for pair in found.rare_pairs[row].tolist() if pair >= 0)
            others = " among others" if found.rare_count[row] > len(pairs) else ""
            return self._collect("rests on rarely visited pairs", pairs, others)
        if width == 0:
            margin = RULE_OF_THREE * found.total_shift[row] + noise
            return Doubt(_FLAT, (margin, margin))
        if found.largest_shift[row] > _MAX_SINGLE_SHIFT * width + noise:
            return self._collect("rests on few outcomes", [int(found.weakest_pair[row])])
        if abs(optimism) > _MAX_OPTIMISM * width + noise:
            margin = _TIE_FACTOR * optimism
            return Doubt(_TIED, (max(margin, 0), max(-margin, 0)))
        return None

    def _collect(self, cause: str, pairs: list[int], others: str = "") -> Doubt:
        chain = self.chain
        named = ", ".join("({},{})".format(*chain.pair_labels(pair)) for pair in pairs)
        visits = ", ".join(str(chain.visits[pair]) for pair in pairs)
        note = f"{cause}: collect more of {named}{others} (visits so far: {visits})"
        return Doubt(note, pairs=tuple(pairs))


def _clipped(name: str, low: float, high: float) -> tuple[float, float]:
    return (max(low, 0.0), min(high, 1.0)) if name[0] == "P" else (low, high)


def _widened(interval: Interval, margins: tuple[float, float]) -> Interval:
    assert interval.low is not None and interval.high is not None
    flat = interval.low == interval.high
    low, high = _clipped(interval.name, interval.low - margins[0], interval.high + margins[1])
    note = "widened for " + ("outcomes not seen so far" if flat else "the bias of tied actions")
    return replace(interval, low=low, high=high, status="ok", notes=(note,), details={"flat": flat})
