"""The interval for one two-sample statistic, with its status and notes."""

from collections.abc import Sequence

import numpy as np

from streamci.kinds.twosample.checks import is_constant
from streamci.kinds.twosample.estimate import (
    NO_VARIANCE,
    Estimate,
    Random,
    estimate_built_in,
    estimate_function,
)
from streamci.kinds.twosample.sample import Samples
from streamci.kinds.twosample.spec import FAMILIES, MIN_VALUES, Function, TwoSampleSpec
from streamci.kinds.twosample.statistics import build_statistic
from streamci.numerics.arrays import Floats
from streamci.numerics.quantiles import normal_point
from streamci.results.interval import Interval, Status
from streamci.stats import parse_stat

# The sample size from which each variance gives normal data about the coverage it should.
_RELIABLE_FROM = {"jackknife": 10, "pooled": 10, "paired": 15, "delete-d": 10}
_RELIABLE_OTHERWISE = 25
_DOMINATED = 2
_STOP_PENALTY = 1.5


@np.errstate(all="ignore")
def two_sample_interval(
    spec: TwoSampleSpec,
    name: str,
    stat: str | Function,
    labels: Sequence[str],
    values: Sequence[Floats],
    level: float,
    random: Random,
    stopping: bool = False,
) -> tuple[Interval, float | None]:
    """Return the estimate ± z standard errors, and how many values that error rests on.

    With ``stopping`` it is the interval that a stop is judged by. That one is a little wider,
    and values that still wait for their partners do not count against it.
    """
    first, second = values
    surplus = None
    if (spec.paired or stat == "elfessi-pal") and len(first) != len(second):
        pairs = min(len(first), len(second))
        surplus = (
            f"{spec.variance if spec.paired else stat} needs equal sizes, not {len(first):,} and"
            f" {len(second):,}, so only the first {pairs:,} of each are used"
        )
        first, second = first[:pairs], second[:pairs]
    critical = normal_point(level)
    size = min(len(first), len(second))
    if not size:
        found = Estimate(None)
    elif callable(stat):
        found = estimate_function(stat, first, second, spec, random)
    else:
        statistic = build_statistic(Samples.of(first, second), *parse_stat(stat, FAMILIES))
        found = estimate_built_in(statistic, spec, critical, random)
    constant = [
        f"sample {label!r} does not vary: record more digits, or collect more"
        for label, sample in zip(labels, (first, second), strict=False)
        if size >= MIN_VALUES and is_constant(sample)
    ]
    low = high = None
    status: Status = "insufficient"
    if size < MIN_VALUES:
        notes = [f"two samples of at least {MIN_VALUES} values each are needed"]
    elif found.value is None or not found.error:
        notes = [found.obstacle or NO_VARIANCE, *constant]
    else:
        width = critical * found.error
        if stopping:
            width *= _stop_factor(spec, found)
        low, high = found.value - width, found.value + width
        doubts = [*found.doubts, *constant, None if constant else _too_few(spec, size, found)]
        notes = list(dict.fromkeys(filter(None, doubts)))
        status = "unreliable" if notes or (surplus and not stopping) else "ok"
    if surplus and size:
        notes.append(surplus if stopping else f"{surplus}: send the missing values")
    details = {"standard_error": found.error, "effective_count": found.effective_count}
    if found.weight is not None:
        details["weight"] = found.weight
    rest = level, spec.variance, status, tuple(notes), details
    return Interval(name, found.value, low, high, *rest), found.effective_count


def _stop_factor(spec: TwoSampleSpec, found: Estimate) -> float:
    """Stopping picks the moments when the variance is too small, the more so the noisier it is."""
    replicate_noise = (2 * spec.replicates) ** -0.5 if spec.resamples else 0.0
    return 1 + _STOP_PENALTY / max(found.effective_count or 0, 1) + replicate_noise


def _too_few(spec: TwoSampleSpec, size: int, found: Estimate) -> str | None:
    if size < (wanted := _RELIABLE_FROM.get(spec.variance, _RELIABLE_OTHERWISE)):
        return f"a sample has only {size} values: collect at least {wanted} of each"
    if (found.effective_count or 0) < _DOMINATED:
        return "one or two values make up most of a sample's variance: check them, or collect more"
    return None
