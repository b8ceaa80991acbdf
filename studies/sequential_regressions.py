"""Linear models whose errors differ in variance, and seeded runs on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from streamci import Regression
from studies.sequential_models import GIVE_UP, Outcome, finish


@dataclass(frozen=True)
class Model:
    """``draw(rng, n)`` returns x and y. The truth is an intercept and the slope x1."""

    draw: Callable
    truth: tuple

    @cached_property
    def slope_sigma(self):
        """The slope's asymptotic standard deviation, from a million rows."""
        x, y = self.draw(np.random.default_rng(0), 1_000_000)
        scores = (x - x.mean()) * (y - self.truth[0] - self.truth[1] * x)
        return float(scores.std() / x.var())

    def target_for(self, size, joint=True):
        """The slope's half-width whose ideal size, with the variances known, is ``size``."""
        return math.sqrt(chdtri(2 if joint else 1, 0.05) / size) * self.slope_sigma


def line(draw_x, sd, draw_error=lambda rng, n: rng.normal(size=n)):
    def draw(rng, n):
        x = draw_x(rng, n)
        return x, 1 + 2 * x + sd(x) * draw_error(rng, n)

    return Model(draw, (1, 2))


def resampled(x, y):
    """The rows of a table as a population, whose own least-squares line is the truth."""

    def draw(rng, n):
        rows = rng.integers(0, len(x), n)
        return x[rows], y[rows]

    return Model(draw, tuple(np.polyfit(x, y, 1)[::-1]))


def arm(share, sd):
    return line(lambda rng, n: 1.0 * (rng.random(n) < share), lambda x: 1 + (sd - 1) * x)


MODELS = {
    "equal variances, normal x": line(lambda rng, n: rng.normal(size=n), np.ones_like),
    "equal variances, a 10% arm": arm(0.1, 1),
    "noise proportional to x, uniform": line(lambda rng, n: rng.uniform(0, 10, n), np.abs),
    "noise proportional to x, exponential": line(lambda rng, n: rng.exponential(size=n), np.abs),
    "noise proportional to x, lognormal": line(lambda rng, n: rng.lognormal(0, 1, n), np.abs),
    "a 10% arm with 3 times the noise": arm(0.1, 3),
    "a 3% arm with 5 times the noise": arm(0.03, 5),
    "noise proportional to x, normal; t(5) errors": line(
        lambda rng, n: rng.normal(size=n), np.abs, lambda rng, n: rng.standard_t(5, n)
    ),
}


def slope_runs(model, runs, seed=0, **options):
    """Count the stops whose interval holds the slope."""
    rng, hits, sizes = np.random.default_rng(seed), 0, []
    for run in range(runs):
        experiment = Regression(seed=run, max_n=GIVE_UP, **options)
        decision = finish(experiment, lambda n: dict(zip("xy", model.draw(rng, n), strict=True)))
        slope = decision.intervals[1]
        hits += decision.action == "stop" and slope.low <= model.truth[1] <= slope.high
        sizes.append(decision.n)
    return Outcome(hits, np.array(sizes))


def live_slopes(model, n, runs, seed=0, **options):
    """Return the slope's interval from ``n`` rows, for each run."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(runs):
        experiment = Regression(**options)
        experiment.update_many(**dict(zip("xy", model.draw(rng, n), strict=True)))
        found.append(experiment.report()["x1"])
    return found
