"""Replicates to first order, beside those that are solved anew."""

import numpy as np
import pytest

from streamci.kinds.markov import analysis, blocks
from studies.markov_models import grid, random_world
from studies.markov_trials import fitted

STATS = ["J[uniform]", "J[optimal]", "J[optimal]-J[uniform]", "Q[optimal](1,1)"]


@pytest.fixture(autouse=True)
def small_models_count_as_large(monkeypatch):
    monkeypatch.setattr(analysis, "MAX_SOLVED_STATES", 5)


@pytest.mark.parametrize(
    "world", [random_world(20, 3, spread=0.1), grid(5)], ids=["random", "grid"]
)
def test_they_give_about_the_same_intervals(rng, world):
    columns = world.log(rng, 100_000, 200, rewards=True)
    options = {"discount": world.discount, "stats": STATS, "replicates": 2000, "tie_margin": False}
    linear, solved = (fitted(columns, linearise=x, **options).report() for x in (True, False))
    assert [x.details["resampling"] for x in (linear, solved)] == ["linear", "multinomial"]
    for found, expected in zip(linear.intervals, solved.intervals, strict=True):
        bounds = pytest.approx((expected.low, expected.high), abs=0.2 * expected.half_width)
        assert (found.low, found.high) == bounds


def test_the_shared_inverse_finds_what_policy_iteration_finds(rng, monkeypatch):
    columns, found = grid(5).log(rng, 5000, 200, rewards=True), []
    for steps in (40, 0):
        monkeypatch.setattr(blocks, "_MAX_STEPS", steps)
        chain = fitted(columns, discount=0.97, stats="V[optimal]", replicates=50)
        found.append(chain.analysis().replicates.draws)
    assert np.abs(found[0] - found[1]).max() < 0.03 * found[1].std(axis=1).max()


def test_a_large_grid_is_not_expected_to_jump_to_far_states():
    world = grid()
    columns = world.log(np.random.default_rng(0), 100_000, 500, rewards=True)
    chain = fitted(columns, discount=world.discount, stats=["J[uniform]"], replicates=100)
    (item,) = chain.report().intervals
    assert item.status == "ok" and item.low < world.truth()["J[uniform]"] < item.high
