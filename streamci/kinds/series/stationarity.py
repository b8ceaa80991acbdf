"""Checks that one distribution lies behind all the data: across sources, and over time."""

import math

import numpy as np

from streamci.kinds.series.estimators import ROUNDING, Trace
from streamci.kinds.series.timeline import distinct, running_total
from streamci.numerics.arrays import Floats

_SOURCE_PIECES = 32
_FALSE_ALARM = 0.001
# With hundreds of sources, the F test alone would flag the slight bias of short batch means.
_LEAST_RATIO = 2.0

_GROUPS = 128
_GROUP_CORRELATION_TIMES = 5
_DELTA = 0.002
_CLOCK = 32
_LEAST_WINDOW = 5


def outlying_source(trace: Trace) -> int | None:
    """Return the source farthest from the rest, if the sources differ beyond their own errors.

    This is an analysis of variance on batch means within each source.
    """
    timeline, lengths = trace.timeline, trace.timeline.lengths
    if len(lengths) < 2:
        return None
    counts = np.maximum(2, np.rint(lengths * (_SOURCE_PIECES / timeline.n))).astype(np.int64)
    owner = np.repeat(np.arange(len(lengths)), counts)
    shares = (np.arange(len(owner)) - running_total(counts)[owner]) / counts[owner]
    cuts = timeline.snap(timeline.starts[owner] + lengths[owner] * shares)
    cuts = distinct(np.append(cuts, timeline.cells))
    freedom = len(cuts) - 1 - len(lengths)
    if not freedom:
        return None
    sizes = np.diff(timeline.edges[cuts])
    means = np.add.reduceat(trace.sums, timeline.bounds[:-1]) / lengths
    owner = timeline.bounds.searchsorted(cuts[:-1], "right") - 1
    within = sizes @ (np.add.reduceat(trace.sums, cuts[:-1]) / sizes - means[owner]) ** 2
    between = lengths * (means - lengths @ means / timeline.n) ** 2
    ratio = between.sum() / (len(lengths) - 1) / (within / freedom)
    if not ratio > _LEAST_RATIO:
        return None
    from scipy.special import fdtrc

    if fdtrc(len(lengths) - 1, freedom, ratio) > _FALSE_ALARM:
        return None
    # Two sources are always equally far from each other, and rounding must not choose.
    distance = between / (1 - lengths / timeline.n)
    return int(timeline.sources[np.flatnonzero(distance >= distance.max() * (1 - 1e-6))[-1]])


def drifts(trace: Trace) -> bool:
    """Whether ADWIN sees the level change, in block means standardised by their local noise.

    ADWIN assumes independent input, so it is asked only when the blocks are long compared with
    the correlation inside them.
    """
    timeline, sums, variance = trace.timeline, trace.sums, trace.variance
    if len(timeline.sources) > 1:
        levels = np.add.reduceat(sums, timeline.bounds[:-1]) / timeline.lengths
        sums = sums - timeline.counts * np.repeat(levels, np.diff(timeline.bounds))
        variance -= timeline.lengths @ (levels - trace.sums.sum() / timeline.n) ** 2 / timeline.n
    cuts = timeline.split(_GROUPS)
    if len(cuts) <= _GROUPS:
        return False
    edges = timeline.edges[cuts]
    means = np.add.reduceat(sums, cuts[:-1]) / (edges[1:] - edges[:-1])
    if means.max() - means.min() <= ROUNDING * abs(means[0]):
        return False
    means -= means.sum() / _GROUPS
    steps = means[1:] - means[:-1]
    noise = steps @ steps / (2 * len(steps))
    if (
        not variance * ROUNDING**2
        < noise * _GROUP_CORRELATION_TIMES
        < variance - means @ means / _GROUPS
    ):
        return False
    standard = means / math.sqrt(noise)
    return could_cut(standard) and adwin_cuts(standard)


def adwin_cuts(values: Floats) -> bool:
    from river.drift import ADWIN

    detector = ADWIN(_DELTA, clock=_CLOCK, max_buckets=16, min_window_length=_LEAST_WINDOW)
    for value in values.tolist():
        detector.update(value)
        if detector.drift_detected:
            return True
    return False


_WIDTHS = np.arange(_CLOCK, _GROUPS + 1, _CLOCK)
_BEFORE = np.arange(1.0, _GROUPS + 1)
_AFTER = np.maximum(_WIDTHS[:, None] - _BEFORE, 0.5)
_SLACK = np.where(
    np.minimum(_BEFORE, _AFTER) < _LEAST_WINDOW,
    np.inf,
    sum(1 / np.maximum(1, side - _LEAST_WINDOW + 1) for side in (_BEFORE, _AFTER)),
) * np.log(2 * np.log(_WIDTHS[:, None]) / _DELTA)


def could_cut(values: Floats) -> bool:
    """Whether any split of the 128 values passes ADWIN's bound (Bifet and Gavaldà).

    ADWIN tries only some of these splits, so False spares the seconds it takes to import.
    """
    totals = values.cumsum()
    whole = totals[_WIDTHS - 1]
    variance = (values * values).cumsum()[_WIDTHS - 1] / _WIDTHS - (whole / _WIDTHS) ** 2
    gaps = np.abs(totals / _BEFORE - (whole[:, None] - totals) / _AFTER)
    bound = np.sqrt(2 * _SLACK * np.maximum(variance, 1e-300)[:, None]) + 2 / 3 * _SLACK
    return bool((gaps > bound).any())
