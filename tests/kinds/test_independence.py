"""The kinds that assume independence say so when it plainly fails, and seldom otherwise."""

import numpy as np
import pytest

from streamci import Grouped, TwoSample
from studies.series_models import AR1
from tests.support.coverage import assert_rate_at_least

HOSTS = np.arange(2000) % 20


def is_flagged(accumulator, **columns):
    accumulator.update_many(**columns)
    interval = accumulator.report().intervals[0]
    flagged = "must be independent: use --kind series" in "".join(interval.notes[:1])
    if flagged:
        assert interval.status == "unreliable"
        assert accumulator.decision is None or accumulator.decision.action == "continue"
    return flagged


def wander(size, phi=0.9, seed=1):
    return AR1(phi).sample(np.random.default_rng(seed), size)


def in_turns(first, second):
    return {"value": np.column_stack([first, second]).ravel(), "sample": ["a", "b"] * len(first)}


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_load_that_all_groups_share_holds_up_the_stop(scale):
    grouped = Grouped(stats="quantile:0.95", half_width=5 * scale)
    assert is_flagged(grouped, group=HOSTS, value=scale * (HOSTS + wander(len(HOSTS))))


def test_dependence_within_interleaved_groups_is_found():
    values = np.column_stack([wander(100, seed=host) for host in range(20)]).ravel()
    assert is_flagged(Grouped(), group=HOSTS, value=values)


def test_a_slow_drift_beyond_the_latest_values_is_found():
    values = np.random.default_rng(1).normal(size=400_000) + np.linspace(0, 0.5, 400_000)
    assert is_flagged(Grouped(), group=np.arange(len(values)) % 3, value=values)
    assert is_flagged(TwoSample(), sample=np.arange(len(values)) % 2, value=values)


@pytest.mark.parametrize(
    "group",
    [HOSTS, np.sort(HOSTS), np.arange(2000) // 2, np.maximum(np.arange(2000) - 1900, 0)],
    ids=["interleaved", "one after another", "pairs", "one large and many of one"],
)
@pytest.mark.parametrize("digits", [0, 15])
@pytest.mark.long
def test_differences_between_groups_are_not_taken_for_dependence(group, digits):
    rng = np.random.default_rng(2)
    samples = ((group + 1) * rng.lognormal(size=len(group)) for _ in range(200))
    passed = [not is_flagged(Grouped(), group=group, value=x.round(digits)) for x in samples]
    assert_rate_at_least(sum(passed), len(passed), 0.995)


def mean_gap(first, second):
    return first.mean() - second.mean()


@pytest.mark.parametrize("stat", ["graybill-deal", "difference", mean_gap])
def test_a_dependent_sample_is_named_and_holds_up_the_stop(stat):
    both = TwoSample(stats=stat, half_width=5)
    assert is_flagged(both, **in_turns(wander(300, 0, seed=2), wander(300)))
    assert both.report().intervals[0].notes[0].startswith("the second sample's")


@pytest.mark.parametrize("stat", ["difference", mean_gap])
def test_what_pairs_share_is_harmless_to_their_difference(stat):
    shared, noise = wander(300), np.random.default_rng(3).normal(size=(2, 300))
    assert not is_flagged(TwoSample(stats=stat, variance="paired"), **in_turns(*(shared + noise)))
    assert is_flagged(TwoSample(stats=stat, variance="paired"), **in_turns(shared, noise[0]))


def test_negative_correlation_passes():
    assert not is_flagged(TwoSample(), **in_turns(wander(300, -0.9), wander(300, -0.9, seed=2)))
    assert not is_flagged(Grouped(), group="all", value=wander(300, -0.9))
