import numpy as np
import pytest
from scipy import signal, stats

from streamci import Accumulator, InputError, Regression
from streamci.kinds.sequential import spec
from studies.sequential_models import linear_rows
from tests.kinds.sequential import slow

TRUTH = np.array([1.0, 2.0, -3.0])
X, Y = linear_rows(np.random.default_rng(0), 10_000, TRUTH).values()
DESIGN = np.column_stack([np.ones(len(X)), X])


def run(x=X, y=Y, **options):
    experiment = Regression(**options)
    experiment.update_many(x=x, y=y)
    return experiment


@pytest.mark.parametrize("intercept", [True, False])
def test_the_chi_square_procedure_follows_the_thesis(intercept):
    design = DESIGN if intercept else X
    p, d = design.shape[1], 0.15
    chi = stats.chi2.ppf(0.95, p)

    def ideal(n):
        return chi * slow.least_squares(design[:n], Y[:n])[1] / d**2

    m = int((chi / d**2) ** 0.75)
    second = max(m, int(ideal(m) / 2))
    n = int(ideal(second) + 6 - (p - chi) - 0.5)
    experiment = run(half_width=d, scale=1, critical="chi-square", intercept=intercept)
    report = experiment.report()
    assert (report.details["sizes"], report.decision.n) == ([m, second, n], n)
    centre, matrix = slow.least_squares(design[:n], Y[:n])[0], design[:n].T @ design[:n] / n
    shown = report.details["ellipsoid"]
    np.testing.assert_allclose(shown["matrix"], matrix)
    assert (shown["centre"], shown["radius"]) == (pytest.approx(centre), d)
    extents = d * np.sqrt(np.diag(np.linalg.inv(matrix)))
    assert [item.high for item in report.decision.intervals] == pytest.approx(centre + extents)
    tip = np.linalg.inv(matrix)[0] * d**2 / extents[0]
    region = Accumulator.restore(experiment.snapshot().to_bytes()).ellipsoid()
    assert region.contains(centre + 0.999 * tip) and not region.contains(centre + 1.001 * tip)


@pytest.mark.parametrize("critical", ["standardized", "studentized"])
@pytest.mark.parametrize("d", [0.2, 0.025])
def test_the_bootstrap_sizes_use_a_point_near_chi_square(critical, d):
    details = run(half_width=d, critical=critical, allowance=False, k=0.6).report().details
    assert details["critical"] == pytest.approx(stats.chi2.ppf(0.95, 3) ** 0.5, rel=0.08)
    assert details["sizes"][2] == int((details["critical"] * details["sigma"] / d) ** 2)


def test_the_provisional_region_is_the_f_ellipsoid_even_far_from_zero():
    report = run(X + 1e9, Y + 1e9, half_width=1e-4, critical="studentized").report(0.9)
    centre, variance = slow.least_squares(DESIGN, Y)
    squares = 3 * stats.f.ppf(0.9, 3, len(Y) - 3) * variance * np.linalg.inv(DESIGN.T @ DESIGN)
    slopes = report.intervals[1:]
    assert [item.estimate for item in slopes] == pytest.approx(centre[1:])
    assert [item.half_width for item in slopes] == pytest.approx(np.diag(squares)[1:] ** 0.5)
    assert report.details["ellipsoid"]["provisional"] and slopes[0].method == "provisional"


def test_units_do_not_change_the_sizes():
    units = [(1, 1), ([1e-9, 1e9], 1e6), (1e150, 1e300), (1, 1e-300)]
    decisions = [run(X * x, Y * y, half_width=0.2 * y).decision for x, y in units]
    assert {(item.action, item.n) for item in decisions} == {("stop", decisions[0].n)}


def test_targets_for_coefficients():
    _, dose, _ = run(names=["dose", "age"], targets=["dose=0.1"]).decision.intervals
    assert (dose.name, dose.half_width) == ("dose", pytest.approx(0.1))
    shares = [i.half_width / abs(i.estimate) for i in run(relative=0.2).decision.intervals]
    assert max(shares) == pytest.approx(0.2)
    assert "the coefficients are intercept, x1, x2" in run(targets=["x3=1"]).decision.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["a", "a"]}, "give each column once"),
        ({"names": ["intercept"]}, "intercept=False"),
        ({"names": ["a"], "targets": ["b=1"]}, "the intervals are intercept, a"),
    ],
)
def test_bad_names_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Regression(half_width=1, **options)


@pytest.mark.parametrize("column", [np.full(len(X), 0.1), X @ [0.3, -7] + 2])
def test_a_rank_deficient_design_is_named_and_can_recover(column):
    experiment = run(np.column_stack([X, column])[:60], Y[:60], half_width=0.3)
    assert {item.status for item in experiment.report().intervals} == {"insufficient"}
    assert experiment.decision.reason.startswith("x3 is constant or a combination")
    assert experiment.ellipsoid() is None
    extra = np.random.default_rng(1).normal(size=len(X))
    experiment.update_many(x=np.column_stack([X, extra])[60:], y=Y[60:])
    assert (experiment.decision.action, experiment.n) == ("stop", len(X))


@pytest.mark.parametrize("y", [np.full(len(X), 0.1), DESIGN @ TRUTH + 1e6])
def test_an_exact_fit_never_stops(y):
    assert "the fit is exact" in run(y=y, half_width=1).decision.reason


@pytest.mark.parametrize("singly", [False, True])
def test_a_row_of_the_wrong_length_is_rejected(singly):
    x, y = X[:300].tolist(), Y[:300].tolist()
    for at, row in ((0, [1.0] * 101), (2, [1.0]), (50, [1.0, 2.0, 3.0])):
        x.insert(at, row)
        y.insert(at, 0.0)
    experiment = Regression(half_width=0.3)
    if singly:
        for row, value in zip(x, y, strict=True):
            experiment.update(x=row, y=value)
    else:
        experiment.update_many(x=x, y=y)
    assert [item.reason for item in experiment.rejections] == [
        "x has more than 100 numbers",
        "x has length 1; the first row had 2",
        "x has length 3; the first row had 2",
    ]
    assert (experiment.n, experiment.decision) == (300, run(half_width=0.3).decision)


def test_names_fix_the_length_before_any_row():
    assert run(half_width=1, names="dose").rejections[-1].reason.endswith("--name gives 1")


def test_many_columns_lengthen_the_pilot():
    rows = linear_rows(np.random.default_rng(0), 30, np.ones(26))
    assert run(**rows, half_width=1).decision.reason.endswith("n = 36: collect 6 more")


def test_the_storage_limit_follows_the_width(monkeypatch):
    monkeypatch.setattr(spec, "MAX_NUMBERS", 3000)
    experiment = run(half_width=0.001)
    assert (experiment.decision.action, experiment.n) == ("exhausted", 1000)
    assert "limit of 1000" in experiment.rejections[-1].reason


def test_autocorrelated_residuals_prevent_the_stop():
    errors = signal.lfilter([1], [1, -0.7], Y - DESIGN @ TRUTH)
    report = run(y=DESIGN @ TRUTH + errors, half_width=0.3).report()
    assert {item.status for item in report.intervals} == {"unreliable"}
    assert "--kind series" in report.decision.reason
