import numpy as np
import pytest

from streamci import Series
from studies.series_models import AR1, MM1
from studies.series_stops import BYSTANDERS, beside_the_holder
from studies.series_trials import at_count, at_stop, generators, report_of, watched
from tests.kinds.series.reference import interval_of
from tests.support.coverage import assert_rate_at_least


def assert_mean_at_most(values, limit):
    assert values.mean() - 3.1 * values.std() / np.sqrt(len(values)) < limit


@pytest.mark.parametrize(
    ("model", "stat", "n", "runs", "coverage", "half_width"),
    [
        (AR1(0.9), "mean", 1000, 500, 0.94, 0.8),
        (AR1(0.99), "mean", 5000, 500, 0.925, 3.4),
        (MM1(), "mean", 5000, 500, 0.925, 2.0),
        (MM1(), "mean", 50_000, 150, 0.94, 0.58),
        (MM1(), "quantile:0.95", 50_000, 150, 0.92, 2.3),
        (AR1(0), "cvar:0.7", 1000, 300, 0.945, 0.11),
        (AR1(0.5), "variance", 2000, 300, 0.945, 0.13),
        (AR1(0.5), "ar:1", 1000, 300, 0.945, 0.065),
    ],
)
@pytest.mark.long
def test_intervals_cover_and_are_narrow(model, stat, n, runs, coverage, half_width):
    found = at_count(model, n, runs, stat)
    assert_rate_at_least(found.covered.sum(), runs, coverage)
    assert_mean_at_most(found.half_width, half_width)


@pytest.mark.long
def test_warnings_come_where_they_should():
    assert_rate_at_least(at_count(AR1(0.9), 100_000, 100).ok.sum(), 100, 0.95)
    assert_rate_at_least((~at_count(AR1(0.99), 200, 100).ok).sum(), 100, 0.9)


@pytest.mark.parametrize(
    ("model", "half_width", "runs", "coverage", "excess"),
    [(AR1(0.9), 0.3, 150, 0.94, 1.4), (MM1(), 0.8, 60, 0.93, 10), (MM1(), 0.2, 60, 0.93, 1.5)],
)
@pytest.mark.long
def test_the_stop_covers_and_is_not_late(model, half_width, runs, coverage, excess):
    found = at_stop(model, runs, half_width=half_width)
    assert_rate_at_least(found.covered.sum(), runs, coverage)
    assert_mean_at_most(found.n / model.ideal_count(half_width), excess)
    assert found.half_width.max() == pytest.approx(half_width)


@pytest.mark.long
def test_two_batches_do_not_stop_on_a_lucky_look():
    found = at_stop(AR1(0), 40, half_width=0.05, batches=2)
    assert_rate_at_least(found.covered.sum(), 40, 0.95)
    assert np.median(found.n) > AR1(0).ideal_count(0.05)


def test_a_stop_waits_for_every_target():
    values = np.random.default_rng(0).normal(10, 1, 40_000)
    stats = ["mean", "quantile:0.9", "variance"]
    alone = report_of(values, stats=stats, targets={"mean": 0.1}).decision
    both = report_of(values, stats=stats, targets={"mean": 0.1, "quantile:0.9": "0.3%"}).decision
    assert alone.action == both.action == "stop"
    assert both.n > 5 * alone.n
    mean, quantile, variance = both.intervals
    assert quantile.half_width == pytest.approx(0.003 * quantile.estimate)
    own = interval_of(values[: both.n]).half_width
    assert own <= mean.half_width < 1.3 * own < 0.05
    assert variance == interval_of(values[: both.n], stats="variance")


@pytest.mark.parametrize("options", [{}, {"min_n": 20_000}], ids=["guard", "min-n"])
def test_a_stop_that_did_not_wait_for_precision_reports_the_precision_reached(options):
    values = AR1(0.9).sample(np.random.default_rng(0), 20_000)
    decision = report_of(values, half_width=50, **options).decision
    own = interval_of(values[: decision.n]).half_width
    assert decision.action == "stop"
    assert own <= decision.intervals[0].half_width < 1.5 * own


@pytest.mark.parametrize("name", BYSTANDERS)
@pytest.mark.long
def test_intervals_that_did_not_hold_up_the_stop_cover(name):
    for found in beside_the_holder(name, 60).values():
        assert_rate_at_least(found.covered.sum(), 60, 0.93)


@pytest.mark.parametrize("n", [3000, 100_000], ids=["values", "blocks"])
@pytest.mark.parametrize("options", [{}, {"method": "ob2"}, {"anytime": True}, {"weight": "w"}])
def test_bounds_stay_within_what_is_possible(n, options):
    rng = np.random.default_rng(0)
    series = Series(stats=["mean", "exceed:0.5", "variance"], level=1 - 1e-9, max_n=n, **options)
    weights = {"w": rng.uniform(1, 2, n)} if "weight" in options else {}
    series.update_many(np.arange(n) % (n // 2) >= n // 100, **weights)
    for mean, share, variance in (series.report().intervals, series.decision.intervals):
        assert {mean.high, share.high} <= {1, None}
        assert variance.low is None or variance.low > 0
        assert mean.high or "anytime" in options


def test_a_one_sided_stop_comes_sooner_and_keeps_its_open_side():
    values = np.random.default_rng(0).normal(size=20_000)
    both, upper = (report_of(values, half_width=0.03, side=s).decision for s in ("both", "upper"))
    (interval,) = upper.intervals
    assert upper.n < both.n
    assert (interval.low, interval.high) == (None, pytest.approx(interval.estimate + 0.03))


@pytest.mark.parametrize("half_width", [0.15, 100], ids=["precision", "guard"])
@pytest.mark.long
def test_the_forecast_is_near_the_count_at_the_stop(half_width):
    ratios = []
    for rng in generators(25, "forecast"):
        series, values = Series(half_width=half_width), AR1(0.9).sample(rng, 60_000)
        series.update_many(values[:700])
        needed = series.decision.needed
        series.update_many(values[700:])
        ratios.append(needed / series.decision.n)
    assert 0.6 < np.median(ratios) < 1.6


@pytest.mark.long
def test_anytime_intervals_hold_under_watching_where_plain_ones_fail():
    plain, narrow = watched(AR1(0.5), 10_000, 40)
    anytime, wide = watched(AR1(0.5), 10_000, 40, anytime=True, anytime_n=10_000)
    assert_rate_at_least((~anytime).sum(), 40, 0.93)
    assert plain.mean() > 0.2
    # The boundary alone is 3.035 standard errors, and the noise in those adds a little.
    assert 3.035 / 1.96 < min(wide / narrow) < max(wide / narrow) < 1.8


def test_anytime_bounds_wait_for_the_guard():
    interval = interval_of(AR1(0.99).sample(np.random.default_rng(0), 2000), anytime=True)
    assert (interval.status, interval.low) == ("insufficient", None)
    assert "too short" in interval.notes[0]
