"""The formulas as the thesis writes them, one sample at a time."""

import numpy as np
from scipy import optimize, stats

Z = stats.norm.ppf(0.975)


def mad(x):
    return stats.median_abs_deviation(x, scale="normal")


def huber_root(x, h, total=0.0):
    def excess(t):
        return np.clip(x - t, -h, h).sum() - total

    return optimize.brentq(excess, x.min() - h, x.max() + h, xtol=1e-13)


def fit(x, estimator="mean", h=1.5):
    if estimator == "mean":
        return x.mean(), x.std(ddof=1)
    if estimator == "huber":
        centre = huber_root(x, h)
        scores = np.clip(x - centre, -h, h)
        return centre, np.sqrt(np.mean(scores**2)) / np.mean(abs(x - centre) < h)
    centre, step = np.quantile(x, 0.5, method="inverted_cdf"), 5 * mad(x) / np.sqrt(len(x))
    slope = np.mean(np.sign(x - centre + step) - np.sign(x - centre - step)) / (2 * step)
    return centre, 1 / slope


def three_stage(x, d, estimator="mean", scale=1.0, first=None, k=0.5):
    def ideal(n):
        return (Z * fit(x[:n], estimator, 1.5 * scale)[1] / d) ** 2

    m = first or max(20, int((Z * scale / d) ** 1.5) + 1)
    second = max(m, int(k * ideal(m)) + 1)
    return [m, second, max(second, int(ideal(second)) + 1)]


def least_squares(design, y):
    coefficients = np.linalg.solve(design.T @ design, design.T @ y)
    residuals = y - design @ coefficients
    return coefficients, residuals @ residuals / (len(y) - design.shape[1])
