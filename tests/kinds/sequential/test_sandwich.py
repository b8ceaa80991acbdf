import numpy as np
import pytest
from scipy import stats

from streamci.kinds.sequential import critical
from studies.sequential_regressions import MODELS
from tests.kinds.sequential import slow
from tests.kinds.sequential.test_regression import DESIGN, TRUTH, X, Y, run

UNEQUAL = DESIGN @ TRUTH + (Y - DESIGN @ TRUTH) * np.abs(X[:, 0])


def hc3(design, y):
    """The covariance as the sum of the squared changes from leaving out each row."""
    bread = np.linalg.inv(design.T @ design)
    leverages = np.einsum("ij,jk,ik->i", design, bread, design)
    residuals = y - design @ slow.least_squares(design, y)[0]
    changes = (design * (residuals / (1 - leverages))[:, None]) @ bread
    return changes.T @ changes


def drawn(name, n, seed=0):
    return MODELS[name].draw(np.random.default_rng(seed), n)


@pytest.mark.parametrize("n", [30, 10_000])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_standard_errors_are_hc3(intercept, n):
    report = run(X[:n], UNEQUAL[:n], intercept=intercept).report()
    expected = np.diag(hc3((DESIGN if intercept else X)[:n], UNEQUAL[:n])) ** 0.5
    assert [item.details["standard_error"] for item in report.intervals] == pytest.approx(expected)
    assert (report.decision, report.intervals[0].method) == (None, "sandwich")


def test_wild_pivots_match_refitting():
    design, y = DESIGN[:30], UNEQUAL[:30]
    fitted, basis = slow.least_squares(design, y)[0], np.linalg.qr(design)[0]
    residuals = y - design @ fitted
    sizes, expected = residuals / np.sqrt(1 - np.square(basis).sum(axis=1)), []
    for signs in 2 * np.random.default_rng(1).integers(0, 2, (50, 30), np.int8) - 1:
        again = design @ fitted + signs * sizes
        distance = np.linalg.norm(design @ (slow.least_squares(design, again)[0] - fitted))
        expected.append(distance / np.sqrt(np.trace(hc3(design, again) @ design.T @ design) / 3))
    found = critical.wild_pivots(basis, residuals, 50, np.random.default_rng(1))
    np.testing.assert_allclose(found, expected)


def test_the_ellipsoid_holds_the_sandwichs_errors_at_its_level():
    region = run(y=UNEQUAL).ellipsoid(0.9)
    draws = np.random.default_rng(0).multivariate_normal(region.centre, hc3(DESIGN, UNEQUAL), 4000)
    assert np.mean([region.contains(draw) for draw in draws]) == pytest.approx(0.9, abs=0.02)


def test_the_report_says_that_the_intervals_are_joint_and_offers_each_ones_own():
    joint, own = (run(joint=on).report() for on in (True, False))
    assert "--no-joint" in joint.notes[-1] and "by itself" in own.notes[-1]
    for wide, narrow in zip(joint.intervals, own.intervals, strict=True):
        assert wide.details["own"] == pytest.approx([narrow.low, narrow.high])
        assert narrow.half_width == pytest.approx(1.96 * wide.details["standard_error"], rel=1e-3)
        assert wide.half_width > 1.3 * narrow.half_width


def test_own_classical_intervals_are_students():
    variance = slow.least_squares(DESIGN[:25], Y[:25])[1]
    errors = np.diag(variance * np.linalg.inv(DESIGN[:25].T @ DESIGN[:25])) ** 0.5
    report = run(X[:25], Y[:25], joint=False, critical="chi-square").report()
    widths = [item.half_width for item in report.intervals]
    assert widths == pytest.approx(stats.t.ppf(0.975, 22) * errors)


@pytest.mark.parametrize("points", ["wild", "sandwich", "studentized"])
def test_without_joint_the_half_width_is_that_of_each_interval(points):
    decision = run(half_width=0.1, joint=False, critical=points).decision
    assert max(item.half_width for item in decision.intervals) == pytest.approx(0.1)
    assert decision.n < run(targets={"intercept": 0.1}).decision.n


@pytest.mark.parametrize("points", ["chi-square", "studentized"])
def test_the_thesiss_rules_are_unreliable_with_unequal_variances(points):
    report = run(y=UNEQUAL, half_width=0.15, critical=points).report()
    assert {item.status for item in report.intervals} == {"unreliable"}
    assert report.decision.action == "continue" and "--critical wild" in report.decision.reason
    assert run(y=UNEQUAL, half_width=0.15, critical="wild").decision.action == "stop"


def test_noise_along_a_long_tail_of_x_needs_many_rows():
    x, y = drawn("noise proportional to x, lognormal", 1000)
    assert "far out in x" in run(x[:200], y[:200]).report()["x1"].notes[0]
    assert run(x, y).report()["x1"].status == "ok"
    assert run(*drawn("a 10% arm with 3 times the noise", 200)).report()["x1"].status == "ok"


def test_a_coefficient_that_one_row_decides_holds_up_only_its_own_target():
    x = np.column_stack([X, np.arange(len(X)) == 3])
    decision = run(x, targets={"x1": 0.1}).decision
    assert [item.status for item in decision.intervals] == ["ok", "ok", "ok", "unreliable"]
    assert "a single row" in decision.intervals[3].notes[0]
    assert "x3: a single row" in run(x, half_width=0.3).decision.reason


@pytest.mark.parametrize(("joint", "least"), [(True, 4), (False, 11)])
def test_a_rare_arm_must_show_its_variance_before_a_stop(joint, least):
    for seed in range(5):
        x, y = drawn("a 3% arm with 5 times the noise", 3000, seed)
        decision = run(x, y, targets={"x1": 20}, joint=joint).decision
        assert decision.action == "stop" and x[: decision.n].sum() >= min(least, decision.n / 6)
