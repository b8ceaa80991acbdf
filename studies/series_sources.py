"""Sources that are the sample, such as launches of a benchmark, and sound ones to set beside them.

Each maker takes a generator and returns a matrix with a row for each source.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from streamci import Series
from studies.series_models import AR1, MM1, Lognormal, StudentAR
from studies.series_trials import covers, generators


def launches(count, length, spread):
    """Normal values of variance 1, about a level that differs by ``spread`` between launches."""
    return lambda rng: rng.normal(0, spread, (count, 1)) + rng.normal(size=(count, length))


def chains(model, count, length):
    def make(rng):
        return np.array([model.sample(rng, length) for _ in range(count)]) - model.truth("mean")

    return make


def scrambles(count, length, dimensions):
    """A smooth function on the unit cube, at the points of scrambled Sobol sequences."""

    def make(rng):
        points = np.array([qmc.Sobol(dimensions, seed=rng).random(length) for _ in range(count)])
        return np.exp(points.sum(axis=2)) / (np.e - 1) ** dimensions - 1

    return make


UNITS = {
    "3 launches of 200, levels 1 sd apart": launches(3, 200, 1),
    "5 launches of 200, levels 1 sd apart": launches(5, 200, 1),
    "5 launches of 200, levels 0.3 sd apart": launches(5, 200, 0.3),
    "30 launches of 50, levels 0.5 sd apart": launches(30, 50, 0.5),
    "1,000 launches of 20, levels 0.5 sd apart": launches(1000, 20, 0.5),
    "512 chains of 10, AR(1) 0.9": chains(AR1(0.9), 512, 10),
    "16 Sobol scrambles of 1,024": scrambles(16, 1024, 2),
}
SOUND = {
    "3 of 200, normal": chains(AR1(0), 3, 200),
    "1,000 of 20, normal": launches(1000, 20, 0),
    "4 of 1,000, AR(1) 0.9": chains(AR1(0.9), 4, 1000),
    "8 of 1,000, AR(1) -0.9": chains(AR1(-0.9), 8, 1000),
    "5 of 5,000, M/M/1": chains(MM1(), 5, 5000),
    "30 of 200, lognormal 0.5": chains(Lognormal(0.5), 30, 200),
}


@dataclass(frozen=True)
class Shares:
    names_unit: float
    ok_and_wrong: float


def fed(values, in_turns=False, **options):
    """Return a series that got the sources one after another, or a row from each in turn."""
    sources = np.indices(values.shape)[0]
    order = "F" if in_turns else "C"
    series = Series(**options)
    series.update_many(values.ravel(order), source=sources.ravel(order))
    return series


def names_unit(interval):
    return any("--unit source" in text for text in interval.notes)


def shares(name, runs):
    """Judge the interval on all the data. The true mean is 0."""
    make = (UNITS | SOUND)[name]
    found = [fed(make(rng)).report().intervals[0] for rng in generators(runs, name)]
    wrong = [item.status == "ok" and not covers(item, 0) for item in found]
    return Shares(np.mean(list(map(names_unit, found))), np.mean(wrong))


def with_spreads(model, length, spreads):
    return lambda rng: chains(model, len(spreads), length)(rng) * np.array(spreads)[:, None]


SPREADS = {
    "4 of 1,000, normal, one with 1/5 of the spread": with_spreads(AR1(0), 1000, [1, 1, 1, 0.2]),
    "the same with 100 each": with_spreads(AR1(0), 100, [1, 1, 1, 0.2]),
    "4 of 1,000, AR(1) 0.9, one with 1/3": with_spreads(AR1(0.9), 1000, [1, 1 / 3, 1, 1]),
    "2 of 500, AR(1) 0.5, one with twice": with_spreads(AR1(0.5), 500, [1, 2]),
    "8 of 500, t(3) noise, one with 1/4": with_spreads(StudentAR(0.5, 3), 500, [0.25, *[1] * 7]),
}
"""Chains with one mean that differ in spread."""


def codes(name, runs):
    """Return the codes of the notes on the mean, for each run."""
    make = (SPREADS | SOUND)[name]
    return [fed(make(rng)).report().intervals[0].codes for rng in generators(runs, name)]
