"""A/B tests, canaries and model comparisons as they are run in practice. Each function is a run."""

import numpy as np
from scipy.signal import lfilter

from streamci import Arms
from streamci.readers.shuffling import shuffled
from studies.claims import follow

GAP = "mean(1)-mean(0)"


def wandering(rng, n, correlation):
    """Return an AR(1) series with the variance 1."""
    noise = rng.normal(size=n)
    noise[1:] *= (1 - correlation**2) ** 0.5
    return lfilter([1], [1, -correlation], noise)


def canary(rng, slower=1.0, n=20_000, block=1, share=0.5):
    """Latencies under a load that both arms share. Chance gives each block of requests its arm."""
    arm = 1 * (rng.random(-(-n // block)) < share).repeat(block)[:n]
    logarithm = 0.5 * wandering(rng, n, 0.99) + 0.3 * rng.normal(size=n)
    return {"arm": arm, "value": 100 * np.exp(logarithm) * slower**arm}


def apart(rng, correlation, n=600):
    """Two equal arms take turns, and each wanders by itself."""
    values = np.array([wandering(rng, n // 2, correlation) for _ in range(2)])
    return {"arm": np.arange(n) % 2, "value": values.T.ravel()}


def lossy(rng, lost, n=100_000, rate=0.1):
    """Equal conversion rates, but arm 1 loses a share of the rows of those who did not convert."""
    arm, value = rng.integers(2, size=n), 1.0 * (rng.random(n) < rate)
    kept = rng.random(n) >= lost * arm * (1 - value)
    return {"arm": arm[kept], "value": value[kept]}


def questions(rng, subjects=20, each=100, spread=0.1):
    """Two models' marks, sorted by subject. The gaps differ between the subjects and sum to 0."""
    gaps = rng.normal(0, spread, subjects)
    gaps, ease = (gaps - gaps.mean()).repeat(each), rng.uniform(0.3, 0.7, subjects * each)
    right = rng.random((len(ease), 2)) < ease[:, None] + gaps[:, None] * [-0.5, 0.5]
    pair, arm = np.divmod(np.arange(right.size), 2)
    return {"arm": arm, "value": 1.0 * right.ravel(), "pair": pair}


def in_random_order(columns, seed):
    """Return the columns as ``--shuffle`` gives them."""
    batches = [(len(columns["arm"]), columns)]
    parts = [x for _, x in shuffled(batches, Arms().spec.row_options(), seed)]
    return {name: np.concatenate([part[name] for part in parts]) for name in columns}


def far_pairs(rng, pairs=30_000):
    """All of arm 0 and then all of arm 1, whose values are the opposite."""
    values = rng.normal(size=pairs)
    arm, pair = np.divmod(np.arange(2 * pairs), pairs)
    return {"arm": arm, "value": np.append(values, -values), "pair": pair}


def common_numbers(rng, rounds, is_named, arms=12, correlation=0.9):
    """Healthy arms on common random numbers, with or without the label of each round."""
    shared, own = rng.normal(size=(rounds, 1)), rng.normal(size=(rounds, arms))
    values = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    pair, arm = np.divmod(np.arange(values.size), arms)
    return {"arm": arm, "value": values.ravel()} | ({"pair": pair} if is_named else {})


def with_history(rng, n, correlation=0.8, gap=0.0, is_skewed=False):
    """Each subject has a value from before the experiment. The values have the variance 1."""
    size = (2, n)
    before, noise = rng.lognormal(size=size) / 2.161 if is_skewed else rng.normal(size=size)
    arm = rng.integers(2, size=n)
    value = correlation * before + (1 - correlation**2) ** 0.5 * noise + gap * arm
    return {"arm": arm, "value": value, "before": before}


def latencies(rng, n, slower=1.0, share=0.5, step=None):
    """Independent lognormal values, which a ``step`` rounds as a coarse clock does."""
    arm = 1 * (rng.random(n) < share)
    value = rng.lognormal(4, 0.5, n) * slower**arm
    return {"arm": arm, "value": value if step is None else (value / step).round() * step}


def decided(columns, **options):
    """Return the decision on arms 0 and 1."""
    return follow(Arms(arms=[0, 1], **options), columns)


def reported(columns, **options):
    """Return the report after all the rows."""
    test = Arms(**{"arms": np.unique(columns["arm"]).tolist()} | options)
    test.update_many(**columns)
    return test.report()


def is_flagged(report):
    return any(item.status == "unreliable" for item in report.intervals)
