"""A statistic's value and standard error, and what speaks against them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamci.kinds.twosample import checks, variances
from streamci.kinds.twosample.function_resampler import FunctionFailed, FunctionResampler
from streamci.kinds.twosample.moment_resampler import MomentResampler
from streamci.kinds.twosample.spec import MIN_VALUES, Function, TwoSampleSpec
from streamci.kinds.twosample.statistics import CommonMean, Ratio, Statistic
from streamci.numerics.arrays import Floats

Random = Callable[[], np.random.Generator]

NO_VARIANCE = "the variance is zero: values that vary are needed"
_STEPS = (
    "the function moves in steps, as a median does, and then the jackknife can be far off:"
    ' use variance="bootstrap" or "delete-d"'
)


@dataclass
class Estimate:
    """``obstacle`` says why there is no standard error, and ``doubts`` why to distrust it."""

    value: float | None
    error: float | None = None
    effective_count: float | None = None
    weight: float | None = None
    obstacle: str | None = None
    doubts: list[str | None] = field(default_factory=list)


def estimate_built_in(
    statistic: Statistic, spec: TwoSampleSpec, critical: float, random: Random
) -> Estimate:
    samples, (a, b) = statistic.samples, statistic.slopes
    first, second = samples.first, samples.second
    value = statistic.value * statistic.unit
    result = Estimate(None if isinstance(statistic, Ratio) and not second.mean else value)
    if min(len(first), len(second)) < MIN_VALUES:
        return result
    if isinstance(statistic, CommonMean):
        result.weight = statistic.weight
        result.doubts.append(checks.means_differ(samples, spec.paired))
    if isinstance(statistic, Ratio):
        if obstacle := checks.denominator_may_be_zero(second, critical):
            result.obstacle = obstacle
            return result
        result.doubts.append(checks.denominator_is_vague(second))
    influences = [first.deviations, second.deviations]
    parts = [abs(a) * math.sqrt(first.variance), abs(b) * math.sqrt(second.variance)]
    spread = math.hypot(*parts)
    magnitude = spread + abs(a * first.mean) + abs(b * second.mean)
    if spec.paired:
        influences = [a * first.deviations + b * second.deviations]
        spread = float(influences[0].std())
    if checks.is_rounding(spread, magnitude):
        result.obstacle = NO_VARIANCE
        return result
    result.doubts.insert(0, checks.serial_dependence(influences))
    result.effective_count = min(map(variances.effective_count, influences))
    if spec.variance == "clt":
        # Equation (4.6), and for a difference or a ratio the delta method.
        error = math.hypot(parts[0] / math.sqrt(len(first)), parts[1] / math.sqrt(len(second)))
    else:
        error = _standard_error(MomentResampler(statistic, random), spec)
    result.error = error * statistic.unit
    return result


def estimate_function(
    function: Function, first: Floats, second: Floats, spec: TwoSampleSpec, random: Random
) -> Estimate:
    result = Estimate(None)
    try:
        resampler = FunctionResampler(function, first, second, random)
        result.value = resampler.value
        if min(len(first), len(second)) < MIN_VALUES:
            return result
        deletions = [resampler.without_each_pair()] if spec.paired else resampler.without_each()
        error = _standard_error(resampler, spec)
    except FunctionFailed as failure:
        result.obstacle = f"the function {failure}; it must return a finite number"
        return result
    constant = checks.is_constant(first) and checks.is_constant(second)
    if constant or checks.is_rounding(error, abs(result.value)):
        result.obstacle = "resampling does not move the function: values that vary are needed"
        return result
    result.error = error
    # What the two values of a pair share, such as a trend, cancels in their deletions.
    result.doubts.append(checks.serial_dependence(deletions if spec.paired else [first, second]))
    # A function may ignore one sample, or be a quantile of tied values that no deletion moves.
    moved = [pair for pair in zip(deletions, (first, second), strict=False) if np.ptp(pair[0])]
    counts = [variances.effective_count(changes) for changes, _ in moved]
    result.effective_count = min(counts, default=min(len(first), len(second)))
    if not moved or any(checks.moves_in_steps(*pair) for pair in moved):
        # The variance of a quantile rests on the values around it, about √n of them.
        result.effective_count = math.sqrt(result.effective_count)
        if not spec.resamples:
            result.doubts.append(_STEPS)
    return result


def _standard_error(resampler: variances.Resampler, spec: TwoSampleSpec) -> float:
    match spec.variance:
        case "jackknife":
            variance = variances.jackknife(*resampler.without_each())
        case "pooled":
            variance = variances.pooled(*resampler.without_each())
        case "paired":
            variance = variances.pooled(resampler.without_each_pair())
        case "delete-d":
            subsets = resampler.on_subsets(spec.delete_fraction, spec.replicates)
            variance = variances.delete_d(*subsets)
        case _:
            variance = float(resampler.on_bootstraps(spec.replicates).var(ddof=1))
    return math.sqrt(variance)
