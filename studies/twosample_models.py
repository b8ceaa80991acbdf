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

# Revenue by visitor: the share who buy, a draw of what they spend, and its mean.
REVENUE = {
    "lognormal(1.25)": (1, lambda rng, n: rng.lognormal(0, 1.25, n), np.exp(1.25**2 / 2)),
    "5% buy, lognormal(1.2)": (0.05, lambda rng, n: rng.lognormal(0, 1.2, n), np.exp(0.72)),
    "15% buy, exponential": (0.15, lambda rng, n: rng.exponential(size=n), 1.0),
    "30% buy, Pareto(3)": (0.3, lambda rng, n: 1 + rng.pareto(3, n), 1.5),
}


def revenue(rng, name, n, lift=1.0):
    """Return a 90/10 split in which sample 1 spends ``lift`` times more, and 0's mean less 1's."""
    share, spend, mean = REVENUE[name]
    small = rng.random(n) < 0.1
    value = (rng.random(n) < share) * spend(rng, n) * np.where(small, lift, 1)
    return {"sample": small.astype(int), "value": value}, share * mean * (1 - lift)


def pairs_with_gaps(rng, pairs, missing=1):
    """Return pairs that share most of their noise, less ``missing`` values of each sample."""
    pair, sample = np.divmod(np.arange(2 * pairs), 2)
    value = rng.normal(100, 20, pairs)[pair] + rng.normal(size=2 * pairs)
    gaps = [2 * rng.choice(pairs, missing, replace=False) + side for side in (0, 1)]
    columns = {"sample": sample, "value": value, "pair": pair}
    return {name: np.delete(column, np.concatenate(gaps)) for name, column in columns.items()}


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
