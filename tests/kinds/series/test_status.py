import csv

import numpy as np
import pytest

from streamci import Series
from streamci.kinds.series.checks.drift import adwin_cuts, may_change
from studies.series_models import AR1
from studies.series_trials import generators, report_of
from tests.kinds.series.reference import STATS, interval_of
from tests.support.coverage import assert_rate_at_least
from tests.support.shared import shared_file

both_forms = pytest.mark.parametrize("n", [5000, 70_000], ids=["values", "blocks"])


def normal(n):
    return np.random.default_rng(0).normal(size=n)


@pytest.mark.parametrize("method", ["ob1", "ob2", "ob3", "subsampling"])
def test_every_short_or_extreme_series_gets_a_status(method):
    for n in (1, 2, 19, 20, 21, 45):
        wild = np.append(-1.7e308, np.full(n - 1, 1.7e308))
        for values in (normal(n), wild, normal(n) * 5e-324):
            report = report_of(values, np.arange(n) % 2, stats=STATS, method=method, warmup="auto")
            assert all(item.status != "ok" and item.notes for item in report.intervals)


@both_forms
@pytest.mark.parametrize("value", [0, 0.1, 1e300])
def test_constant_data_is_insufficient(n, value):
    report = report_of(np.full(n, value), stats=STATS, half_width=1, min_n=n)
    assert report["mean"].estimate == report["cvar:0.9"].estimate == value
    assert all("constant" in item.notes[0] and item.low is None for item in report.intervals)
    assert report.decision.action == "continue"


@pytest.mark.parametrize("n", [5000, 80_000])
def test_periodic_data_shows_no_error_and_does_not_stop(n):
    report = report_of(np.resize([1.1, -0.7], n), half_width=1, min_n=n)
    assert report.intervals[0].status == "unreliable"
    assert report.decision.action == "continue"


@both_forms
@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-300), (0, 1e300), (-1e-140, 1e-150)])
def test_offsets_and_units_change_nothing(n, offset, unit):
    stats = ["mean", "quantile:0.9", "cvar:0.9", "ar:1", *["variance"] * (1e-200 < unit < 1e200)]
    plain, moved = (report_of(x, stats=stats) for x in (normal(n), offset + unit * normal(n)))
    for before, after in zip(plain.intervals, moved.intervals, strict=True):
        factor = unit ** {"ar:1": 0, "variance": 2}.get(before.name, 1)
        assert after.half_width / factor == pytest.approx(before.half_width, rel=1e-3)
        assert after.status == before.status == "ok"


@pytest.mark.parametrize("events", [[1], [1, 1, 1], [5, -5]])
def test_a_few_events_among_zeros_do_not_stop_a_run(events):
    values = np.zeros(5000)
    values[700 * np.arange(1, len(events) + 1)] = events
    assert report_of(values, half_width=0.1).decision.action == "continue"


def test_negative_correlation_raises_the_effective_size():
    report = report_of(AR1(-0.5).sample(np.random.default_rng(0), 10_000))
    (interval,), (note,) = report.intervals, report.notes
    assert note == f"effective sample size: {round(interval.details['effective_size'], -2):,.0f}"
    assert interval.status == "ok"
    assert 15_000 < interval.details["effective_size"] < 80_000


def test_a_relative_target_on_a_mean_of_zero_never_stops():
    decision = report_of(normal(50_000), relative=0.5).decision
    assert decision.action == "continue"


@pytest.mark.parametrize("stat", ["quantile:0.999", "quantile:0.001", "cvar:0.999", "exceed:3.1"])
def test_a_thin_tail_says_how_much_is_needed(stat):
    few = 8000 if "quantile" in stat else 15_000
    for n, status in [(1000, "insufficient"), (few, "unreliable"), (4 * few, "ok")]:
        interval = interval_of(normal(n), stats=stat)
        assert interval.status == status
        assert all("in the tail" in note and "collect" in note for note in interval.notes)


@both_forms
@pytest.mark.parametrize("first", [1e4, -1e300])
def test_a_wild_first_value_is_flagged_or_dropped(n, first):
    values = np.append(first, normal(n))
    assert "--warmup" in interval_of(values).notes[0]
    mended, clean = interval_of(values, warmup="auto"), interval_of(values[1:])
    assert mended.status == "ok"
    assert (mended.low, mended.high) == pytest.approx((clean.low, clean.high), abs=0.2 / n**0.5)


def test_a_quantile_between_two_tied_values_stops_only_if_the_target_spans_them():
    values = np.random.default_rng(0).permutation(3000) % 2
    found = interval_of(values, stats="quantile:0.5")
    assert (found.low <= 0, found.high >= 1, found.status) == (True, True, "ok")
    paper = interval_of(values, stats="quantile:0.5", skew_correction=False)
    assert "quantile-jumps" in paper.codes
    for half_width, action in [(0.8, "continue"), (1.5, "stop")]:
        report = report_of(values, stats="quantile:0.5", half_width=half_width, min_n=3000)
        assert report.decision.action == action


def test_ob2_is_flagged_where_short_batches_are_biased():
    values = AR1(0.9).sample(np.random.default_rng(0), 3000)
    biased, fair = (
        interval_of(values, stats=stat, method="ob2", batch_fraction=0.05)
        for stat in ("ar:1", "mean")
    )
    assert "biased" in biased.notes[-1]
    assert fair.status == "ok"


def test_small_batches_on_correlated_data_are_flagged():
    values = AR1(0.95).sample(np.random.default_rng(0), 5000)
    assert "--batch-fraction 0.1" in interval_of(values, batch_fraction=0).notes[0]


@both_forms
@pytest.mark.parametrize("unit", [0.01, 1e6])
def test_drift_is_seen_at_any_scale(n, unit):
    for change in (np.linspace(0, 1, n), 0.5 * (np.arange(n) > 0.7 * n)):
        assert "values drift" in interval_of(unit * (normal(n) + change)).notes[0]


def test_the_screen_passes_whatever_adwin_would_cut_and_little_steady_data():
    verdicts = []
    for rng in generators(500, "screen"):
        values = rng.normal(size=128) + rng.uniform(0, 2.5) * (np.arange(128) > rng.integers(128))
        verdicts.append(
            (may_change((values - values.mean())[None], 0.002)[0], adwin_cuts(values, 0.002))
        )
    assert (False, True) not in verdicts
    assert verdicts.count((True, True)) > 100
    steady = np.random.default_rng(0).normal(size=(5000, 128))
    assert may_change(steady - steady.mean(axis=1, keepdims=True), 0.002).mean() < 0.005


def column(name, *fields):
    lines = shared_file(f"data/{name}").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    return [[row[field] for row in rows] for field in fields]


def test_four_stan_chains_agree_with_their_published_summary():
    chains = [column(f"bern{number}.csv", "theta")[0] for number in range(1, 5)]
    values, sources = np.concatenate(chains), np.repeat(range(4), 1000)
    large, small = (interval_of(values, sources, batch_fraction=share) for share in (0.1, 0))
    assert (large.estimate, large.status) == (pytest.approx(0.251297410482), "ok")
    # Small batches have about 95 degrees of freedom, so this is three of their own errors.
    assert small.details["standard_error"] == pytest.approx(0.00327, rel=0.22)


def test_five_short_queue_runs_give_bounds_around_most_of_their_means():
    report = report_of(*column("patient.csv", "q_time_nurse", "run"))
    assert (report.n, report.details["sources"]) == (1890, 5)
    assert report["mean"].low < 1.653496 < 2.227175 < report["mean"].high < 4


def test_a_quantile_beside_a_gap_is_ok_only_where_it_covers():
    misses = 0
    for rng in generators(100, "gap"):
        # The true 0.95 quantile is the 1/11 quantile of the slow mode.
        values = rng.normal(size=2000) + 20 * (rng.random(2000) < 0.055)
        interval = interval_of(values, stats="quantile:0.95")
        misses += interval.status == "ok" and not interval.low <= 18.665 <= interval.high
    assert_rate_at_least(100 - misses, 100, 0.95)


def test_digits_lost_to_a_dropped_start_are_not_reported():
    values = np.r_[np.zeros(40_000), 1e8 + normal(400_000)]
    lost = interval_of(values, stats="variance", warmup="auto")
    assert (lost.status, lost.estimate) == ("insufficient", None)
    assert "--warmup N" in lost.notes[0]
    assert interval_of(values, stats="variance", warmup=40_000).estimate == pytest.approx(1, 0.01)


def flattened(rng, walkers, steps, phi=0.98):
    return np.column_stack([AR1(phi).sample(rng, steps) for _ in range(walkers)]).ravel()


@pytest.mark.broad
@pytest.mark.parametrize(("walkers", "steps"), [(32, 100), (32, 3000), (5, 300), (100, 50)])
def test_a_flattened_ensemble_is_named_and_never_stops(walkers, steps):
    values = flattened(np.random.default_rng(0), walkers, steps)
    report = report_of(values, half_width=0.5)
    assert f"--interleaved {walkers}," in report.intervals[0].notes[0]
    assert report.decision.action == "continue"
    assert not any(
        "--interleaved" in note for note in interval_of(values, interleaved=walkers).notes
    )


def test_cycles_and_a_fixed_rota_are_not_taken_for_an_ensemble():
    rng, steps = np.random.default_rng(0), np.arange(6000)
    rota = rng.normal(size=6000) + 5 * rng.normal(size=6)[steps % 6]
    wave = rng.normal(size=6000) + 3 * np.sin(steps / 4)
    for values in (rota, wave, AR1(-0.9).sample(rng, 6000)):
        assert not any("--interleaved" in note for note in interval_of(values).notes)


@pytest.mark.parametrize("n", [60, 5000, 200_000])
@pytest.mark.parametrize("stat", ["mean", "quantile:0.3", "variance"])
def test_a_chain_that_froze_is_named(n, stat):
    values = AR1(0.5).sample(np.random.default_rng(0), n)
    values[n // 2 :] = values[n // 2]
    interval = interval_of(values, stats=stat)
    assert (interval.status, "is stuck on one value" in interval.notes[0]) == ("unreliable", True)


def test_the_frozen_source_is_named_among_others():
    values = np.random.default_rng(0).normal(size=(4, 1000))
    values[2, 600:] = values[2, 600]
    assert "source '2' is stuck" in interval_of(values.ravel(), np.arange(4000) // 1000).notes[0]


@pytest.mark.parametrize("n", [3000, 100_000])
@pytest.mark.parametrize(
    ("events", "noise"), [([3, 7], 0), ([1, -1, 1, -1, 1], 0), ([900, 700], 0.01)]
)
def test_a_mean_that_rests_on_a_few_values_is_unreliable(n, events, noise):
    values = noise * normal(n)
    values[n // 7 * np.arange(2, len(events) + 2)] = events
    interval = interval_of(values)
    assert interval.status == "unreliable"
    assert f"in only {len(events)} places" in interval.notes[-1]


@pytest.mark.parametrize("fraction", ["auto", 0.1])
def test_a_share_stays_within_0_and_1_and_a_variance_above_0(fraction):
    events = (np.arange(400) % 131 == 50).astype(float)
    rare, usual = (interval_of(x, batch_fraction=fraction) for x in (events, 1 - events))
    assert 0 <= rare.low < usual.high <= 1
    assert report_of(events, half_width=0.5, max_n=400).decision.intervals[0].low >= 0
    slow = AR1(0.995).sample(np.random.default_rng(0), 300)
    assert interval_of(slow, stats="variance", batch_fraction=fraction, level=0.999).low > 0


def test_a_flattened_ensemble_shows_through_gaps_labels_and_a_thousand_walkers():
    rng = np.random.default_rng(0)
    gappy, labelled = Series(variables=["a", "b"]), Series(by="k")
    values = np.column_stack([flattened(rng, 32, 50) for _ in range(2)])
    labelled.update_many(values.ravel(), k=["a", "b"] * len(values))
    values[-5, 0] = values[-9, 1] = np.nan
    gappy.update_many(values)
    for report in (gappy.report(), labelled.report(), report_of(flattened(rng, 1000, 5))):
        assert "flattened ensemble" in report.intervals[0].notes[0]


def test_many_sources_that_each_keep_one_value_are_not_stuck():
    events = np.random.default_rng(0).random(300) < 0.2
    assert interval_of(events, np.arange(300)).status == "ok"
    table = Series(variables=["x", "c"], optional_variables="*", interleaved=32, ess=200)
    table.update_many(x=normal(3200), c=1)
    assert table.decision.action == "stop"
