import numpy as np
import pytest
from scipy import stats

from streamci import InputError, Sequential
from streamci.kinds.sequential.proportion import Rule
from streamci.spec import Target
from studies.sequential_exact import Stops
from tests.kinds.sequential import test_procedures
from tests.support.coverage import assert_rate_at_least


def run(x, **options):
    return test_procedures.run(x, estimator="proportion", **options)


def trials(share, n, seed=0):
    return np.random.default_rng(seed).random(n) < share


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
@pytest.mark.parametrize(
    ("side", "alternative"), [("both", "two-sided"), ("upper", "less"), ("lower", "greater")]
)
def test_the_live_interval_is_clopper_and_pearsons(side, alternative, share):
    x = trials(share, 3000)
    low, high = stats.binomtest(x.sum(), len(x), alternative=alternative).proportion_ci()
    interval = run(x, side=side)["proportion"]
    assert interval.low == (None if side == "upper" else pytest.approx(low))
    assert interval.high == (None if side == "lower" else pytest.approx(high))
    assert (interval.estimate, interval.status) == (x.mean(), "ok")


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
@pytest.mark.parametrize("share", [0.003, 0.3, 0.9])
def test_a_run_stops_at_the_very_first_count_and_within_0_and_1(share, side):
    x, rule = trials(share, 1000), Rule(Target(0.04), 0.95, side)
    decision = run(x, half_width=0.04, side=side).decision
    assert decision.n == next(n for n, k in enumerate(x.cumsum(), 1) if rule.is_met(int(k), n))
    (interval,), estimate = decision.intervals, x[: decision.n].mean()
    assert interval.low == (None if side == "upper" else max(0, estimate - 0.04))
    assert interval.high == (None if side == "lower" else min(1, estimate + 0.04))


def test_a_low_failure_rate_is_shown_with_no_failure():
    assert run([0], half_width=0.001, side="upper").details["collect"] == 2994
    decision = run(np.zeros(4000), half_width=0.001, side="upper").decision
    assert (decision.action, decision.n, decision.intervals[0].high) == ("stop", 2995, 0.001)
    assert run(np.ones(4000), half_width=0.001, side="upper").decision.n == 2995


@pytest.mark.parametrize("d", [0.02, 0.05, 0.1, 0.2])
def test_the_exact_coverage_and_cost(d):
    coverage, narrow, wide, beyond = Stops.of(d).summary()
    assert coverage >= 0.945 and 1 < narrow <= 1.35 and wide <= 1.8 and beyond <= 5
    assert Stops.of(d, side="upper").summary()[0] >= 0.945


def test_the_exact_computation_agrees_with_runs():
    stops = Stops.of(0.1)
    sizes = [run(trials(0.2, 200, seed), half_width=0.1).decision.n for seed in range(300)]
    assert np.mean(sizes) == pytest.approx((stops.chances([0.2]) @ stops.n)[0], abs=3)


def test_a_relative_target_waits_for_events():
    assert run(np.zeros(5000), relative=0.3).decision.action == "continue"
    (interval,) = run(trials(0.01, 20_000), relative=0.3).decision.intervals
    assert interval.half_width == pytest.approx(0.3 * interval.estimate)


@pytest.mark.parametrize("singly", [False, True])
def test_other_values_are_rejected(singly):
    experiment, values = Sequential(estimator="proportion"), [1.0, 0.0, 1.0, 0.5, True, 2, "1"]
    if singly:
        for count, value in zip([1, 2, 3, 3, 4, 4, 5], values, strict=True):
            experiment.update(value)
            assert experiment.n == count
    else:
        experiment.update_many(values)
    assert [item.reason for item in experiment.rejections] == ["value is neither 0 nor 1"] * 2
    assert experiment.report()["proportion"].estimate == 0.8


@pytest.mark.parametrize("length", [6, 60])
def test_failures_in_a_burst_are_not_independent(length):
    x = np.zeros(3000)
    x[10 : 10 + length] = 1
    report = run(x, half_width=0.02)
    assert report["proportion"].status == "unreliable"
    assert report.decision.action == "continue" and "--kind series" in report.decision.reason


def test_rare_independent_failures_stay_ok():
    statuses = [run(trials(0.01, 500, seed))["proportion"].status for seed in range(500)]
    assert_rate_at_least(statuses.count("ok"), 500, 0.998)


@pytest.mark.parametrize("x", [np.zeros(50), np.r_[1, np.zeros(50)], trials(0.5, 50)])
def test_the_mean_of_zeros_and_ones_names_the_option(x):
    report = test_procedures.run(x, half_width=0.01)
    assert "--estimator proportion" in report.notes[-1] and "huber" not in str(report)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"side": "upper"}, "side goes with estimator proportion"),
        ({"estimator": "proportion", "procedure": "stein"}, "leave out procedure"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(InputError, match=message):
        Sequential(**options)
