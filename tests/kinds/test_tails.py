import numpy as np
import pytest
from scipy.stats import chi2, genpareto

from streamci.numerics.tails import fit_tail, tail_size


@pytest.mark.parametrize("index", [0.8, 1.5, 3])
def test_the_shape_and_its_bounds_are_those_of_the_likelihood(index):
    values = np.random.default_rng(0).pareto(index, 5000)
    threshold, *largest = np.sort(values)[-tail_size(5000) :]
    excess, tail = np.array(largest) - threshold, fit_tail(values)

    def height(**fixed):
        return genpareto.logpdf(excess, *genpareto.fit(excess, floc=0, **fixed)).sum()

    assert tail.shape == pytest.approx(genpareto.fit(excess, floc=0)[0], abs=0.005)
    for bound in (tail.low, tail.high):
        assert 2 * (height() - height(fc=bound)) == pytest.approx(chi2.ppf(0.9, 1), abs=0.05)


def test_the_largest_values_and_the_count_are_enough_in_any_unit():
    values = np.random.default_rng(0).pareto(1.5, 5000)
    largest = np.sort(values)[-tail_size(5000) :]
    assert fit_tail(largest, 5000) == fit_tail(values)
    assert fit_tail(1e-200 * largest, 5000).low == pytest.approx(fit_tail(values).low)
    assert fit_tail(values, run_length=4).low < fit_tail(values).low


def test_rare_slow_runs_are_no_heavy_tail():
    rng = np.random.default_rng(0)
    tail = fit_tail(rng.lognormal(0, 0.25, 1000) * np.where(rng.random(1000) < 0.02, 20, 1))
    assert tail.low > 0.5 and not tail.has_no_variance


@pytest.mark.parametrize("values", [np.arange(30.0), np.ones(1000), np.r_[1:1000, np.inf]])
def test_few_equal_or_infinite_values_have_no_tail(values):
    assert fit_tail(values) is None
