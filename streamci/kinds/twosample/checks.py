"""Checks of what a two-sample interval assumes. A note comes back where one fails."""

import math
import sys
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from streamci.kinds.twosample.sample import Sample, Samples
from streamci.numerics.arrays import Floats
from streamci.numerics.independence import DEPENDENCE_REMEDY, dependence

# Rare enough that a run which is watched for long is seldom held up by chance.
_PLAIN_DIFFERENCE = 0.001
# Up to this relative error of the denominator, a ratio's symmetric 95% interval covers 94%.
_DENOMINATOR_ERROR = 0.15


def is_rounding(spread: float, magnitude: float) -> bool:
    """Whether numbers of this ``magnitude`` could differ by ``spread`` through rounding alone."""
    return spread <= 2 * sys.float_info.epsilon * magnitude


def is_constant(values: Floats) -> bool:
    low, high = float(values.min()), float(values.max())
    return is_rounding(high - low, max(high, -low))


def means_differ(samples: Samples, paired: bool) -> str | None:
    """Test for equal means, by Welch's t or by the t of the pairs."""
    first, second = samples.first, samples.second
    if paired:
        variance = float(np.var(first.deviations - second.deviations, ddof=1)) / len(first)
        freedom = len(first) - 1.0
    else:
        part = first.variance / len(first)
        variance = part + second.variance / len(second)
        share = part / variance if variance else 0.5
        freedom = 1 / (share**2 / (len(first) - 1) + (1 - share) ** 2 / (len(second) - 1))
    if not samples.gap:
        return None
    if variance and 2 * stdtr(freedom, -abs(samples.gap) / math.sqrt(variance)) > _PLAIN_DIFFERENCE:
        return None
    return (
        f"the means differ by {abs(samples.gap) * samples.unit:.3g}, more than chance allows, so"
        " there may be no common mean: look for a bias, or use --stat difference"
    )


def serial_dependence(columns: Sequence[Floats]) -> str | None:
    """Check the two samples, or one column that combines each pair."""
    names = ["first sample's values", "second sample's values"] if columns[1:] else ["pairs"]
    for name, column in zip(names, columns, strict=True):
        if found := dependence(column, negative=False):
            return f"the {name} are {found}, but must be independent: {DEPENDENCE_REMEDY}"
    return None


def denominator_may_be_zero(denominator: Sample, critical: float) -> str | None:
    """Fieller's condition: if its own interval holds zero, no finite one holds the ratio."""
    if abs(denominator.mean) > critical * _standard_error(denominator):
        return None
    return (
        "the second sample's mean may be zero, so the ratio has no bounds: collect more, or use"
        " --stat difference"
    )


def denominator_is_vague(denominator: Sample) -> str | None:
    if _standard_error(denominator) <= _DENOMINATOR_ERROR * abs(denominator.mean):
        return None
    return "the second sample's mean is too near zero for a symmetric interval: collect more"


def moves_in_steps(changes: Floats, values: Floats) -> bool:
    """Spot a statistic such as a median, which deletions move to only a few distinct values."""
    return 4 * len(np.unique(changes)) < min(len(changes), len(np.unique(values)))


def _standard_error(sample: Sample) -> float:
    return math.sqrt(sample.variance / len(sample))
