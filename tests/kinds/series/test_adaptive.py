"""Batches that shorten as the run grows."""

import numpy as np
import pytest

from streamci import Client, Series
from streamci.errors import InputError
from studies.series_models import AR1, MM1, SlowMode
from studies.series_trials import at_count, generators, report_of
from tests.kinds.series.reference import STATS, interval_of


def test_the_batches_are_a_tenth_of_a_short_run_and_ever_less_of_a_longer_one():
    values = AR1(0.9).sample(np.random.default_rng(0), 500_000)
    shares = [interval_of(values[:n]).details["batch_length"] / n for n in (1000, 50_000, 500_000)]
    assert shares[0] == 0.1 > shares[1] > shares[2] >= 1 / 160


def test_a_faint_slow_mode_keeps_them_long():
    def median_length(model):
        runs = generators(20, model.name)
        return np.median(
            [interval_of(model.sample(rng, 20_000)).details["batch_length"] for rng in runs]
        )

    assert median_length(SlowMode(0.995, 2)) > 3 * median_length(AR1(0))


@pytest.mark.parametrize("stat", STATS)
@pytest.mark.long
def test_every_statistic_gets_the_error_that_its_runs_show(stat):
    found = [interval_of(AR1(0.5).sample(rng, 8000), stats=stat) for rng in generators(100, stat)]
    spread = np.std([item.estimate for item in found], ddof=1)
    # The spread of 100 estimates is itself uncertain by 7%.
    assert np.mean([item.details["standard_error"] for item in found]) == pytest.approx(
        spread, rel=0.22
    )


@pytest.mark.long
def test_one_more_value_never_makes_a_bound_jump():
    series, values, widths = Series(), SlowMode(0.99, 1).sample(np.random.default_rng(0), 9300), []
    series.update_many(values[:9000])
    for value in values[9000:]:
        series.update(value)
        widths.append(series.report().intervals[0].half_width)
    assert np.abs(np.diff(np.log(widths))).max() < 0.03


@pytest.mark.parametrize("options", [{"method": "ob2"}, {"batches": 21}, {"stats": np.mean}])
def test_other_methods_and_functions_keep_a_tenth(options):
    values = np.random.default_rng(0).normal(size=20_000)
    assert interval_of(values, **options) == interval_of(values, batch_fraction=0.1, **options)


def test_the_effective_size_is_close_to_the_true_one():
    sizes = [
        interval_of(AR1(0.9).sample(rng, 20_000)).details["effective_size"]
        for rng in generators(100)
    ]
    assert np.sqrt(np.mean(np.log(np.array(sizes) / (20_000 / 19)) ** 2)) < 0.14


def test_declaring_a_stored_stream_again_keeps_its_batches(server):
    with Client(server.url) as client:
        client.create("old", half_width=1, batch_fraction=0.1)
        assert not client.create("old", half_width=1)
        with pytest.raises(InputError, match=r"batch_fraction is 0\.1"):
            client.create("old", half_width=1, batch_fraction="auto")
        client.create("new", half_width=1)
        assert [status.spec["batch_fraction"] for status in client.streams()] == ["auto", 0.1]


@pytest.mark.parametrize("stat", ["variance", "cvar:0.95", "quantile:0.95"])
@pytest.mark.long
def test_a_tail_that_a_queue_has_visited_only_a_few_times_is_not_ok(stat):
    assert at_count(MM1(), 5000, 100, stat).ok.sum() <= 3


def test_unmet_excursions_widen_the_side_of_a_long_tail():
    waits = MM1().sample(np.random.default_rng(0), 30_000)
    upper = report_of(waits, stats="quantile:0.95").intervals[0]
    lower = report_of(-waits, stats="quantile:0.05").intervals[0]
    assert upper.high - upper.estimate > 1.5 * (upper.estimate - upper.low)
    assert lower.estimate - lower.low == pytest.approx(upper.high - upper.estimate, rel=0.02)
