"""Slow, obvious versions of the series formulas, and a short way to the product's."""

import math

import numpy as np

from streamci.kinds.series.inference.critical import critical_value
from studies.series_trials import report_of

STATS = ["mean", "variance", "quantile:0.9", "cvar:0.9", "exceed:1", "ar:2"]


def interval_of(values, source=None, **options):
    return report_of(values, source, **options).intervals[0]


def numbers(interval):
    return interval.estimate, interval.low, interval.high


def statistic(stat, values, start, end):
    """Return a statistic of ``values[start:end]``. An AR fit takes its lags from before start."""
    family, _, text = stat.partition(":")
    part, argument = values[start:end], float(text or 0)
    if family == "mean":
        return part.mean()
    if family == "variance":
        return part.var(ddof=1) if len(part) > 1 else 0
    if family == "exceed":
        return (part > argument).mean()
    if family == "ar":
        times = np.arange(max(start, int(argument)), end)
        lags = [values[times - lag] for lag in range(1, int(argument) + 1)]
        return np.linalg.lstsq(np.column_stack([np.ones(len(times)), *lags]), values[times])[0][-1]
    quantile = np.sort(part)[math.ceil(round(len(part) * argument, 9)) - 1]
    if family == "quantile":
        return quantile
    return quantile + np.maximum(0, part - quantile).mean() / (1 - argument)


def batch_interval(values, stat, method, fraction, count):
    """Return the paper's 95% interval as estimate, low and high."""
    n = len(values)
    m = int(fraction * n) if fraction else math.isqrt(n)
    starts = [round(j * (n - m) / (count - 1)) for j in range(count)]
    centre = statistic(stat, values, 0, n)
    batches = np.array([statistic(stat, values, start, start + m) for start in starts])
    if method == "subsampling":
        low, high = np.quantile(batches - centre, [0.025, 0.975], method="inverted_cdf")
        return centre, centre - high * math.sqrt(m / n), centre - low * math.sqrt(m / n)
    if method == "ob1":
        variance = m * np.mean((batches - centre) ** 2) / (1 - fraction)
    elif method == "ob2":
        # κ₂ is the expected value of the numerator on Brownian motion.
        gaps = np.subtract.outer(*[np.linspace(0, 1 - fraction, count)] * 2)
        kappa = 1 - np.maximum(0, 1 - abs(gaps) / fraction).mean() if fraction else 1
        centre, variance = batches.mean(), m * batches.var() / kappa
    else:
        areas = [
            sum(k * (statistic(stat, values, start, start + k) - whole) for k in range(1, m + 1))
            for start, whole in zip(starts, batches, strict=True)
        ]
        variance = 12 * np.mean(np.square(areas)) / m**3
    width = critical_value(method, fraction, count, 0.975) * math.sqrt(variance / n)
    return centre, centre - width, centre + width
