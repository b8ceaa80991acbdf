"""Short versions of benchmarks.coverage.units, with tolerances of three standard errors."""

import numpy as np
import pytest

from studies import unit_models as models

CHOSEN = [
    "5 launches",
    "the same, epoch by epoch",
    "4 chains of 5,000 steps",
    "clicks over views, 30 users",
]


def least(runs):
    return 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5


@pytest.mark.parametrize("name", CHOSEN)
def test_the_live_interval_covers_and_is_not_too_wide(name):
    rng, experiment = np.random.default_rng(1), models.EXPERIMENTS[name]
    found = [models.live_interval(rng, experiment) for _ in range(300)]
    assert np.mean([models.covers(item, experiment.truth) for item in found]) > least(300)
    spread = np.std([item.estimate for item in found])
    assert np.median([item.half_width for item in found]) < 3.2 * spread


@pytest.mark.parametrize("name", CHOSEN[:3])
def test_the_final_interval_covers(name):
    rng, experiment = np.random.default_rng(2), models.EXPERIMENTS[name]
    stops = [own for _ in range(80) if (own := models.stop(rng, experiment)).action == "stop"]
    assert len(stops) > 60
    hits = [models.covers(own.intervals[0], experiment.truth) for own in stops]
    assert np.mean(hits) > least(len(stops))


def test_equal_arms_get_a_winner_from_rows_but_not_from_units():
    rng = np.random.default_rng(3)
    tests = [models.visits(rng, 400, "spending") for _ in range(25)]
    # With 2,000 users, about a third of the runs on rows get a winner.
    assert sum(models.has_winner(models.visits(rng, 2000, "spending")) for _ in range(25)) >= 4
    assert sum(models.has_winner(columns, unit="unit") for columns in tests) <= 2
