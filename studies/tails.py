"""Independent data with very long tails, rare slow runs, gaps and bursts, and how a kind fares."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from streamci import Sequential
from studies.sequential_models import finish


def pareto(index):
    return lambda rng, n: 1 + rng.pareto(index, n), index / (index - 1)


def lognormal(sigma):
    return lambda rng, n: rng.lognormal(0, sigma, n), math.exp(sigma**2 / 2)


def weighted(width, power):
    """Weight times x to this power, for a standard normal x drawn from a proposal of this width."""

    def draw(rng, n):
        x = rng.normal(0, width, n)
        return width * np.exp(x * x * (width**-2 - 1) / 2) * x**power

    return draw, 1.0


def misses(share, factor=20, sigma=0.25):
    """Lognormal latencies, of which a share are cache misses and slower by a factor."""

    def draw(rng, n):
        return rng.lognormal(0, sigma, n) * np.where(rng.random(n) < share, factor, 1)

    return draw, math.exp(sigma**2 / 2) * (1 + share * (factor - 1))


def misses_on_hosts(share, probability=0.95, factor=20, sigma=0.25):
    """The same from eight equal hosts at random, with a quantile as the truth."""
    draw = misses(share, factor, sigma)[0]

    def excess(log):
        slow = ndtr((log - math.log(factor)) / sigma)
        return (1 - share) * ndtr(log / sigma) + share * slow - probability

    def rows(rng, n):
        return {"value": draw(rng, n), "group": rng.integers(0, 8, n)}

    return rows, math.exp(brentq(excess, -20, 20))


def bursts(share, length):
    """Failures, as ones, in bursts of this length. Each call starts outside a burst."""

    def draw(rng, n):
        starts = rng.random(n) < 1 - (1 - share) ** (1 / length)
        return np.minimum(np.convolve(starts, np.ones(length))[:n], 1)

    return draw, share


def sparse(share, sigma):
    """Revenue per visitor, of whom a share buy."""
    draw, mean = lognormal(sigma)
    return lambda rng, n: draw(rng, n) * (rng.random(n) < share), share * mean


def rare_reward(share, reward, discount=0.9):
    """Two states at random and one action. A step pays about 1, and seldom ``reward`` more."""

    def rows(rng, n):
        states = rng.integers(0, 2, n + 1)
        pay = rng.normal(1, 0.2, n) + reward * (rng.random(n) < share)
        steps = {"state": states[:-1], "next_state": states[1:]}
        return {**steps, "action": "go", "reward": pay}

    return rows, (1 + share * reward) / (1 - discount)


@dataclass(frozen=True)
class Tally:
    """Of many runs, the shares that are ok or stop, and that are so and miss."""

    trusted: float
    wrong: float
    size: float
    """The median count at the stop, or the median half-width of the intervals that are ok."""
    noted: Counter
    """By a note's code, the share of the intervals that have it."""

    @classmethod
    def of(cls, runs, truth):
        """Each run is whether it is trusted, its interval, and its size."""
        kept = [(item, size) for is_trusted, item, size in runs if is_trusted]
        wrong = sum(not item.low <= truth <= item.high for item, _ in kept)
        size = np.median([size for _, size in kept]) if kept else math.nan
        codes = Counter(code for _, item, _ in runs for code in item.codes)
        shares = Counter({code: count / len(runs) for code, count in codes.items()})
        return cls(len(kept) / len(runs), wrong / len(runs), size, shares)

    def __str__(self):
        size = f"{self.size:,.0f}" if self.size >= 100 else f"{self.size:.2g}"
        return f"{self.wrong:.3f} ({self.trusted:.0%}" + f", {size}" * bool(self.trusted) + ")"


def _values(draw, rng, n):
    return found if isinstance(found := draw(rng, n), dict) else {"value": found}


def live(source, n, runs, seed=0, kind=Sequential, **options):
    """``source`` is a function that draws values, or a mapping of columns, and the truth."""
    (draw, truth), rng, found = source, np.random.default_rng(seed), []
    for _ in range(runs):
        accumulator = kind(**options)
        accumulator.update_many(**_values(draw, rng, n))
        item = accumulator.report().intervals[0]
        found.append((item.status == "ok", item, item.half_width))
    return Tally.of(found, truth)


def stopped(source, runs, seed=0, kind=Sequential, max_n=50_000, **options):
    (draw, truth), found = source, []
    for run in range(runs):
        rng, accumulator = np.random.default_rng([seed, run]), kind(max_n=max_n, **options)
        decision = finish(accumulator, lambda n, rng=rng: _values(draw, rng, n))
        found.append((decision.action == "stop", decision.intervals[0], decision.n))
    return Tally.of(found, truth)
