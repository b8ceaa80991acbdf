import numpy as np
import pytest
from scipy.signal import lfilter

from streamci import Accumulator, InputError, Regression, Sequential
from streamci.errors import StateError
from tests.kinds.sequential.test_procedures import ESTIMATORS, PROCEDURES, X, run

NOISE = (X - 10) / 2


@pytest.mark.parametrize("kind", [Sequential, Regression])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relative": 5}, "below 100%"),
        ({"half_width": 1, "scale": "sd"}, "scale: should be mad or a number above 0"),
        ({"half_width": 1, "scale": "0"}, "scale: should be mad or a number above 0"),
        ({"half_width": 1, "level": 0.9999, "replicates": 1000}, "replicates 1000 is too few"),
        ({"half_width": 1, "k": 1}, "^k: "),
    ],
)
def test_a_bad_spec_names_the_remedy(kind, options, message):
    with pytest.raises(InputError, match=message):
        kind(**options)


def test_a_target_must_name_the_estimator():
    with pytest.raises(InputError, match="the intervals are huber"):
        Sequential(estimator="huber", targets=["mean=1"])


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("procedure", ["adaptive", *PROCEDURES])
def test_constant_data_wait_for_variation(procedure, estimator):
    report = run(np.full(500, 0.1), half_width=1, procedure=procedure, estimator=estimator)
    assert (report.intervals[0].status, report.intervals[0].estimate) == ("insufficient", 0.1)
    assert report.decision.action == "continue" and "are constant" in report.decision.reason


@pytest.mark.parametrize("estimator", ["mean", "huber"])
def test_a_tied_pilot_falls_back_to_another_spread(estimator):
    x = np.round(NOISE * 0.6)
    report = run(x, half_width=0.1, estimator=estimator)
    assert report.codes[-1] == "pilot-tied"
    assert report.details["scale"] == pytest.approx(np.mean(abs(x[:20])) * np.sqrt(np.pi / 2))
    assert report.decision.intervals[0].low < 0 < report.decision.intervals[0].high


def test_a_rare_event_in_the_pilot_is_not_enough():
    x = np.r_[1.0, np.zeros(40)]
    assert "one value makes up most" in run(x, half_width=0.2).decision.reason


@pytest.mark.parametrize("procedure", ["three-stage", "stein", "chow-robbins", "jureckova-sen"])
def test_a_few_small_events_among_zeros_stop_no_procedure(procedure):
    x = np.tile(np.r_[np.zeros(19), 0.1], 25)
    assert run(x[:380], half_width=0.02, procedure=procedure).decision.action == "continue"
    assert run(x, half_width=0.02, procedure=procedure).decision.action == "stop"


def test_one_outlier_in_a_tight_pilot_does_not_fix_an_absurd_size():
    x = 10 + 0.01 * NOISE
    x[7] = 15
    report = run(x[:20], half_width=0.1)
    assert "sway the bootstrap" in report.decision.reason
    assert (report.details["sizes"], report.details["collect"]) == ([20], 20)


def test_a_last_stage_that_varies_far_more_is_extended():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=20), rng.normal(0, 4, 3000)]
    report = run(x, half_width=0.25, procedure="stein")
    assert report.decision.n > 5 * report.details["sizes"][-1]
    assert 1.96 * x[: report.decision.n].std() / np.sqrt(report.decision.n) <= 0.25


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("procedure", ["three-stage", "chow-robbins"])
def test_autocorrelation_points_to_series_and_prevents_the_stop(procedure, estimator):
    x = lfilter([1], [1, -0.7], NOISE)
    report = run(x, half_width=0.2, procedure=procedure, estimator=estimator, critical="normal")
    assert report.intervals[0].status == "unreliable"
    assert "--kind series" in report.intervals[0].notes[0]
    assert report.decision.action == "continue" and "--kind series" in report.decision.reason


def test_data_that_defeat_the_estimator_are_named():
    assert "--estimator huber" in run(np.r_[X, 1e4], half_width=1).intervals[0].notes[0]
    clipped = run(X * 1000, half_width=500, estimator="huber", scale=1)
    assert "raise --scale" in clipped.intervals[0].notes[0]
    assert clipped.decision.action == "continue"


def test_skewness_is_noted_at_the_stop():
    assert not run(half_width=0.3).decision.intervals[0].notes
    decision = run(np.exp(NOISE), half_width=0.5, min_n=40, skew_correction=False).decision
    assert "--min-n" in decision.intervals[0].notes[0]
    x = np.exp(np.r_[NOISE[:20] / 3, NOISE[20:]])
    assert "--scale" in run(x, half_width=0.06, estimator="huber").decision.intervals[0].notes[0]


def test_a_size_beyond_max_n_is_told_at_once_and_nothing_is_lost():
    assert "beyond --max-n of 100" in run(X[:20], half_width=0.01, max_n=100).decision.reason
    report = run(half_width=0.01, max_n=100)
    assert (report.decision.action, report.decision.n, report.n) == ("exhausted", 100, len(X))
    assert report.decision.intervals[0].estimate == pytest.approx(X[:100].mean())
    assert report.decision.intervals[0].half_width > 0.3


def test_a_size_beyond_the_storage_limit_is_told_at_once_and_nothing_is_lost(monkeypatch):
    assert "beyond the storage limit of 10,000,000" in run(half_width=1e-9).decision.reason
    monkeypatch.setattr(Sequential, "capacity", 1000)
    report = run(half_width=0.01)
    assert (report.decision.action, report.n, report.rejected) == ("exhausted", 1000, 2000)
    assert report.intervals[0].estimate == pytest.approx(X[:1000].mean())


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("procedure", ["adaptive", "three-stage", "jureckova-sen"])
def test_extreme_values_give_a_status(procedure, estimator):
    z, is_staged = NOISE[:150], procedure != "adaptive"
    loose = {"half_width": 1e299, "min_n": 1} | ({"scale": 1} if is_staged else {})
    common = {
        "procedure": procedure,
        "estimator": estimator,
        "replicates": 39 if is_staged else 1000,
    }
    for x in (np.sign(z) * 1.7e308, z * 1e-320, np.r_[z[:10], 1e300, z], np.r_[z * 1e-300, 1e300]):
        for options in ({"half_width": 1e-301}, loose):
            report = run(x, **common, **options)
            assert report.intervals[0].status == "ok" or report.intervals[0].notes
            assert all(item.low < item.high for item in report.decision.intervals)


@pytest.mark.parametrize("damage", [{"until": -1}, {"sizes": ["20"]}, {"scale": 0}, {"other": 1}])
def test_a_damaged_plan_is_refused(damage):
    snapshot = Sequential(half_width=1).snapshot()
    snapshot.meta["state"].update(damage)
    with pytest.raises(StateError):
        Accumulator.restore(snapshot)


def test_a_fault_in_the_input_holds_up_the_stop_and_more_is_still_asked_for():
    trial = Sequential(half_width=0.3)
    trial.update_many([np.inf, *np.random.default_rng(0).normal(size=300)])
    assert trial.decision.reason.startswith("infinite values were rejected")
    assert trial.report().details["collect"] > 0
