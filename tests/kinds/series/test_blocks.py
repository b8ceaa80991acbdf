from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from streamci import Series
from streamci.errors import StateError
from streamci.kinds.series.limits import MAX_SOURCES
from streamci.kinds.series.state.histogram import Bins
from streamci.kinds.series.state.locator import Locator
from streamci.kinds.series.state.retention import EXACT_VALUES
from studies.cases import assert_same_report
from studies.series_models import AR1, MM1
from studies.series_trials import report_of, summary_errors
from tests.kinds.series.reference import STATS, statistic


@pytest.mark.parametrize("model", [AR1(0), MM1()], ids=lambda model: model.name)
@pytest.mark.parametrize("digits", [2, 15], ids=["tied", "continuous"])
def test_blocks_stay_within_a_twentieth_of_the_exact_interval(model, digits):
    values = model.sample(np.random.default_rng(0), 300_000).round(digits)
    assert max(summary_errors(values, [*STATS, "quantile:0.99"])) < 0.05


@pytest.mark.long
def test_the_far_quantile_of_ten_million_values_is_within_a_twentieth():
    values = np.random.default_rng(0).normal(size=10**7).round(4)
    assert summary_errors(values, ["quantile:0.99"])[0] < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_a_record_excursion_after_the_last_grid_is_resolved(sign):
    values = np.random.default_rng(0).exponential(size=190_000)
    values[170_000:170_600] = 14 - np.abs(np.linspace(-3, 3, 600)) ** 2 + values.max() / 100
    values[170_300] = 40
    assert summary_errors(sign * values, [f"quantile:{0.5 + 0.49 * sign:.2f}"])[0] < 0.05


def test_the_first_grid_keeps_apart_the_steps_of_rounded_data_that_are_yet_to_come():
    for seed in range(20):
        values = np.random.default_rng(seed).normal(size=EXACT_VALUES + 1).round(3)
        series = Series(stats="quantile:0.99")
        series.update_many(values)
        steps = (np.quantile(values, 0.99) + np.arange(-15, 16) / 1000).round(3)
        bins = series.snapshot().arrays["sketch0-cuts"].searchsorted(steps, "right")
        assert len(set(bins)) == len(steps)


def test_sums_of_blocks_give_the_exact_estimates():
    values = AR1(0.5).sample(np.random.default_rng(0), 150_000)
    for interval in report_of(values, stats=["mean", "variance", "exceed:1", "ar:3"]).intervals:
        assert interval.estimate == pytest.approx(statistic(interval.name, values, 0, len(values)))


def test_a_quantile_on_a_tie_among_continuous_values_is_exact():
    values = np.maximum(0, np.random.default_rng(0).normal(-0.01, 1, 600_000))
    assert report_of(values, stats="quantile:0.5").intervals[0].estimate == 0


@pytest.mark.parametrize(("length", "height"), [(5000, 100), (20_000, -100), (100_000, 10)])
def test_a_dropped_transient_does_not_blur_the_tail(length, height):
    values = np.random.default_rng(0).normal(size=600_000)
    values[:length] += height
    report = report_of(values, stats=["quantile:0.99", "cvar:0.99"], warmup="auto")
    for interval in report.intervals:
        exact = statistic(interval.name, values, report.details["warmup"]["dropped"], len(values))
        assert interval.status == "ok"
        assert abs(interval.estimate - exact) < 0.05 * interval.half_width


@pytest.mark.broad
@pytest.mark.parametrize(("warmup", "count"), [(30, 30), ("auto", 30), (0, 1)])
def test_chunks_and_restarts_change_nothing_across_doublings(warmup, count):
    rng = np.random.default_rng(0)
    values = rng.exponential(size=280_000)
    sources = np.minimum(rng.geometric(0.2, len(values)), count)
    sources[150_000:220_000] = min(2, count)
    series = Series(stats=STATS, warmup=warmup)
    cuts = {0, EXACT_VALUES, EXACT_VALUES + 1, 2 * EXACT_VALUES, *rng.integers(1, 280_000, 20)}
    for start, end in pairwise([*sorted(cuts), len(values)]):
        series.update_many(values[start:end], source=sources[start:end])
        series = Series.restore(series.snapshot().to_bytes())
    assert_same_report(series.report(), report_of(values, sources, stats=STATS, warmup=warmup))


def test_the_state_is_bounded_with_the_most_sources():
    rng = np.random.default_rng(0)
    series, sizes = Series(stats="cvar:0.9"), []
    values = rng.normal(size=MAX_SOURCES * 131)
    for _ in range(16):
        series.update_many(values, source=np.arange(len(values)) % MAX_SOURCES)
        sizes.append(sum(array.nbytes for _, _, array in series.snapshot().parts()))
    assert max(sizes[8:]) <= 1.01 * max(sizes[:8]) < 16e6


def test_the_state_of_a_mean_is_small_at_a_hundred_million():
    series, values = Series(), np.random.default_rng(0).normal(size=1_000_000)
    for _ in range(100):
        series.update_many(values)
    assert len(series.snapshot().to_bytes()) < 100_000
    assert series.report().intervals[0].estimate == pytest.approx(values.mean())


@pytest.mark.parametrize("n", [100, 70_000])
def test_a_damaged_state_is_refused(n):
    series = Series(stats="cvar:0.5")
    series.update_many(np.random.default_rng(0).normal(size=n))
    snapshot = series.snapshot()
    for name, array in snapshot.arrays.items():
        damages = [array[1:], array + 5000] if array.dtype.kind in "iu" else [array[1:]]
        for damaged in damages:
            with pytest.raises(StateError, match="damaged"):
                Series.restore(replace(snapshot, arrays={**snapshot.arrays, name: damaged}))


@pytest.mark.parametrize("digits", [0, 15])
def test_the_table_of_slots_finds_the_bins_that_a_search_finds(digits):
    values = np.random.default_rng(0).standard_cauchy(20_000).round(digits)
    cuts = np.sort(values[:300])
    expected = cuts.searchsorted(values, "right")
    low, high = np.full(301, np.inf), np.full(301, -np.inf)
    np.minimum.at(low, expected[:9000], values[:9000])
    np.maximum.at(high, expected[:9000], values[:9000])
    found, unsure = Locator(cuts, Bins.between(cuts, low, high)).find(values)
    assert (found == expected).all()
    assert set(np.flatnonzero((values < low[found]) | (values > high[found]))) <= set(unsure)
