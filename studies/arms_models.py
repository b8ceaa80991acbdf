"""Experiments with known means, and seeded trials of the arms kind on them.

A report after every round would cost more than all else, so the trials read the active arms and the
next look from the accumulator itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamci import Arms


@dataclass(frozen=True)
class Noise:
    """``draw(rng, means)`` returns one value for each mean, and ``mean`` is a usual one."""

    mean: float
    draw: Callable


def _sales(share, sigma):
    def draw(rng, means):
        values = np.zeros(means.shape)
        sold = rng.random(means.shape) < share
        values[sold] = rng.lognormal(-(sigma**2) / 2, sigma, sold.sum()) * means[sold] / share
        return values

    return Noise(1.0, draw)


def _events(rng, means):
    return 1.0 * (rng.random(means.shape) < means)


NOISES = {
    "normal": Noise(0.0, lambda rng, means: rng.normal(means)),
    "conversions": Noise(0.02, _events),
    "revenue": _sales(0.05, 1.0),
    "wild revenue": _sales(0.05, 2.0),
}


def traffic(rng, noise, means, shares, size):
    """Return the columns of an experiment whose subjects fall to the arms by chance."""
    arm = np.searchsorted(np.cumsum(shares)[:-1] / np.sum(shares), rng.random(size))
    return {"arm": arm, "value": NOISES[noise].draw(rng, np.asarray(means, float)[arm])}


def sign_run(rng, noise, means, shares, most, **options):
    """Return the decision of ``stop_on_sign``, and whether any look gave any arm a sign."""
    test = Arms(arms=range(len(means)), stop_on_sign=True, max_n=most, **options)
    columns, named = traffic(rng, noise, means, shares, most), False
    start = 0
    while not test.decision.final:
        end = test._look_at
        test.update_many(**{name: column[start:end] for name, column in columns.items()})
        named, start = named or len(test._active) < len(means), end
    return test.decision, named or test.decision.action == "stop"


def watched_run(rng, noise, shares, most, readings=40, **options):
    """Read identical arms often. Return whether an ``ok`` interval ever missed, and the last."""
    mean, arms = NOISES[noise].mean, len(shares)
    test = Arms(arms=range(arms), **options)
    columns, missed = traffic(rng, noise, [mean] * arms, shares, most), False
    for end in np.geomspace(50, most, readings).round().astype(int):
        test.update_many(**{name: column[test.n : end] for name, column in columns.items()})
        report = test.report()
        for item in report.intervals:
            truth = 1 if ")/" in item.name else 0 if ")-" in item.name else mean
            missed |= item.status == "ok" and not item.low <= truth <= item.high
    return missed, report


def rounds(rng, noise, means, count, correlation=0.0):
    """Return ``count`` rows with a value for each arm. Only normal rows can be correlated."""
    means = np.broadcast_to(np.asarray(means, float), (count, len(means)))
    if not correlation:
        return NOISES[noise].draw(rng, means)
    shared, own = rng.normal(size=(count, 1)), rng.normal(size=means.shape)
    return means + correlation**0.5 * shared + (1 - correlation) ** 0.5 * own


def best_run(rng, noise, means, tolerance, correlation=0.0, best="max", most=5_000_000):
    """Sample the active arms in turns until the stop. Return the arm chosen and the count."""
    test = Arms(arms=range(len(means)), best=best, tolerance=tolerance, max_n=most)
    means, done = np.asarray(means), 0
    while not test.decision.final:
        active = test._active
        count = -(-(test._look_at - test.n) // len(active))
        pair = done + np.arange(count).repeat(len(active)) if correlation else None
        values = rounds(rng, noise, means[active], count, correlation)
        test.update_many(values.ravel(), arm=np.tile(active, count), pair=pair)
        done += count
    return test._active[0] if test.decision.action == "stop" else None, test.n
