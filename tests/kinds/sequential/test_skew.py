import numpy as np
import pytest
from scipy import stats

from streamci import Sequential
from streamci.registry import load_spec
from tests.kinds.sequential.test_procedures import ESTIMATORS, X, run
from tests.support.coverage import assert_rate_at_least

NOISE = (X - 10) / 2


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_without_a_target_there_is_a_live_interval_and_no_decision(estimator):
    report = run(estimator=estimator)
    (interval,) = report.intervals
    assert (report.decision, interval.status, interval.notes) == (None, "ok", ())
    assert interval.low < np.median(X) < interval.high < interval.low + 0.25
    assert run(estimator=estimator, max_n=50).decision.action == "exhausted"
    assert "stage" not in run(X[:9], estimator=estimator, max_n=50).decision.reason


def test_the_live_interval_reaches_further_on_the_side_of_the_tail():
    x = np.exp(NOISE[:100])
    low, high = stats.t.interval(0.95, 99, x.mean(), stats.sem(x))
    (plain,), (right,), (left,) = (
        run(*given, skew_correction=on).intervals for on, *given in [(0, x), (1, x), (1, -x)]
    )
    assert (plain.low, plain.high) == pytest.approx((low, high))
    assert right.low == pytest.approx(low) and right.high > high + 0.02
    assert (left.low, left.high) == pytest.approx((-right.high, -right.low))


def test_skewed_data_prolong_the_run():
    x = np.random.default_rng(0).uniform(size=3000) ** 4
    plain, guarded = (run(x, half_width=0.04, skew_correction=on).decision for on in (False, True))
    assert guarded.action == "stop" and guarded.n > plain.n
    assert "skewed" in run(x[: plain.n], half_width=0.04).decision.reason


def test_a_stream_stored_without_the_correction_stays_so():
    stored = Sequential(half_width=1).spec.to_dict()
    del stored["skew_correction"]
    assert not load_spec(stored).skew_correction


def test_the_report_says_what_share_of_outliers_could_have_been_missed():
    report = run(100 + 5 * NOISE, half_width=1.5)
    share, n = report.details["unseen"], report.decision.n
    assert (1 - share) ** n == pytest.approx(0.05)
    assert f"{100 * share:.2g}% of all" in report.notes[1]
    assert report.notes[1].endswith("--min-n 300 would catch any that make up 1%")
    assert run(100 + 5 * NOISE, half_width=1.5, min_n=300).details["unseen"] < 0.01


def test_after_a_fault_in_the_input_that_share_is_the_live_intervals():
    runs = Sequential(half_width=1.5)
    runs.update_many(100 + 5 * NOISE)
    assert runs.decision.n < runs.n
    runs.distrust("the rows belong together")
    assert (1 - runs.report().details["unseen"]) ** runs.n == pytest.approx(0.05)


def test_an_outlier_in_the_last_stage_plans_the_size_again():
    x = 100 + 5 * NOISE
    planned = run(x, half_width=0.7).decision.n
    x[planned - 1] = 150
    assert run(x, half_width=0.7, skew_correction=False).decision.n == planned
    assert "met an outlier" in run(x[:planned], half_width=0.7).decision.reason
    n = run(x, half_width=0.7).decision.n
    assert n > planned and 1.96 * stats.sem(x[:n]) <= 0.7


def test_a_small_sample_with_a_long_tail_is_covered_or_flagged():
    samples = np.random.default_rng(0).lognormal(size=(500, 20))
    items = [run(values).intervals[0] for values in samples]
    hits = [item.low <= np.exp(0.5) <= item.high for item in items if item.status == "ok"]
    assert_rate_at_least(sum(hits), len(hits), 0.92)
