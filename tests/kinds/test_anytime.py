"""--anytime in the kinds that take independent rows. The series has tests of its own."""

import numpy as np
import pytest
from scipy.stats import binom

from streamci import Accumulator, InputError, Markov, Regression, Sequential, TwoSample
from streamci.numerics.binomial import exact_bounds, sequence_bounds
from studies.markov_models import gamble
from studies.watching import CLEAN, HARD
from tests.support.coverage import assert_rate_at_least

every_stream = pytest.mark.parametrize("stream", CLEAN.values(), ids=CLEAN)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@every_stream
def test_bounds_come_early_and_are_moderately_wider(stream, rng):
    item = stream.read_once(stream.draw(rng, 1000), anytime=True)[0]
    assert item.status == "ok" and item.low < stream.truth[item.name] < item.high
    assert 1.3 < stream.widening(rng, 10_000) <= 1.8


@every_stream
def test_the_stop_waits_for_the_wider_interval(stream, rng):
    columns, options = stream.draw(rng, 8000), {"anytime": True, "anytime_n": 2000}

    def first(n, **options):
        return stream.read_once({k: column[:n] for k, column in columns.items()}, **options)[0]

    item = first(1000)
    watched = stream.new(targets={item.name: item.half_width}, **options)
    watched.update_many(**columns)
    (final,) = (found for found in watched.decision.intervals if found.name == item.name)
    assert watched.decision.action == "stop"
    assert first(watched.decision.n, **options).half_width <= final.half_width <= item.half_width


@every_stream
@pytest.mark.parametrize("anytime_n", [1, 10**15])
def test_any_count_and_level_give_a_report(stream, anytime_n, rng):
    accumulator = stream.new(anytime=True, anytime_n=anytime_n, half_width=1e-9)
    assert all(item.status == "insufficient" for item in accumulator.report().intervals)
    accumulator.update_many(**stream.draw(rng, 40))
    for level in (0.01, 0.999999):
        for item in accumulator.report(level).intervals:
            assert item.level == level and (item.half_width or 0) >= 0
    assert not accumulator.decision.final


def test_a_mean_has_no_bounds_in_its_first_values_and_no_stages(rng):
    trial = Sequential(anytime=True, half_width=100)
    trial.update_many(rng.normal(size=14))
    report = trial.report()
    assert report["mean"].codes == ("too-few-for-anytime",)
    assert (report["mean"].low, report.details["collect"]) == (None, 1)
    trial.update(0.0)
    assert (trial.decision.action, trial.decision.n) == ("stop", 15)
    with pytest.raises(InputError, match="leave out procedure"):
        Sequential(anytime=True, procedure="stein")


def test_a_median_of_whole_numbers_stops_on_one_value(rng):
    trial = Sequential(estimator="median", anytime=True, half_width=0.1)
    trial.update_many(np.round(rng.normal(20, 2, 2000)))
    (item,) = trial.decision.intervals
    assert (trial.decision.action, item.low, item.high) == ("stop", 20, 20)


def test_a_joint_stop_keeps_an_ellipsoid_within_the_radius(rng):
    fit = Regression(anytime=True, anytime_n=1000, half_width=0.1)
    x = rng.uniform(0, 0.01, 3000)
    fit.update_many(x=x, y=1 + 2 * x + rng.normal(size=3000))
    region = Accumulator.restore(fit.snapshot()).ellipsoid()
    assert 1000 < fit.decision.n < 1400 and 0.09 < region.radius <= 0.1
    assert region.contains([1, 2]) and region.radius == fit.ellipsoid().radius


@pytest.mark.parametrize("anytime_n", [None, 10_000])
def test_a_sample_far_ahead_does_not_bring_the_boundary_closer(anytime_n, rng):
    both = TwoSample(stats="difference", anytime=True, anytime_n=anytime_n)
    both.update_many(rng.normal(size=10_000), sample="a")
    both.update_many(rng.normal(size=20), sample="b")
    (item,) = both.report().intervals
    assert item.half_width > 5 * item.details["standard_error"]


def test_a_transition_probability_stays_within_0_and_1(rng):
    chain = Markov(stats="P", anytime=True, replicates=100)
    chain.update_many(**gamble().log(rng, 200))
    ends = [end for item in chain.report().intervals for end in (item.low, item.high)]
    assert (min(ends), max(ends)) == (0, 1)


@pytest.mark.broad
@pytest.mark.parametrize(("share", "side"), [(0.02, "both"), (0.5, "lower"), (0.01, "upper")])
def test_the_exact_chance_that_a_share_is_ever_left_out_is_below_the_error_rate(share, side):
    alive = np.ones(1)
    for n in range(10, 310, 10):
        alive = np.convolve(alive, binom.pmf(range(11), 10, share))
        for ones in np.flatnonzero(alive > 1e-5):
            low, high = sequence_bounds(ones, n, 0.8, side, 100)
            alive[ones] *= low <= share <= high
    assert 0.8 <= alive.sum() < 0.98


@pytest.mark.parametrize("side", ["both", "upper"])
@pytest.mark.parametrize("ones", [0, 1, 30, 5000, 9999])
def test_the_exact_sequence_holds_the_exact_interval_and_is_moderately_wider(ones, side):
    low, high = exact_bounds(ones, 10_000, 0.95, side)
    lower, higher = sequence_bounds(ones, 10_000, 0.95, side, 10_000)
    assert 0 <= lower <= low < high <= higher <= 1
    assert higher - lower <= 1.8 * (high - low)


@pytest.mark.long
@pytest.mark.parametrize("name", ["mean, lognormal", "0.95 quantile, 8 hosts at random"])
def test_watching_seldom_meets_a_miss(name, rng):
    misses = sum(HARD[name].ever_misses(rng, 3000, anytime=True, anytime_n=500) for _ in range(80))
    assert_rate_at_least(80 - misses, 80, 0.95)
