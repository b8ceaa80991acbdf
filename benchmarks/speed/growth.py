"""Time and memory of the kinds at n and at 10 n: python -m benchmarks.speed.growth."""

from functools import partial

import numpy as np

from benchmarks import timing
from benchmarks.tables import header, row
from streamci import Grouped, Markov, Regression, Sequential, TwoSample
from studies.markov_models import random_world
from studies.sequential_models import linear_rows

CHUNK = 100_000


def values(rng, n):
    return {"value": rng.normal(size=n)}


def outcomes(rng, n):
    return {"value": 1.0 * (rng.random(n) < 0.1)}


def rows(rng, n):
    return linear_rows(rng, n, np.ones(5))


def groups(rng, n):
    """A group for every hundred values."""
    group = rng.permutation(n) % (n // 100)
    return {"group": group, "value": rng.normal(group % 10, 1)}


def samples(rng, n):
    return {"sample": np.arange(n) % 2, **values(rng, n)}


def pairs(rng, n):
    return {"pair": np.arange(n) // 2, **samples(rng, n)}


def transitions(rng, n):
    return random_world(200, 4).log(rng, n, 500, rewards=True)


CASES = {
    "sequential, mean": (Sequential, values, 10**5),
    "sequential, median": (partial(Sequential, estimator="median"), values, 10**5),
    "sequential, proportion": (partial(Sequential, estimator="proportion"), outcomes, 10**5),
    "regression, 5 coefficients": (Regression, rows, 10**5),
    "grouped, n/100 groups": (partial(Grouped, sizes="fixed"), groups, 10**6),
    "two-sample": (TwoSample, samples, 10**6),
    "two-sample, named pairs": (partial(TwoSample, variance="paired"), pairs, 10**5),
    "markov, 200 states, 4 actions": (partial(Markov, discount=0.9), transitions, 10**5),
}


def measure(new, columns, n):
    def load(accumulator):
        for start in range(0, n, CHUNK):
            accumulator.update_many(**{k: x[start : start + CHUNK] for k, x in columns.items()})
        return accumulator

    def once():
        accumulator = new()
        return timing.seconds(load, accumulator), timing.seconds(accumulator.report)

    loading, reporting = np.min([once() for _ in range(3)], axis=0)
    accumulator = new()
    peak = timing.peak_bytes(lambda: load(accumulator).report())
    state = len(accumulator.snapshot().to_bytes())
    sizes = f"{state / 1e6:.1f} MB", f"{peak / 1e6:,.0f} MB"
    return timing.shown(loading), timing.shown(reporting), *sizes


if __name__ == "__main__":
    header("kind", "n", "load", "a report", "state", "peak")
    for name, (new, draw, least) in CASES.items():
        for n in (least, 10 * least):
            row(name, f"{n:,}", *measure(new, draw(np.random.default_rng(0), n), n))
