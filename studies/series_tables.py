"""Tables with known answers: time averages, ratios of means, and many variables at once."""

import numpy as np
from scipy.signal import lfilter

from streamci import Series
from studies.series_models import MM1
from studies.series_trials import Outcomes, generators


def queue_events(rng, load=0.5, size=4096):
    """Yield the number in an M/M/1 system after each arrival or departure, and the times."""
    level, now = int(rng.geometric(1 - load)) - 1, 0.0
    while True:
        # Ticks at the rate of both together; a departure from an empty system is no event.
        walk = level + np.where(rng.random(size) < load / (1 + load), 1, -1).cumsum()
        levels = walk - np.minimum(np.minimum.accumulate(walk), 0)
        times = now + rng.exponential(1 / (1 + load), size).cumsum()
        is_event = np.diff(levels, prepend=level) != 0
        yield {"value": levels[is_event], "t": times[is_event]}
        level, now = levels[-1], times[-1]


def costs(rng, size=4096):
    """Yield a cost and a count that depend on each other and on their past."""
    for waits in MM1(0.6).chunks(rng, size):
        served = 1 + rng.poisson(waits)
        yield {"a": served * rng.exponential(2, size) + waits, "b": served}


def tilted(rng, size=4096):
    """Yield a normal chain with the weights that move its mean from 0 to 1."""
    state = np.zeros(1)
    while True:
        values, state = lfilter([0.6], [1, -0.8], rng.standard_normal(size), zi=state)
        yield {"value": values, "w": np.exp(values)}


TIME = {"time_weighted": "t"}
CASES = {
    "number in M/M/1 at load 0.5, over time": (queue_events, TIME, "mean", 1.0),
    "its variance": (queue_events, TIME, "variance", 2.0),
    "its share of the time above 2": (queue_events, TIME, "exceed:2", 0.125),
    "ratio of two dependent means": (costs, {}, "mean(a)/mean(b)", 2.6),
    "importance-weighted chain": (tilted, {"weight": "w"}, "mean", 1.0),
    "its median": (tilted, {"weight": "w"}, "median", 1.0),
}


def outcomes(name, runs, max_n=None, **target):
    """Take the decision's interval: after ``max_n`` rows, or else at the stop."""
    (make, options, stat, truth), decisions = CASES[name], []
    for rng in generators(runs, name, max_n, target):
        series, chunks = Series(stats=stat, max_n=max_n, **options, **target), make(rng)
        while not series.decision.final:
            series.update_many(next(chunks))
        decisions.append(series.decision)
    return Outcomes.of(
        [item.intervals[0] for item in decisions], truth, [item.n for item in decisions]
    )


def chains(rng, variables, count=4, draws=1000, phi=0.5, shared=0.0):
    """Return the draws of some chains a row from each in turn, with mean 0 and variance 1."""
    noise = rng.standard_normal((variables, count, draws)) * np.sqrt(1 - shared)
    noise += rng.standard_normal((count, draws)) * np.sqrt(shared)
    noise[..., 0] /= np.sqrt(1 - phi**2)
    values = lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise)
    return np.ascontiguousarray(values.transpose(2, 1, 0)).reshape(-1, variables)


def table_of(values, count=4, **options):
    names = [f"v{at}" for at in range(values.shape[1])]
    series = Series(variables=names, interleaved=count, **options)
    series.update_many(values)
    return series.report()
