"""Streams of every kind but series with a known answer, read at every look."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamci.core.watching import FIRST_READING
from streamci.registry import spec_class
from streamci.stopping import next_look
from studies import grouped_models, markov_models, twosample_models
from studies.sequential_models import POPULATIONS
from studies.sequential_regressions import MODELS


@dataclass(frozen=True)
class Stream:
    """``draw(rng, n)`` returns the columns, and ``truth`` has the true values by interval."""

    kind: str
    draw: Callable
    truth: dict
    options: dict = field(default_factory=dict)

    def new(self, **options):
        return spec_class(self.kind).accumulator_class()(**self.options | options)

    def intervals(self, accumulator):
        report = accumulator.report()
        return [report[name] for name in self.truth]

    def read_once(self, columns, **options):
        accumulator = self.new(**options)
        accumulator.update_many(**columns)
        return self.intervals(accumulator)

    def ever_misses(self, rng, last, **options):
        """Whether an interval that is ok leaves out the truth at any look up to ``last``."""
        columns, accumulator, n = self.draw(rng, last), self.new(**options), 0
        while n < last:
            done, n = n, min(next_look(n, FIRST_READING), last)
            accumulator.update_many(**{name: column[done:n] for name, column in columns.items()})
            for item in self.intervals(accumulator):
                if item.status == "ok" and not _holds(item, self.truth[item.name]):
                    return True
        return False

    def widening(self, rng, n, **options):
        """The first interval's width, if tightest at ``n``, over the ordinary one's; or nan."""
        columns = self.draw(rng, n)
        plain, watched = (
            self.read_once(columns, anytime=on, anytime_n=n, **options)[0] for on in (False, True)
        )
        return (watched.half_width or math.nan) / (plain.half_width or math.nan)


def _holds(item, truth):
    return (item.low is None or item.low <= truth) and (item.high is None or truth <= item.high)


def location(population, estimator, truth=0):
    def draw(rng, n):
        return {"value": POPULATIONS[population].draw(rng, n)}

    return Stream("sequential", draw, {estimator: truth}, {"estimator": estimator})


def proportion(share):
    def draw(rng, n):
        return {"value": 1.0 * (rng.random(n) < share)}

    return Stream("sequential", draw, {"proportion": share}, {"estimator": "proportion"})


def regression(name, joint):
    model = MODELS[name]

    def draw(rng, n):
        return dict(zip("xy", model.draw(rng, n), strict=True))

    truth = {"x1": model.truth[1]} | ({"intercept": model.truth[0]} if joint else {})
    return Stream("regression", draw, truth, {"joint": joint})


def two_samples(noise, stat, **options):
    def draw(rng, n):
        return twosample_models.draw(rng, noise, n // 2, (1, 1))

    return Stream(
        "two-sample", draw, {stat: twosample_models.truth(stat)}, {"stats": stat, **options}
    )


def revenue(name, stat):
    def draw(rng, n):
        return twosample_models.revenue(rng, name, n)[0]

    options = {"stats": stat, "samples": "0,1"}
    return Stream("two-sample", draw, {stat: twosample_models.truth(stat)}, options)


def hosts(probability, at_random):
    model, stat = grouped_models.lognormal(np.geomspace(20, 200, 8), 0.5), f"quantile:{probability}"

    def draw(rng, n):
        group = rng.integers(8, size=n) if at_random else np.arange(n) % 8
        return {"group": group, "value": model.draw(rng, group)}

    return Stream(
        "grouped", draw, {stat: model.quantile(probability, np.arange(8))}, {"stats": stat}
    )


def chain(world, name):
    def draw(rng, n):
        return world.log(rng, n, rewards=True)

    options = {"discount": world.discount, "stats": [name], "replicates": 100}
    return Stream("markov", draw, {name: world.truth()[name]}, options)


CLEAN = {
    "mean, normal": location("normal", "mean"),
    "Huber, Cauchy": location("Cauchy", "huber"),
    "median, exponential": location("exponential", "median", math.log(2) - 1),
    "proportion 0.3": proportion(0.3),
    "both coefficients, equal variances": regression("equal variances, normal x", joint=True),
    "difference, normal": two_samples("normal", "difference"),
    "median, 8 hosts in turn": hosts(0.5, at_random=False),
    "`J[optimal]`, terminal states": chain(markov_models.gamble(), "J[optimal]"),
}
HARD = {
    "mean, lognormal": location("lognormal", "mean"),
    "slope, noise proportional to x": regression("noise proportional to x, uniform", joint=False),
    "Graybill-Deal, paired, exponential": two_samples(
        "exponential", "graybill-deal", variance="paired"
    ),
    "ratio, revenue in a 90/10 split": revenue("15% buy, exponential", "ratio"),
    "0.95 quantile, 8 hosts at random": hosts(0.95, at_random=True),
    "`J[uniform]`, rewards of 1% to 4%": chain(markov_models.clicks(), "J[uniform]"),
    "`J[optimal]`, actions tied": chain(
        markov_models.random_world(2, 5, 2, spread=0), "J[optimal]"
    ),
}
