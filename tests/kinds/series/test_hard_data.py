"""Long memory, gaps, heavy tails, cycles and the like: a series copes, or names what works."""

import re

import numpy as np
import pytest
from scipy.stats import norm, rankdata

from streamci import Sequential, Series
from streamci.kinds.series.limits import MAX_SOURCES
from studies.series_hard import TUNING, Fractional, Latencies, Proposal, Settling, Trial, daily
from studies.series_models import AR1, Pareto
from studies.series_sources import SOUND, SPREADS, codes, fed
from studies.series_trials import covers, generators, report_of
from tests.kinds.series.reference import interval_of
from tests.support.coverage import assert_rate_at_least

both_forms = pytest.mark.parametrize("n", [10_000, 100_000], ids=["values", "blocks"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_seldom_wrong(trial, runs, most):
    found = trial.shares(runs)
    assert_rate_at_least(round(runs * (1 - found.wrong)), runs, 1 - most)
    return found


def weighted(columns, **options):
    series = Series(weight="w", **options)
    series.update_many(columns)
    return series.report().intervals[0]


@pytest.mark.broad
@pytest.mark.parametrize(
    ("trial", "most", "trusted"),
    [
        (Trial(Fractional(0.8), 2000), 0.1, 0.8),
        (Trial(Latencies(0.048), 1000, "quantile:0.95"), 0.07, 0.9),
        (Trial(Latencies(0, sigma=1), 2000, "quantile:0.99"), 0.05, 0.9),
        (Trial(Latencies(0, is_rounded=True), 2000, "quantile:0.5"), 0.05, 0.9),
        (Trial(Settling(0.2, 2000), 10_000, options={"warmup": "auto"}), 0.15, 0.55),
        (Trial(Pareto(1.3), 2000), 0.08, 0.2),
    ],
    ids=["long memory", "gap", "thin tail", "ties", "slow transient", "heavy tail"],
)
def test_an_interval_copes(trial, most, trusted):
    assert assert_seldom_wrong(trial, 80, most).trusted > trusted


@pytest.mark.parametrize(
    ("trial", "runs", "most"),
    [
        (Trial(Fractional(0.8), 1 << 14, options={"half_width": 0.15}), 60, 0.13),
        (TUNING["queues"][0], 150, 0.07),
        (Trial(Latencies(0.048), 10_000, "quantile:0.95", {"relative": 0.2}), 40, 0.07),
        (Trial(Pareto(1.5), 10_000, options={"half_width": 0.3}), 100, 0.06),
    ],
    ids=["long memory", "one side", "gap", "heavy tail"],
)
@pytest.mark.long
def test_a_stop_is_seldom_wrong(trial, runs, most):
    assert_seldom_wrong(trial, runs, most)


@both_forms
def test_long_memory_widens_the_interval_to_its_true_error_and_says_so(rng, n):
    report = report_of(Fractional(0.8).sample(rng, n))
    (found,) = report.intervals
    assert found.details["hurst"] == pytest.approx(0.8, abs=0.05)
    assert found.half_width == pytest.approx(2.1 * n**-0.2, rel=0.5)
    assert "long-memory" in report.codes
    assert "hurst" not in interval_of(AR1(0.9).sample(rng, n)).details


def test_a_transient_that_outlasts_half_the_run_asks_for_a_longer_one(rng):
    values = Settling(2, 3000).sample(rng, 60_000)
    assert "start-still-differs" in interval_of(values[:10_000], warmup="auto").codes
    assert interval_of(values, warmup="auto").status == "ok"


@both_forms
def test_a_quantile_deep_inside_ties_closes_on_its_value_and_stops(rng, n):
    values = rng.choice([0.1, 0.2, 0.3], n)
    for target in ({"half_width": 0.01}, {"ess": 400}):
        report = report_of(values, stats="median", **target)
        assert report.decision.action == "stop"
        (live,), (final,) = report.intervals, report.decision.intervals
        assert (live.low, live.high, live.status) == (0.2, 0.2, "ok")
        assert 0.1 < final.low <= 0.2 <= final.high < 0.3


def test_a_tail_too_thin_for_a_density_is_ok_but_does_not_stop(rng):
    report = report_of(rng.normal(size=2000), stats="quantile:0.99", half_width=100)
    assert (report.intervals[0].status, report.decision.action) == ("ok", "continue")
    assert "in the tail" in report.decision.reason


@both_forms
def test_a_tail_without_variance_is_named_and_its_remedies_work(rng, n):
    values = Pareto(1.1).sample(rng, n)
    assert interval_of(values).codes == ("tail-too-heavy",)
    assert interval_of(values, stats="median").status == interval_of(np.log(values)).status == "ok"
    assert interval_of(rng.lognormal(size=n)).status == "ok"


def test_a_narrow_proposal_is_named_and_a_wider_one_works(rng):
    assert "wider proposal" in weighted(Proposal(0.5, power=2).sample(rng, 20_000)).notes[-1]
    assert weighted(Proposal(1.2, power=2).sample(rng, 20_000)).status == "ok"


@both_forms
def test_a_rare_event_is_judged_by_its_draws_and_their_weights(rng, n):
    found = weighted(Proposal(3).sample(rng, n), stats="exceed:4")
    assert found.status == "ok"
    assert (found.low, found.high) == pytest.approx([norm.sf(4)] * 2, rel=0.3)


def test_weights_with_a_useless_sum_name_the_product_that_works():
    right = 0
    for rng in generators(30, "product"):
        columns = Proposal(1, centre=4).sample(rng, 10_000)
        refused = weighted(columns, stats="exceed:4")
        name, formula = re.search(r"--define '(\w+)=(.*)'", refused.notes[-1]).groups()
        product = Series(define={name: formula})
        product.update_many(columns)
        (found,) = product.report().intervals
        assert found.half_width < 0.1 * norm.sf(4)
        right += found.status == "ok" and covers(found, norm.sf(4))
    assert_rate_at_least(right, 30, 0.95)


@pytest.mark.parametrize("level", [0.001, 0.05])
def test_a_summarised_low_cvar_is_worth_no_more_than_its_values(rng, level):
    report = report_of(rng.normal(size=100_000), stats=f"cvar:{level}", ess=1e6, min_n=70_000)
    assert report.intervals[0].details["effective_size"] == pytest.approx(100_000, rel=0.2)
    assert report.decision.action == "continue"


@both_forms
def test_a_cycle_is_named_with_the_options_that_make_it_a_unit(n):
    values = 2 * np.sin(14 * np.pi * np.arange(n) / n) + np.random.default_rng(0).normal(size=n)
    found = interval_of(values)
    assert found.codes == ("level-cycles",)
    formula = re.search(r"--define 'cycle=(.*)' --unit cycle", found.notes[0])[1]
    by_cycle = Sequential(define={"cycle": formula}, unit="cycle")
    by_cycle.update_many(values)
    by_cycle.finish()
    (mended,) = by_cycle.report().intervals
    assert int(re.search(r"/(\d+)", formula)[1]) == pytest.approx(n / 7, rel=0.005)
    assert mended.status == "ok"
    assert covers(mended, 0)


def test_a_cycle_is_never_blamed_on_the_start_and_a_start_is_no_cycle():
    for rng in generators(20, "cycle"):
        assert set(interval_of(daily(rng, 500, 7, 2)).codes) <= {"level-cycles"}
        assert "level-cycles" not in interval_of(Settling(3, 200).sample(rng, 3500)).codes


@pytest.mark.broad
@both_forms
def test_a_chain_with_another_spread_is_named_and_holds_up_the_stop(rng, n):
    values = rng.normal(size=(4, n // 4)) * [[1], [1], [0.2], [1]]
    report = fed(values, in_turns=True, ess=400).report()
    (found,) = report.intervals
    assert (found.codes, report.decision.action) == (("spreads-differ",), "continue")
    assert found.notes[0].sources == ("2",)
    assert ("rank_rhat" in found.details) == report.details["exact"]


@pytest.mark.parametrize("rows", [1, 3])
def test_a_source_of_a_few_rows_at_the_mean_does_not_differ_in_spread(rng, rows):
    series, values = Series(), rng.normal(size=2000)
    series.update_many(values, source="file")
    series.update_many([values.mean()] * rows, source="by hand")
    assert series.report()["mean"].status == "ok"


@pytest.mark.parametrize("name", SPREADS | SOUND)
@pytest.mark.long
def test_spreads_are_told_apart(name):
    right = sum(("spreads-differ" in own) == (name in SPREADS) for own in codes(name, 60))
    assert_rate_at_least(right, 60, 0.95)


@pytest.mark.parametrize("length", [200, 201])
@pytest.mark.parametrize("digits", [0, 9])
def test_the_rank_rhat_is_that_of_its_definition(rng, length, digits):
    def rhat(halves):
        scores = norm.ppf((rankdata(halves) - 3 / 8) / (halves.size + 1 / 4)).reshape(8, -1)
        return np.sqrt(0.99 + scores.mean(axis=1).var(ddof=1) / scores.var(axis=1, ddof=1).mean())

    for scale, shift in (0.3, 0), (1, 1):
        values = rng.standard_t(3, (4, length))
        values[0] = values[0] * scale + shift
        values = values.round(digits)
        halves = np.vstack([values[:, :100], values[:, -100:]])
        expected = max(rhat(halves), rhat(abs(halves - np.median(halves))))
        assert fed(values).report().intervals[0].details["rank_rhat"] == pytest.approx(expected)


def test_sources_past_the_limit_make_it_unreliable_and_units_take_them_all(rng):
    sources = np.arange(5 * (MAX_SOURCES + 200)) // 5
    values = rng.normal(size=len(sources))
    found = interval_of(values, sources)
    assert found.status == "unreliable"
    assert "--kind sequential --unit source" in found.notes[0]
    units = Sequential(unit="source")
    units.update_many(values, source=sources)
    assert (units.n, units.report().intervals[0].status) == (MAX_SOURCES + 200, "ok")
