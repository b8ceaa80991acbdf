"""The interval for one two-sample statistic, with its status and notes."""

from collections.abc import Sequence

import numpy as np

from streamci.core.watching import critical_point
from streamci.kinds.twosample.checks import shifted_pairs
from streamci.kinds.twosample.estimate import Estimate, Random, estimate_built_in, estimate_function
from streamci.kinds.twosample.sample import Samples
from streamci.kinds.twosample.shape import harmful, stretches
from streamci.kinds.twosample.spec import FAMILIES, MIN_VALUES, Function, TwoSampleSpec
from streamci.kinds.twosample.statistics import build_statistic
from streamci.kinds.twosample.store import Store
from streamci.notes import Note, note
from streamci.results.interval import Interval, Status
from streamci.stats import parse_stat

# benchmarks.coverage.twosample measures the effect of these constants.
# The sample size from which each variance gives normal data about the coverage it should.
_RELIABLE_FROM = {"jackknife": 10, "pooled": 10, "paired": 15, "delete-d": 10}
_RELIABLE_OTHERWISE = 25
# A variance that in effect rests on fewer values than this is unreliable.
_DOMINATED = 2
# A stop widens the interval by this over the number of values that the variance rests on.
_STOP_PENALTY = 1.5
# The boundary must follow the precision, which a sample far ahead of the other hardly adds to.
_MOST_UNEVEN = 20
# The harmful skewness up to which the interval serves, without and with the correction.
_MAX_SKEWNESS = 0.24, 0.94


@np.errstate(all="ignore")
def two_sample_interval(
    spec: TwoSampleSpec,
    name: str,
    labels: Sequence[str],
    store: Store,
    level: float,
    random: Random,
    stopping: bool = False,
) -> tuple[Interval, float | None]:
    """Return the estimate ± z standard errors, and how many values that error rests on.

    With ``stopping`` it is the interval that a stop is judged by. That one is a little wider,
    and values that still wait for their partners do not count against it. Under ``anytime``
    every reading could be a stop, so the live interval is as wide.
    """
    stat, size = spec.named_stats[name], min(store.sizes)
    count = min(sum(store.sizes), _MOST_UNEVEN * size) if spec.anytime_n else 2 * size
    critical = critical_point(spec, level, count, size - 1)
    found = _estimate(spec, stat, store, critical, random) if size else Estimate(None)
    constant = [
        note("constant", subject=f"the values of sample {label!r}")
        for number, label in enumerate(labels)
        if size >= MIN_VALUES and store.is_constant(number)
    ]
    surplus = _surplus(spec, stat, store, stopping)
    low = high = None
    status: Status = "insufficient"
    if size < MIN_VALUES:
        wanted = "complete pairs" if spec.paired else "values of each of two samples"
        notes = [note("too-few", count=MIN_VALUES, what=wanted)]
    elif found.value is None or not found.error:
        notes = [found.obstacle or note("no-variance"), *constant]
    else:
        factors = (
            stretches(harmful(found.skewness, size), critical)
            if spec.skew_correction
            else (1.0, 1.0)
        )
        least = _stop_factor(spec, found) if stopping or spec.anytime else 1.0
        below, above = (critical * found.error * max(factor, least) for factor in factors)
        low, high = found.value - below, found.value + above
        doubts = [*store.pairing_doubts(), *found.doubts, *constant]
        doubts.append(None if constant else _too_few(spec, size, found))
        notes = list(dict.fromkeys(filter(None, doubts)))
        status = "unreliable" if notes or (surplus and not stopping) else "ok"
    if surplus and size:
        notes.append(surplus)
    if found.remark:
        notes.append(found.remark)
    details = {
        "standard_error": found.error,
        "effective_count": found.effective_count,
        "skewness": found.skewness,
    }
    if found.weight is not None:
        details["weight"] = found.weight
    rest = level, spec.variance, status, tuple(notes), details
    return Interval(name, found.value, low, high, *rest), found.effective_count


def _estimate(
    spec: TwoSampleSpec, stat: str | Function, store: Store, critical: float, random: Random
) -> Estimate:
    first, second = store.kept
    if callable(stat):
        return estimate_function(stat, first, second, spec, random)
    if stat == "elfessi-pal" and store.is_whole:
        samples = Samples.of(first[: len(second)], second[: len(first)])
    else:
        samples = store.samples()
    statistic = build_statistic(samples, *parse_stat(stat, FAMILIES))
    found = estimate_built_in(statistic, spec, critical, random)
    if store.pairing and not store.pairing.is_named and found.error:
        found.doubts.insert(0, shifted_pairs(samples))
    return found


def _surplus(
    spec: TwoSampleSpec, stat: str | Function, store: Store, stopping: bool
) -> Note | None:
    """Describe sizes that should be equal and are not."""
    if store.pairing and store.pairing.is_named:
        return None
    first, second = store.counts
    if first == second or not (spec.paired or stat == "elfessi-pal"):
        return None
    is_cut = spec.paired or store.is_whole
    used = f", so only the first {min(store.sizes):,} of each are used" * is_cut
    facts = {"method": spec.variance if spec.paired else stat, "first": first, "second": second}
    if stopping:
        return note("sizes-unequal-at-stop", **facts, _used=used)
    return note(
        "sizes-unequal", **facts, _used=used, _option=", or give the field pair" * spec.paired
    )


def _stop_factor(spec: TwoSampleSpec, found: Estimate) -> float:
    """Stopping picks the moments when the variance is too small, the more so the noisier it is."""
    replicate_noise = (2 * spec.replicates) ** -0.5 if spec.resamples else 0.0
    return 1 + _STOP_PENALTY / max(found.effective_count or 0, 1) + replicate_noise


def _too_few(spec: TwoSampleSpec, size: int, found: Estimate) -> Note | None:
    if size < (wanted := _RELIABLE_FROM.get(spec.variance, _RELIABLE_OTHERWISE)):
        return note("small-sample", count=size, wanted=wanted)
    if (found.effective_count or 0) < _DOMINATED:
        return note("few-values-dominate")
    if abs(harmful(found.skewness, size)) > _MAX_SKEWNESS[spec.skew_correction]:
        other = "" if spec.skew_correction else ", or use --skew-correction"
        return note("too-skewed", _option=other)
    return None
