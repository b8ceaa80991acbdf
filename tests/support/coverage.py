"""Binomial tolerances for seeded coverage tests."""

from scipy.special import bdtr


def assert_rate_at_least(hits, runs, rate):
    """Fail if so few hits would arise less than once in a thousand seeds at the true ``rate``."""
    assert bdtr(int(hits), int(runs), rate) > 0.001, f"{hits} of {runs} is too few for {rate}"
