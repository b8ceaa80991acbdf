"""Pairs of samples with known means."""

import numpy as np

from streamci import TwoSample

# Each draws values of mean 0. The first five are the models of Steland and Chang, section 5.1.
NOISE = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(5)": lambda rng, n: rng.standard_t(5, n),
    "uniform": lambda rng, n: rng.uniform(-5, 5, n),
    "gamma(1.5)": lambda rng, n: rng.gamma(1.5, size=n) - 1.5,
    "gamma(2.5)": lambda rng, n: rng.gamma(2.5, size=n) - 2.5,
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "lognormal": lambda rng, n: rng.lognormal(size=n) - np.exp(0.5),
    "5% events": lambda rng, n: (rng.random(n) < 0.05) - 0.05,
}
MEAN = 10.0


def median_gap(first, second):
    """The difference of the medians, at a fraction of the cost of two calls of ``np.median``."""
    first.sort()
    second.sort()
    a, b = len(first) // 2, len(second) // 2
    return (first[a] + first[~a] - second[b] - second[~b]) / 2


def truth(stat):
    return {"difference": 0.0, "median_gap": 0.0, "ratio": 1.0}.get(stat, MEAN)


def draw(rng, noise, pairs, scales=(1, 2)):
    """Return the columns of ``pairs`` values from each sample, in turns."""
    sample = np.arange(2 * pairs) % 2
    return {
        "sample": sample,
        "value": MEAN + np.take(scales, sample) * NOISE[noise](rng, 2 * pairs),
    }


def covers(interval):
    return interval.half_width is not None and interval.low <= truth(interval.name) <= interval.high


def fixed_run(rng, noise, pairs, scales=(1, 2), **options):
    both = TwoSample(**options)
    both.update_many(**draw(rng, noise, pairs, scales))
    return both.report().intervals[0]


def stopped_run(rng, noise, **options):
    """Return whether the interval at the stop covers, and its n."""
    both = TwoSample(**options)
    while not both.decision.final:
        both.update_many(**draw(rng, noise, max(200, both.n // 2)))
    return covers(both.decision.intervals[0]), both.decision.n
