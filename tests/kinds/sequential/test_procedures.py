import tracemalloc

import numpy as np
import pytest
from scipy import stats

from streamci import Accumulator, Sequential
from streamci.kinds.sequential import planned
from tests.kinds.sequential import slow

X = np.random.default_rng(0).normal(10, 2, 3000)
PROCEDURES = ["three-stage", "stein", "two-stage", "chow-robbins", "bootstrap", "jureckova-sen"]
ESTIMATORS = ["mean", "huber", "median"]


def run(x=X, procedure="three-stage", **options):
    experiment = Sequential(procedure=procedure, **options)
    experiment.update_many(x)
    return experiment.report()


@pytest.mark.parametrize("scale", ["mad", 1])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_three_stages_follow_the_thesis(estimator, scale):
    unit = slow.mad(X[:20]) if scale == "mad" else 1
    sizes = slow.three_stage(X, 0.2, estimator, unit)
    report = run(half_width=0.2, estimator=estimator, scale=scale, critical="normal")
    assert report.details["sizes"] == sizes
    assert (report.decision.action, report.decision.n) == ("stop", sizes[-1])
    (interval,) = report.decision.intervals
    centre = slow.fit(X[: sizes[-1]], estimator, 1.5 * unit)[0]
    assert (interval.low, interval.high) == pytest.approx((centre - 0.2, centre + 0.2))


@pytest.mark.parametrize(("procedure", "m"), [("stein", 20), ("two-stage", 31)])
def test_two_stages_use_students_t(procedure, m):
    size = int((stats.t.ppf(0.975, m - 1) * X[:m].std(ddof=1) / 0.2) ** 2) + 1
    report = run(half_width=0.2, procedure=procedure, scale=1)
    assert (report.details["sizes"], report.decision.n) == ([m, size], size)


def test_a_floor_on_sigma_sets_the_first_stage_before_any_data():
    options = {"half_width": 0.2, "sigma_floor": 1, "critical": "normal", "k": 0.7}
    assert Sequential(**options).decision.reason.endswith("collect 97 more")
    assert run(**options).details["sizes"] == slow.three_stage(X, 0.2, first=97, k=0.7)


def test_three_stage_adds_the_allowance_to_the_studentized_size():
    plain, default = (run(half_width=0.2, allowance=on).details for on in (False, True))
    assert plain["sizes"][2] == int((plain["critical"] * plain["sigma"] / 0.2) ** 2) + 1
    assert default["sizes"][:2] == plain["sizes"][:2]
    assert default["sizes"][2] - plain["sizes"][2] in (8, 9)


@pytest.mark.parametrize("seed", range(10))
def test_chow_robbins_stops_at_the_very_first_count(seed):
    x = np.random.default_rng(seed).normal(size=400)
    first = next(n for n in range(20, 400) if n >= (slow.Z * x[:n].std(ddof=1) / 0.15) ** 2)
    assert run(x, half_width=0.15, procedure="chow-robbins").decision.n == first


def test_jureckova_sen_reports_the_inverted_score_test():
    decision = run(half_width=0.3, procedure="jureckova-sen", estimator="huber", scale=1).decision

    def bounds(n):
        total = slow.Z * np.linalg.norm(np.clip(X[:n] - slow.huber_root(X[:n], 1.5), -1.5, 1.5))
        return [slow.huber_root(X[:n], 1.5, side) for side in (total, -total)]

    assert decision.n == next(n for n in range(20, 999) if np.ptp(bounds(n)) <= 0.6)
    assert [decision.intervals[0].low, decision.intervals[0].high] == pytest.approx(
        bounds(decision.n)
    )


def test_jureckova_sen_warns_of_its_coverage_for_the_median():
    decision = run(half_width=0.3, procedure="jureckova-sen", estimator="median").decision
    assert "three-stage is safer" in decision.intervals[0].notes[0]


def test_the_bootstrap_rule_stops_when_resampled_means_stay_within_d():
    x = X[: run(half_width=0.3, procedure="bootstrap").decision.n]
    means = np.random.default_rng(1).choice(x, (10_000, len(x))).mean(axis=1)
    assert np.mean(abs(means - x.mean()) < 0.3) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_units_do_not_change_the_sizes(procedure, estimator):
    options = {"procedure": procedure, "estimator": estimator, "replicates": 99}
    decisions = [
        run(X * unit, half_width=0.4 * unit, **options).decision for unit in (1, 1e6, 1e-300, 1e300)
    ]
    assert {(item.action, item.n) for item in decisions} == {("stop", decisions[0].n)}


def test_each_stage_is_announced_and_survives_a_restart():
    experiment, stages = Sequential(procedure="three-stage", half_width=0.2), []
    while not experiment.decision.final:
        more = experiment.report().details["collect"]
        stages.append(experiment.report().details["stage"])
        assert experiment.decision.reason.endswith(
            f"n = {experiment.n + more}: collect {more} more"
        )
        experiment.update_many(X[experiment.n : experiment.n + more - 1])
        experiment = Accumulator.restore(experiment.snapshot().to_bytes())
        assert experiment.decision.reason.endswith("collect 1 more")
        (interval,) = experiment.report().intervals
        assert interval.method == "provisional" and interval.notes[0].startswith("provisional")
        experiment.update(X[experiment.n])
    assert stages == [1, 1, 2, 3]
    report = experiment.report()
    assert report.decision == run(half_width=0.2).decision
    assert report.intervals == report.decision.intervals
    assert all(str(size) in report.notes[0] for size in report.details["sizes"])


def test_the_ordinary_interval_is_students_on_all_the_data():
    experiment = Sequential(procedure="three-stage", half_width=0.5)
    experiment.update_many(1e9 + X)
    (interval,) = experiment.report(0.9).intervals
    expected = stats.t.interval(0.9, len(X) - 1, X.mean(), stats.sem(X))
    assert (interval.low - 1e9, interval.high - 1e9) == pytest.approx(expected, abs=1e-6)
    assert interval.method == "all-data"


def test_only_the_end_of_a_stage_resamples_and_only_once(monkeypatch):
    sizes, real = [], planned.location_pivots
    monkeypatch.setattr(
        planned, "location_pivots", lambda x, *rest: sizes.append(len(x)) or real(x, *rest)
    )
    assert run(half_width=0.9).details["sizes"][:2] == [20, 20]
    assert sizes == [20]


@pytest.mark.parametrize("target", [{"relative": 0.02}, {"targets": ["mean=2%"]}])
@pytest.mark.parametrize("procedure", ["three-stage", "stein", "chow-robbins"])
def test_a_relative_target(procedure, target):
    decision = run(-X, procedure=procedure, **target).decision
    (interval,) = decision.intervals
    assert interval.half_width == pytest.approx(0.02 * abs(interval.estimate))
    assert 0.5 < decision.n / (slow.Z * 2 / 0.2) ** 2 < 2


def test_a_relative_target_waits_while_the_interval_holds_zero():
    centred = X - X.mean()
    assert "holds zero" in run(centred, relative=0.5).decision.reason
    assert run(centred, relative=0.5, half_width=0.3).decision.action == "stop"


def test_a_stage_at_a_million_stays_small():
    x = np.random.default_rng(0).standard_cauchy(1_000_000)
    tracemalloc.start()
    report = run(x, half_width=0.003, estimator="huber", min_n=len(x))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert slow.Z <= report.details["critical"] < 2.2
