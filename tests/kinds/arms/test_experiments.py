"""What goes wrong in real A/B tests, canaries and comparisons of models."""

import numpy as np
import pytest

from streamci import Arms, InputError
from studies import experiments as data
from studies.experiments import GAP, decided, is_flagged, reported
from tests.support.coverage import assert_rate_at_least


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_load_that_both_arms_share_spoils_their_levels_but_not_their_difference(rng):
    report = reported(data.canary(rng, 1.1), stop_on_sign=True)
    assert report.decision.reason == "'1' is above '0'"
    assert (report[GAP].status, report.doubt) == ("ok", None)
    assert (report["mean(0)"].status, report["mean(0)"].codes) == ("unreliable", ("level-wanders",))


@pytest.mark.parametrize("block", [10, 500])
def test_arms_in_blocks_under_that_load_are_flagged(rng, block):
    report = reported(data.canary(rng, n=5000, block=block))
    assert (report[GAP].status, report[GAP].codes[0]) == ("unreliable", "dependent")


def test_lost_rows_are_a_note_without_a_plan_and_hold_a_stop_back_with_one(rng):
    columns = data.lossy(rng, 0.15, 40_000)
    unplanned = reported(columns)
    assert (unplanned[GAP].status, unplanned.codes) == ("ok", ("counts-unequal",))
    planned = reported(columns, split="50,50", stop_on_sign=True)
    assert (planned[GAP].status, planned[GAP].codes) == ("unreliable", ("split-mismatch",))
    assert planned.decision.action == "continue"
    assert "some are being lost" in planned.decision.reason


@pytest.mark.parametrize(("split", "status"), [((), "ok"), ("90/10", "ok"), ([8, 2], "unreliable")])
def test_an_unequal_split_is_held_against_its_plan(rng, split, status):
    report = reported(data.latencies(rng, 5000, share=0.1), split=split)
    assert (report[GAP].status, report.codes) == (status, ())


@pytest.mark.long
def test_shuffled_questions_seldom_give_a_false_winner(rng):
    tables = (data.in_random_order(data.questions(rng, each=20), seed) for seed in range(20))
    decisions = [decided(table, stop_on_sign=True) for table in tables]
    assert_rate_at_least(sum(not decision.final for decision in decisions), 20, 0.95)


def test_pairs_too_far_apart_are_flagged_and_shuffling_matches_them(rng):
    columns = data.far_pairs(rng)
    assert reported(columns)[GAP].codes == ("pairs-needed",)
    gap = reported(data.in_random_order(columns, 0))[GAP]
    assert (gap.status, gap.details["pairs"]) == ("ok", 30_000)
    assert gap.details["standard_error"] == pytest.approx(2 / 30_000**0.5, rel=0.02)


@pytest.mark.broad
@pytest.mark.parametrize("is_named", [True, False])
def test_common_random_numbers_are_no_dependence(rng, is_named):
    reports = [reported(data.common_numbers(rng, 50, is_named)) for _ in range(60)]
    assert_rate_at_least(sum(not is_flagged(report) for report in reports), 60, 0.99)


def test_a_covariate_takes_its_share_of_the_noise_out(rng):
    columns = data.with_history(rng, 4000)
    adjusted = reported(columns, covariate="before")[GAP]
    design = np.column_stack([np.ones(4000), columns["arm"], columns.pop("before")])
    assert adjusted.estimate == pytest.approx(
        np.linalg.lstsq(design, columns["value"], rcond=None)[0][1]
    )
    assert adjusted.half_width / reported(columns)[GAP].half_width == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda columns: columns["value"], "covariate-unused"),
        (lambda columns: np.nan * columns["before"], "covariate-unused"),
        (lambda columns: 0 * columns["before"], "covariate-used"),
        (lambda columns: np.append(1e9, columns["before"][1:]), "covariate-used"),
    ],
    ids=["the value itself", "empty", "constant", "one huge"],
)
def test_a_useless_covariate_does_no_harm(rng, change, code):
    columns = data.with_history(rng, 2000)
    found = reported(columns | {"before": change(columns)}, covariate="before")[GAP]
    plain = reported({name: columns[name] for name in ("arm", "value")})[GAP]
    assert (found.status, found.codes) == ("ok", (code,))
    assert (found.low, found.high) == pytest.approx((plain.low, plain.high), abs=0.01)


def test_a_subject_without_history_still_counts(rng):
    columns = data.with_history(rng, 2000)
    columns["before"][::2] = np.nan
    report = reported(columns, covariate="before")
    assert (report.n, report.rejected, report[GAP].status) == (2000, 0, "ok")


def test_a_covariate_that_the_experiment_changed_is_flagged(rng):
    columns = data.with_history(rng, 4000)
    columns["before"] += 0.3 * columns["arm"]
    found = reported(columns, covariate="before")[GAP]
    assert (found.status, found.codes[0]) == ("unreliable", "covariate-differs")


def test_quantiles_of_arms_are_order_statistics_in_bounded_memory(rng):
    columns = data.latencies(rng, 1_000_000, 1.1)
    test = Arms(arms=["0", "1"], stats=["quantile:0.95", "ratio"])
    test.update_many(**columns)
    report, own = test.report(), columns["value"][columns["arm"] == 1]
    assert report["quantile:0.95(1)"].estimate == pytest.approx(np.quantile(own, 0.95), rel=1e-3)
    ratio = report["quantile:0.95(1)/quantile:0.95(0)"]
    assert 1.08 < ratio.low < 1.1 < ratio.high < 1.12
    assert len(test.snapshot().to_bytes()) < 500_000


@pytest.mark.long
def test_a_claim_on_a_quantile_sees_a_tail_that_the_median_does_not(rng):
    columns = data.latencies(rng, 10_000)
    columns["value"] *= 1 + 2 * columns["arm"] * (rng.random(10_000) < 0.05)
    claims = [f"ratio of {stat} < 1.1" for stat in ("median", "quantile:0.95")]
    assert [decided(columns, require=claim).verdict for claim in claims] == ["pass", "fail"]


@pytest.mark.long
def test_equal_quantiles_seldom_get_a_verdict(rng):
    options = {"stats": "quantile:0.9", "require": "difference < 0"}
    decisions = [decided(data.latencies(rng, 1500), **options) for _ in range(20)]
    assert_rate_at_least(sum(not decision.final for decision in decisions), 20, 0.9)


def test_a_quantile_says_how_many_values_it_needs(rng):
    columns = data.latencies(rng, 200)
    found = reported(columns, stats="quantile:0.99")["quantile:0.99(0)"]
    assert (found.status, found.codes) == ("insufficient", ("arm-too-few-for-quantile",))


def test_a_tolerance_may_be_a_share_of_the_best(rng):
    columns = {"arm": np.arange(4000) % 2, "value": rng.normal(200, 20, 4000)}
    more, share, less = (decided(columns, best="max", tolerance=x) for x in (5, "2%", 3))
    assert share.reason.endswith("within 2% of it")
    assert more.n < share.n < less.n


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "90,10"}, "name the arms in that order"),
        ({"split": "1,1,1", "arms": ["A", "B"]}, "3 shares for 2 arms"),
        ({"split": "half"}, "shares such as 50,50"),
        ({"best": "max", "tolerance": "-2%"}, "a share such as 2%"),
        ({"stats": "quantile:95"}, "between 0 and 1"),
        ({"stats": "median", "covariate": "before"}, "adjusts only means"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Arms(**options)


@pytest.mark.long
def test_only_a_verdict_that_an_outlier_could_move_says_what_was_missed(rng):
    times, marks = data.latencies(rng, 600, 2), data.lossy(rng, 0, 600, 0.5)
    cases = (times, "difference > 0"), (times, "ratio of median > 1"), (marks, "difference < 0.2")
    reports = [reported(columns, require=claim) for columns, claim in cases]
    assert {report.decision.verdict for report in reports} == {"pass"}
    assert ["outliers-unseen" in report.codes for report in reports] == [True, False, False]
