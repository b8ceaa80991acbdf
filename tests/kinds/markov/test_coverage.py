"""Small seeded versions of benchmarks/coverage/markov.py."""

import numpy as np
import pytest

from studies.markov_models import gamble, river_swim
from studies.markov_trials import Tally
from tests.kinds.markov.support import fitted
from tests.support.coverage import assert_rate_at_least

RIVER = river_swim()


def drifting(progress):
    return np.tile([0.5 - 0.45 * progress, 0.5 + 0.45 * progress], (6, 1))


@pytest.mark.parametrize(
    ("world", "log", "options"),
    [
        (RIVER, {"n": 1000}, {"model": RIVER.model(), "stats": ["V[uniform](0)", "V[optimal](2)"]}),
        (
            RIVER,
            {"n": 6000, "behaviour": drifting},
            {"model": RIVER.model(), "stats": "J[uniform]"},
        ),
        (gamble(), {"n": 2000, "rewards": True}, {"discount": 0.95, "stats": "J[uniform]"}),
    ],
    ids=["river", "drift", "terminal"],
)
def test_percentile_intervals_cover_and_are_no_wider_than_the_error(rng, world, log, options):
    found = [fitted(world.log(rng, **log), replicates=200, **options).report() for _ in range(150)]
    for intervals in zip(*(report.intervals for report in found), strict=True):
        truth = world.truth()[intervals[0].name]
        assert_rate_at_least(sum(item.low <= truth <= item.high for item in intervals), 150, 0.95)
        error = np.std([item.estimate for item in intervals])
        assert np.median([item.half_width for item in intervals]) < 1.25 * 1.96 * error


def test_the_intervals_that_fail_on_a_short_log_are_not_ok(rng):
    tally = Tally(RIVER.truth())
    for _ in range(60):
        chain = fitted(RIVER.log(rng, 100), model=RIVER.model(), stats="V", replicates=100)
        tally.add(chain.report().intervals)
    assert tally.coverage("V[uniform](5)") < 0.6
    assert tally.trusted("V[uniform](5)")[0] == 0


def test_the_interval_of_a_stop_covers(rng):
    world, hits, counts = gamble(), 0, []
    truth = world.truth()["J[uniform]"]
    for _ in range(50):
        options = {"stats": "J[uniform]", "half_width": 0.06, "replicates": 200}
        decision = fitted(world.log(rng, 2000, rewards=True), discount=0.95, **options).decision
        assert decision.action == "stop"
        hits += decision.intervals[0].low <= truth <= decision.intervals[0].high
        counts.append(decision.n)
    assert_rate_at_least(hits, 50, 0.95)
    large = fitted(world.log(rng, 50_000, rewards=True), discount=0.95, stats="J[uniform]")
    ideal = 50_000 * (large.report().intervals[0].half_width / 0.06) ** 2
    assert ideal < np.mean(counts) < 2.5 * ideal
