import numpy as np
import pytest
from scipy import signal, stats

from streamci.kinds.sequential import critical
from streamci.kinds.sequential.estimators import Huber, Mean, Median
from streamci.numerics.independence import dependence
from streamci.numerics.quantiles import spread
from tests.kinds.sequential import slow
from tests.support.coverage import assert_rate_at_least


@pytest.mark.parametrize("size", [5, 21, 400])
@pytest.mark.parametrize("h", [0.05, 1.5, 100])
def test_huber_matches_a_root_finder(size, h):
    samples = np.random.default_rng(size).standard_cauchy((40, size | 1))
    expected = np.array([slow.fit(row, "huber", h) for row in samples]).T
    np.testing.assert_allclose(Huber(h).fit(samples), expected, rtol=1e-8, atol=1e-10)


def test_huber_takes_the_middle_of_a_stretch_of_roots():
    (estimate,), (sigma,) = Huber(1).fit(np.array([[-9.0, 0, 10, 50]]))
    assert (estimate, sigma) == (5, np.inf)


def test_score_bounds_solve_the_score_equation():
    x = np.random.default_rng(0).standard_cauchy(101)
    centre = slow.huber_root(x, 1.5)
    total = slow.Z * np.sqrt(np.sum(np.clip(x - centre, -1.5, 1.5) ** 2))
    expected = [slow.huber_root(x, 1.5, side) for side in (total, -total)]
    assert Huber(1.5).score_bounds(x, centre, slow.Z) == pytest.approx(expected)
    grid = np.sort(x)[:-1] + 1e-9
    kept = np.flatnonzero([abs(np.sign(x - t).sum()) <= slow.Z * np.sqrt(101) for t in grid])
    assert Median().score_bounds(x, 0, slow.Z) == tuple(np.sort(x)[[kept[0], kept[-1] + 1]])


@pytest.mark.parametrize("size", [7, 20])
def test_the_spread_is_the_mad(size):
    x = np.random.default_rng(0).normal(size=size)
    assert spread(x) == (pytest.approx(slow.mad(x)), False)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_the_sign_rank_is_the_narrowest_that_covers(level):
    for n in [*range(1, 80), 1000, 10**6]:
        rank = critical.sign_rank(level, n)
        assert stats.binom.cdf(rank - 1, n, 0.5) <= (1 - level) / 2 + 1e-12
        assert stats.binom.cdf(rank, n, 0.5) > (1 - level) / 2 - 1e-12


@pytest.mark.parametrize("studentized", [False, True])
@pytest.mark.parametrize(("name", "estimator"), [("mean", Mean()), ("huber", Huber(1.5))])
def test_location_pivots_match_a_loop(name, estimator, studentized):
    x = np.random.default_rng(0).standard_t(3, 1000)
    centre, sigma = slow.fit(x, name)
    expected = []
    for rows in np.random.default_rng(1).integers(0, 1000, (70, 1000)):
        again, own = slow.fit(x[rows], name)
        expected.append(1000**0.5 * abs(again - centre) / (own if studentized else sigma))
    found = critical.location_pivots(x, estimator, studentized, 70, np.random.default_rng(1))
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("studentized", [False, True])
def test_residual_pivots_match_refitting(studentized):
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(30, 3)), rng.normal(size=30)
    fitted = slow.least_squares(design, y)[0]
    residuals = y - design @ fitted
    expected = []
    for rows in np.random.default_rng(1).integers(0, 30, (50, 30)):
        again, own = slow.least_squares(
            design, design @ fitted + residuals[rows] - residuals.mean()
        )
        distance = np.linalg.norm(design @ (again - fitted))
        expected.append(distance / np.sqrt(own if studentized else residuals.var()))
    basis, rng = np.linalg.qr(design)[0], np.random.default_rng(1)
    found = critical.residual_pivots(basis, residuals, studentized, 50, rng)
    np.testing.assert_allclose(found, expected)


def test_dependence_is_found_and_seldom_imagined():
    rng = np.random.default_rng(0)
    for draw in (rng.normal, rng.standard_cauchy, rng.lognormal):
        assert_rate_at_least(sum(not dependence(draw(size=60)) for _ in range(700)), 700, 0.998)
    runs = signal.lfilter([1], [1, -0.5], rng.normal(size=(100, 200)))
    runs[:, 50] = 1e9
    assert all(map(dependence, runs))
    assert "drifts" in dependence(rng.normal(size=20_000) + np.linspace(0, 0.3, 20_000))
