"""Whether the sources show one distribution."""

import numpy as np

from streamci.kinds.series.state.panel import Panel, ValuePanel
from streamci.kinds.series.state.timeline import Timeline, distinct, range_sums, running_total
from streamci.kinds.series.statistics.base import Influence
from streamci.numerics.arrays import Floats, Ints, Mask

_PIECES = 32
_FALSE_ALARM = 0.001
# With hundreds of sources, the F test alone would flag the slight bias of short batch means.
_LEAST_RATIO = 2.0
# A sampler that alternates, as NUTS does, brings the sources' means closer too, but not this close.
_BALANCED_RATIO = 0.2
# One chain of four with this times the others' standard deviation has a rank R-hat of about 1.01.
_LEAST_SPREAD_RATIO = 1.4
# A piece whose mean square is below this share of all the pieces' counts as having that.
_NO_SPREAD = 1e-6
# Fewer values than this often lie so near the mean by chance that they seem to have no spread.
_FEWEST_SPREAD = 10


def outlying_sources(influence: Influence, tests: int) -> dict[int, int]:
    """Return, for each row whose sources differ beyond their own errors, the farthest of them.

    The ``tests`` of a report share one rate of false alarms.
    """
    timeline = influence.timeline
    if (cuts := _pieces(timeline)) is None:
        return {}
    sizes = np.diff(timeline.edges[cuts])
    return _farthest(timeline, cuts, influence.between(cuts) / sizes, tests)


def uneven_sources(panel: Panel, tests: int) -> dict[int, int]:
    """Return the same for the spread, by the logs of the pieces' mean squares about the mean."""
    timeline = panel.timeline
    if np.count_nonzero(is_long := timeline.lengths >= _FEWEST_SPREAD) < 2:
        return {}
    mean = (panel.powers[0].sum(axis=1) / panel.total)[:, None]

    def spreads(cuts: Ints) -> Floats:
        sums, squares = (np.add.reduceat(power, cuts[:-1], axis=1) for power in panel.powers)
        return np.asarray(
            (squares - 2 * mean * sums) / panel.between(cuts[:-1], cuts[1:]) + mean**2
        )

    own = spreads(timeline.bounds)[:, is_long]
    is_uneven = own.max(axis=1) > _LEAST_SPREAD_RATIO**2 * own.min(axis=1)
    if not np.count_nonzero(is_uneven) or (cuts := _pieces(timeline)) is None:
        return {}
    logs = np.log(np.maximum(spreads(cuts) / own.mean(axis=1, keepdims=True), _NO_SPREAD))
    logs[:, ~is_long[timeline.bounds.searchsorted(cuts[:-1], "right") - 1]] = 0
    return {row: x for row, x in _farthest(timeline, cuts, logs, tests).items() if is_uneven[row]}


def _pieces(timeline: Timeline) -> Ints | None:
    """Return the cuts that split each source into a few pieces, if there are several of both."""
    if len(lengths := timeline.lengths) < 2:
        return None
    counts = np.maximum(2, np.rint(lengths * (_PIECES / timeline.n))).astype(np.int64)
    owner = np.repeat(np.arange(len(lengths)), counts)
    shares = (np.arange(len(owner)) - running_total(counts)[owner]) / counts[owner]
    cuts = timeline.snap(timeline.starts[owner] + lengths[owner] * shares)
    cuts = distinct(np.append(cuts, timeline.cells))
    return cuts if len(cuts) - 1 > len(lengths) else None


def _farthest(timeline: Timeline, cuts: Ints, levels: Floats, tests: int) -> dict[int, int]:
    """Make an analysis of variance of the pieces' ``levels``, between and within the sources."""
    lengths, sizes = timeline.lengths, np.diff(timeline.edges[cuts])
    freedom, firsts = len(sizes) - len(lengths), cuts.searchsorted(timeline.bounds[:-1])
    means = np.add.reduceat(levels * sizes, firsts, axis=1) / lengths
    owner = timeline.bounds.searchsorted(cuts[:-1], "right") - 1
    within = np.vecdot((levels - means[:, owner]) ** 2, sizes)
    means -= np.vecdot(means, lengths)[:, None] / timeline.n
    between = lengths * means**2
    ratios = between.sum(axis=1) / (len(lengths) - 1) / (within / freedom)
    if not len(rows := np.flatnonzero(ratios > _LEAST_RATIO)):
        return {}
    from scipy.special import fdtrc

    rows = rows[fdtrc(len(lengths) - 1, freedom, ratios[rows]) <= _FALSE_ALARM / tests]
    # Two sources are always equally far from each other, and rounding must not choose.
    distance = between[rows] / (1 - lengths / timeline.n)
    is_farthest = distance >= distance.max(axis=1, keepdims=True) * (1 - 1e-6)
    farthest = timeline.sources[::-1][is_farthest[:, ::-1].argmax(axis=1)]
    return dict(zip(rows.tolist(), farthest.tolist(), strict=True))


def balanced_sources(panel: Panel) -> Mask:
    """Return the rows whose sources' means agree far better than those of independent values.

    Quasi-random points, such as Sobol's, are laid out so that their errors cancel over a source.
    The values' variance is taken from the second halves, which a real transient does not inflate.
    """
    from scipy.special import chdtr

    timeline = panel.timeline
    first, last, freedom = timeline.bounds[:-1], timeline.bounds[1:], len(timeline.sources) - 1
    means = range_sums(panel.powers[0], first, last) / panel.between(first, last)
    counts = np.broadcast_to(panel.equal_count(first, last), means.shape)
    means -= np.average(means, axis=1, weights=counts, keepdims=True)
    middles = np.minimum(timeline.snap(timeline.starts + timeline.lengths // 2), last - 1)
    mass = panel.between(middles, last).sum(axis=-1)
    mean, square = (range_sums(power, middles, last).sum(axis=1) / mass for power in panel.powers)
    scatter = np.vecdot(means**2, counts) / (square - mean**2)
    is_beyond_chance = chdtr(freedom, scatter) < _FALSE_ALARM
    return np.asarray(is_beyond_chance & (scatter < _BALANCED_RATIO * freedom))


def split_rhat(panel: Panel) -> Floats | None:
    """Return each variable's √((m - 1)/m + B/W) over the halves of the sources, if there are two.

    W is the mean of the halves' variances, B the variance of their means, and m their length. The
    middle value of a source of odd length is left out.
    """
    timeline = panel.timeline
    if len(timeline.sources) < 2:
        return None
    halves, first, last = timeline.lengths // 2, timeline.bounds[:-1], timeline.bounds[1:]
    left = timeline.snap(timeline.starts + halves)
    right = timeline.snap(timeline.starts + timeline.lengths - halves)
    usable = (halves > 1) & (first < left) & (right < last)
    if np.count_nonzero(usable) < 2:
        return None
    first, last = np.append(first[usable], right[usable]), np.append(left[usable], last[usable])
    mass, counts = panel.between(first, last), panel.equal_count(first, last)
    means, squares = (range_sums(power, first, last) / mass for power in panel.powers)
    return _rhat(means, squares, counts)


def rank_rhat(panel: Panel) -> Floats | None:
    """Return the R-hat of Stan and arviz, while single values of equal weight are kept.

    It is the larger of the split R-hat of the values' normal scores, and that of their distances
    from the median (Vehtari et al. 2021). So it also sees chains that differ in spread.
    """
    timeline = panel.timeline
    if not isinstance(panel, ValuePanel) or panel.weighted or len(timeline.sources) < 2:
        return None
    if np.count_nonzero(usable := (halves := timeline.lengths // 2) > 1) < 2:
        return None
    counts = halves[usable].repeat(2)
    starts = np.column_stack([timeline.starts, timeline.bounds[1:] - halves])[usable].ravel()
    firsts = running_total(counts)[:-1]
    values = panel.values.take(np.arange(counts.sum()) + (starts - firsts).repeat(counts), axis=1)
    found = []
    for own in values, np.abs(values - np.median(values, axis=1, keepdims=True)):
        scores = _normal_scores(own)
        means, squares = (np.add.reduceat(x, firsts, axis=1) / counts for x in (scores, scores**2))
        found.append(_rhat(means, squares, counts))
    return np.asarray(np.fmax(*found))


def _normal_scores(values: Floats) -> Floats:
    """Return the normal quantile of each value's rank in its row. Ties share their mean rank."""
    from scipy.special import ndtri

    count = values.shape[1]
    untied, scores = ndtri((np.arange(count) + 5 / 8) / (count + 1 / 4)), np.empty_like(values)
    for own, row in zip(scores, values, strict=True):
        order = row.argsort()
        ordered = row[order]
        ends = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        own[order] = untied
        if len(tied := np.flatnonzero((sizes := ends[1:] - ends[:-1]) > 1)):
            shared = ndtri((ends[tied] + sizes[tied] / 2 + 1 / 8) / (count + 1 / 4))
            own[order[(sizes > 1).repeat(sizes)]] = shared.repeat(sizes[tied])
    return scores


def _rhat(means: Floats, squares: Floats, counts: Floats | Ints) -> Floats:
    within = ((squares - means * means) * counts / (counts - 1)).mean(axis=1)
    rhat: Floats = np.sqrt(1 - 1 / counts.mean(axis=-1) + means.var(axis=1, ddof=1) / within)
    return rhat
