import numpy as np
import pytest

from studies import arms_models as models
from tests.support.coverage import assert_rate_at_least


@pytest.mark.parametrize("noise", ["conversions", "wild revenue"])
def test_identical_arms_in_a_90_10_split_seldom_get_a_sign(noise):
    rng, means = np.random.default_rng(1), [models.NOISES[noise].mean] * 2
    runs = [models.sign_run(rng, noise, means, [9, 1], 30_000, min_n=2000) for _ in range(80)]
    assert_rate_at_least(sum(not named for _, named in runs), 80, 0.95)


def test_a_tenth_of_a_standard_deviation_is_found_soon():
    rng = np.random.default_rng(2)
    stops = [models.sign_run(rng, "normal", [0, 0.1], [1, 1], 40_000)[0] for _ in range(80)]
    right = [stop.action == "stop" and stop.intervals[-1].low > 0 for stop in stops]
    assert_rate_at_least(sum(right), 80, 0.99)
    assert_rate_at_least(sum(stop.n <= 4700 for stop in stops), 80, 0.5)


@pytest.mark.parametrize(("correlation", "budget"), [(0.0, 1500), (0.8, 400)])
def test_the_best_of_ten_is_found_within_its_budget(correlation, budget):
    rng, means = np.random.default_rng(3), 0.25 * (np.arange(10) == 6)
    runs = [models.best_run(rng, "normal", means, 0.25, correlation) for _ in range(60)]
    assert_rate_at_least(sum(chosen == 6 for chosen, _ in runs), 60, 0.95)
    assert np.mean([n for _, n in runs]) < budget
