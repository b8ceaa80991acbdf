"""Grouped data whose pooled quantiles are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from streamci import Grouped


@dataclass(frozen=True)
class Model:
    """``cdf(x)`` gives every group's F(x), and ``inverse(u, group)`` draws from the groups."""

    groups: int
    cdf: Callable
    inverse: Callable

    def draw(self, rng, group):
        return self.inverse(rng.random(len(group)), group)

    def quantile(self, probability, group):
        """The quantile of the average distribution of the rows in ``group``."""
        shares = np.bincount(group, minlength=self.groups) / len(group)
        return brentq(lambda x: shares @ self.cdf(x) - probability, -100, 1e12, maxiter=500)


def normal(means):
    return Model(len(means), lambda x: ndtr(x - means), lambda u, j: means[j] + ndtri(u))


def exponential(means):
    return Model(
        len(means), lambda x: -np.expm1(-max(x, 0) / means), lambda u, j: -means[j] * np.log1p(-u)
    )


def uniform(ends):
    return Model(
        len(ends), lambda x: np.clip(2 * x / ends - 1, 0, 1), lambda u, j: ends[j] * (1 + u) / 2
    )


def lognormal(medians, sigma):
    return Model(
        len(medians),
        lambda x: ndtr(np.log(max(x, 1e-300) / medians) / sigma),
        lambda u, j: medians[j] * np.exp(sigma * ndtri(u)),
    )


DESIGNS = {
    "twin": np.repeat(np.arange(175), 2),
    "triangular": np.repeat(np.arange(25), np.arange(2, 27)),
}


def paper_model(name, gamma, groups):
    """Models I to III of Einmahl and He, section 3."""
    j = np.arange(1.0, groups + 1)
    if name == "I":
        return normal(np.log(j) ** (gamma / 2))
    return exponential(j**gamma) if name == "II" else uniform(1 + np.exp(gamma) * j / groups)


def fixed_runs(model, group, runs, rng, probability=0.5, **options):
    """Return the true quantile and the intervals of ``runs`` samples."""
    intervals = []
    for _ in range(runs):
        grouped = Grouped(stats=f"quantile:{probability}", **options)
        grouped.update_many(group=group, value=model.draw(rng, group))
        intervals.append(grouped.report().intervals[0])
    return model.quantile(probability, group), intervals


def stopped_run(model, group, probability, rng, **target):
    """Return whether the interval at the stop covers, and its n. ``group`` must be long enough."""
    grouped = Grouped(stats=f"quantile:{probability}", **target)
    while not grouped.decision.final:
        rows = group[grouped.n : grouped.n + max(500, grouped.n // 2)]
        if not len(rows):
            raise RuntimeError("the run did not stop")
        grouped.update_many(group=rows, value=model.draw(rng, rows))
    n, (interval,) = grouped.decision.n, grouped.decision.intervals
    return interval.low <= model.quantile(probability, group[:n]) <= interval.high, n
