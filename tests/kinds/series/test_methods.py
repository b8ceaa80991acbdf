import numpy as np
import pytest

from streamci import InputError, Series
from streamci.numerics.multipliers import skewed
from studies.series_models import AR1, MM1
from studies.series_trials import report_of
from tests.kinds.series.reference import STATS, batch_interval, interval_of, numbers

VALUES = AR1(0.5).sample(np.random.default_rng(0), 1234)


def paper_interval(stat, method, fraction, count):
    options = {"method": method, "batch_fraction": fraction, "batches": count}
    return interval_of(VALUES, stats=stat, skew_correction=False, **options)


@pytest.mark.parametrize("stat", STATS)
@pytest.mark.parametrize(
    "settings",
    [("ob1", 0.1, 101), ("ob1", 0, 50), ("ob2", 0.25, 7), ("ob2", 0, 50), ("subsampling", 0, 90)],
)
def test_the_interval_equals_the_batch_formula(stat, settings):
    expected = batch_interval(VALUES, stat, *settings)
    assert numbers(paper_interval(stat, *settings)) == pytest.approx(expected)


@pytest.mark.parametrize("stat", ["mean", "variance", "exceed:1"])
def test_ob3_on_sums_equals_the_batch_formula(stat):
    expected = batch_interval(VALUES, stat, "ob3", 0.2, 11)
    assert numbers(paper_interval(stat, "ob3", 0.2, 11)) == pytest.approx(expected)


@pytest.mark.parametrize("stat", ["quantile:0.5", "cvar:0.5"])
def test_ob3_on_a_grid_is_near_the_batch_formula(stat):
    _, low, high = batch_interval(VALUES, stat, "ob3", 0.2, 21)
    found = paper_interval(stat, "ob3", 0.2, 21)
    assert found.half_width == pytest.approx((high - low) / 2, rel=0.05)


def test_the_most_batches_give_the_fully_overlapping_interval():
    expected = batch_interval(VALUES, "mean", "ob1", 0.1, 1112)
    assert numbers(paper_interval("mean", "ob1", 0.1, 100_000)) == pytest.approx(expected, rel=1e-3)


def test_a_one_sided_bound_is_one_end_of_a_two_sided_interval():
    both = interval_of(VALUES, level=0.9)
    lower, upper = (interval_of(VALUES, side=side) for side in ("lower", "upper"))
    assert (lower.low, lower.high) == (pytest.approx(both.low), None)
    assert (upper.low, upper.high) == (None, pytest.approx(both.high))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_correction_widens_the_side_of_the_long_tail(sign):
    values = sign * MM1().sample(np.random.default_rng(0), 20_000)
    plain, corrected = interval_of(values, skew_correction=False), interval_of(values)
    short, long = [plain.low - corrected.low, corrected.high - plain.high][::sign]
    assert 0 <= short < 0.05 * plain.half_width < long


def test_the_correction_has_no_jump():
    skewness = np.linspace(0, 1, 10_001)
    above = skewed(2.14, skewness)[1]
    # The plain cube root's slope on this grid passes 3,000.
    assert abs(np.diff(above) / np.diff(skewness)).max() < 50


def test_a_function_gives_the_interval_of_the_statistic_that_it_computes():
    report = report_of(VALUES, stats=["mean", np.mean], batch_fraction=0.1)
    assert numbers(report["mean#2"]) == pytest.approx(
        numbers(report["mean"]), abs=0.01 * report["mean"].half_width
    )


def test_a_function_sees_every_value_and_may_change_its_argument():
    def middle(values):
        values.sort()
        return values[len(values) // 2]

    values = np.random.default_rng(0).normal(size=70_001)
    values[:50] = 1e6
    report = report_of(values, stats=["mean", middle], warmup="auto")
    kept = values[report.details["warmup"]["dropped"] :]
    assert report["middle"].estimate == middle(kept.copy())
    assert report["mean"].estimate == pytest.approx(kept.mean())


def test_a_failing_function_is_a_status_and_cannot_be_stored():
    series = Series(stats=lambda values: values[500])
    series.update_many(VALUES)
    (interval,) = series.report().intervals
    assert interval.status == "insufficient"
    assert "IndexError" in interval.notes[0]
    with pytest.raises(InputError, match="Python function"):
        series.snapshot()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stats": "mode"}, "use mean, variance, quantile:P"),
        ({"stats": "quantile:95"}, "between 0 and 1"),
        ({"stats": "exceed:nan"}, "a threshold"),
        ({"stats": "ar:1.5"}, "an order from 1"),
        ({"stats": []}, "between 1 and 16"),
        ({"stats": ["mean", "mean"]}, "'mean' is given twice"),
        ({"warmup": -1}, "warmup: should be a count from 0 or auto"),
        ({"anytime": True, "method": "subsampling"}, "anytime needs"),
        ({"batch_fraction": 1}, "batch_fraction"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Series(**options)
