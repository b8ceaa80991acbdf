"""Claims: their text, their verdicts, and what a report says of them."""

import numpy as np
import pytest

from streamci import Accumulator, Arms, Grouped, InputError, Interval, Sequential, Series, TwoSample
from streamci.claims import Claim
from studies import claims
from studies.cases import over, with_claims
from tests.support.coverage import assert_rate_at_least

NORMAL = claims.standardized("normal")


def judged(*texts, values=None, kind=Sequential, **options):
    accumulator = kind(require=texts, **options)
    accumulator.update_many(NORMAL(np.random.default_rng(0), 2000) if values is None else values)
    return accumulator


@pytest.mark.parametrize(
    ("text", "low", "high", "verdict"),
    [
        ("x < 2", 0, 1.9, "pass"),
        ("x < 2", 0, 2, None),
        ("x < 2", 2.1, 3, "fail"),
        ("x < 2", 2, 2, "fail"),
        ("x > 2", 2.1, 3, "pass"),
        ("x>-1e1", -12, -11, "fail"),
        ("x < 2 +- 0.5", 0, 2.4, "pass"),
        ("x < 2 ± 0.5", 1.6, 4, "fail"),
        ("x < 2 +- 0.5", 1.4, 2.6, None),
        ("x < 2 +- 0.5", 1.6, 2.2, "pass"),
        ("x < 2 +- 0.5", 1.8, 2.4, "fail"),
        ("x > 2 +- 0.5", 1.8, 2.4, "pass"),
    ],
)
def test_what_a_pair_of_bounds_says(text, low, high, verdict):
    assert Claim.parse(text).verdict(Interval("x", (low + high) / 2, low, high, 0.9, "")) == verdict


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (Series, "mean", "should be 'NAME < X'"),
        (Series, "mean < 200ms", "plain number"),
        (Series, "mean < nan", "plain number"),
        (Series, "mean < 1 +- -1", "margin"),
        (Series, "mean <= 1", "write < alone"),
        (Series, "meen < 1", "'meen', which is no interval; there is only mean"),
        (Grouped, "mean < 1", "no interval.*median|quantile"),
        (TwoSample, "diference > 0", "(?s)no interval.*difference"),
        (Arms, "ration < 1", "no interval.*ratio"),
    ],
)
def test_a_bad_claim_is_named(kind, text, message):
    with pytest.raises(InputError, match=message):
        kind(require=text)


@over(with_claims.CASES)
def test_every_kind_gives_a_verdict_with_the_bounds_that_gave_it(case):
    decision = case.expected.decision
    final = {item.name: item for item in decision.intervals}
    assert decision.action == "stop" and decision.n < case.expected.n
    for item in decision.to_dict()["claims"]:
        assert item["claim"] in case.options["require"] and item["verdict"] == decision.verdict
        assert final[item["interval"]].status == "ok"
        assert Claim.parse(item["claim"]).verdict(final[item["interval"]]) == decision.verdict


def test_a_pass_needs_every_claim_and_a_failure_only_one():
    far, near = (judged(text).decision for text in ("mean < 2", "mean > -0.3"))
    both = judged("mean < 2", "mean > -0.3").decision
    assert (both.verdict, both.n) == ("pass", near.n) and far.n < near.n
    failed = judged("mean < 0", "mean > 1").decision
    assert (failed.verdict, [item.verdict for item in failed.claims]) == ("fail", [None, "fail"])


def test_failures_share_the_error_rate():
    alone = judged("mean > 0.3").decision
    among = judged("mean > 0.3", *(f"mean < {line}" for line in range(5, 25))).decision
    assert alone.verdict == among.verdict == "fail" and alone.n < among.n


def test_a_pass_waits_for_the_target_and_a_failure_does_not():
    passed, failed = (judged(x, half_width=0.1).decision for x in ("mean < 1", "mean > 1"))
    assert (passed.verdict, failed.verdict) == ("pass", "fail")
    assert failed.n < 100 < passed.n and passed.intervals[0].half_width <= 0.1


def test_a_margin_decides_on_the_line_and_the_report_says_what_was_shown():
    assert judged("mean < 0").decision.verdict is None
    decision = judged("mean < 0 +- 0.2").decision
    shown = {"pass": "is below 0.2 (0 + 0.2)", "fail": "is above -0.2 (0 - 0.2)"}
    assert shown[decision.verdict] in decision.reason


def test_an_open_claim_has_a_forecast_from_its_distance():
    blocks = NORMAL(np.random.default_rng(0), (30, 200))
    values = (blocks - blocks.mean(axis=1, keepdims=True)).ravel()
    early, late = (
        judged("mean < 0.06", values=values[:n], min_n=600).decision for n in (600, 6000)
    )
    assert (early.verdict, late.verdict) == (None, "pass")
    assert "too near 0.06" in early.reason and "+-" in early.reason
    assert early.needed == pytest.approx(late.n, rel=0.3)


def test_only_an_ok_interval_gives_a_verdict():
    walk = NORMAL(np.random.default_rng(0), 2000).cumsum()
    decision = judged("mean < 1000", values=walk, min_n=200).decision
    assert decision.verdict is None and "must be independent" in decision.reason
    assert judged("mean < 2", values=np.ones(500)).decision.verdict is None


def test_a_claim_about_a_mean_of_ones_is_decided_by_the_remedy_that_the_note_names():
    report = judged("mean > 0.9", values=np.ones(100)).report()
    assert report.exit_code == 3 and "--estimator proportion" in report.notes[0]
    report = judged("mean > 0.9", values=np.ones(100), estimator="proportion").report()
    assert report.decision.verdict == "pass" and report.exit_code == 0


def test_a_statistic_stands_for_all_its_intervals_and_need_not_be_given_twice():
    series = Series(variables=["a", "b"], require="quantile:0.9 < 3")
    series.update_many(np.random.default_rng(0).normal([0, 3], size=(3000, 2)))
    verdicts = {item.interval: item.verdict for item in series.decision.claims}
    assert verdicts.keys() == {"quantile:0.9(a)", "quantile:0.9(b)"}
    assert verdicts["quantile:0.9(b)"] == series.decision.verdict == "fail"


def test_the_limits_hold_for_a_claim():
    assert judged("mean < 2", min_n=300).decision.n == 300
    report = judged("mean < 0", max_n=300).report()
    assert (report.decision.action, report.decision.verdict) == ("exhausted", None)
    assert report.exit_code == 3


def test_a_claim_can_be_changed_and_the_data_stay():
    trial = judged("mean < 2")
    trial.set(require="mean > 0.5")
    assert (trial.decision.verdict, trial.decision.n) == ("fail", 2000)
    assert Accumulator.restore(trial.snapshot().to_bytes()).decision == trial.decision


def test_a_verdict_or_a_pick_on_few_values_says_what_could_have_been_missed():
    rng, arm = np.random.default_rng(0), np.tile([0, 1], 500)
    picks = Arms(best="min"), Arms(require="ratio > 1.1")
    for test in picks:
        test.update_many(rng.normal(10 + 5 * arm), arm=arm)
    for accumulator in (*picks, judged("mean < 2"), judged("mean < 2", kind=Series)):
        report = accumulator.report()
        assert "--min-n" in report.notes[report.codes.index("outliers-unseen")]


@pytest.mark.parametrize("claim", ["median < 3", "quantile:0.75 < 3", "exceed:1 < 0.9"])
def test_a_verdict_that_no_outlier_could_move_does_not_speak_of_them(claim):
    report = judged(claim, kind=Series).report()
    assert report.decision.verdict == "pass"
    assert report.decision.n <= 1000
    assert "outliers-unseen" not in report.codes


@pytest.mark.parametrize(("shift", "is_doubted"), [(0, False), (3, True)])
def test_later_data_discredit_a_pass_only_from_where_it_ruled_the_truth_out(shift, is_doubted):
    rng = np.random.default_rng(0)
    trial = judged("mean < 1", values=NORMAL(rng, 50))
    trial.update_many(NORMAL(rng, 5000) + shift)
    report = trial.report()
    assert report.decision.verdict == "pass"
    assert (report.exit_code, "verdict-contradicted" in report.codes) == (
        3 * is_doubted,
        is_doubted,
    )


@pytest.mark.long
@pytest.mark.parametrize("population", ["normal", "exponential"])
def test_on_the_line_few_verdicts_are_given(population):
    draw = claims.standardized(population)
    found = claims.of_values(np.random.default_rng(0), draw, "mean < 0", 100, 1000)
    for verdict in ("pass", "fail"):
        assert_rate_at_least(100 - found.count(verdict), 100, 0.95)


@pytest.mark.long
def test_a_small_experiment_pays_a_small_price():
    rng = np.random.default_rng(0)
    assert claims.of_values(rng, NORMAL, "mean < 1", 100, 1000).mean_n < 30
    assert claims.of_arms(rng, NORMAL, 2**0.5, 100, 1000, stop_on_sign=True).mean_n < 2 * 40
