"""The ceil(np)-th smallest value, or the smallest at which the weight so far reaches p·Σw."""

import math
from collections.abc import Sequence

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.state.retention import Need, Tail
from streamci.kinds.series.statistics.base import Influence, Statistic
from streamci.kinds.series.statistics.tails import LEVEL, tails_of
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.stats import Syntax

# An order statistic takes the place of a bound from the density by degrees, between each pair of
# numbers. They were chosen on ``studies.series_hard.TUNING``.
# It lies so many of its own standard errors beyond that bound, as across a gap in the values.
_GAP = 2.5, 3.5
# The values tied with the estimate fill this share of the ranks up to it.
_TIES = 0.1, 0.25
# So few values lie in the tail that they do not show a density.
_THIN = 20, 30
_USUAL_CRITICAL = 2
_SIDES = np.array([[-1.0], [1.0]])


class Quantile(Statistic):
    syntax = Syntax("quantile:P", *LEVEL)
    takes_infinity = True
    has_ranks = True
    # Batch quantiles are less skewed than the indicators whose skewness is measured.
    skew_share = 0.75
    advice_on_ties = "; exceed:X suits tied values"

    @classmethod
    def needs(cls, *arguments: float) -> Sequence[Need]:
        return [Tail(arguments[0])]

    def __init__(self, panel: Panel, level: float) -> None:
        super().__init__(panel)
        self._level, self.tails = level, tails_of(panel, level)
        self.tail_count = self._tail = panel.size * min(level, 1 - level)
        self.tail_side = (level > 0.75) - (level < 0.25)

    def on(self, first: Ints, last: Ints) -> Floats:
        return np.array([tail.quantiles(first, last, self._level)[0] for tail in self.tails])

    @cached_property
    def _through(self) -> Floats:
        """The weight of each cell's values up to the estimate, and at it."""
        pairs = zip(self.tails, self.overall, strict=True)
        return np.array([tail.below(value, inclusive=True) for tail, value in pairs])

    def influence(self) -> Influence:
        panel, below = self.panel, self._through
        share = below.sum(axis=1) / panel.total
        if len(at_top := np.flatnonzero(share > 1 - 0.5 / self.timeline.n)):
            below = below.copy()
            below[at_top] = [self.tails[i].below(self.overall[i], inclusive=False) for i in at_top]
            share = below.sum(axis=1) / panel.total
        return Influence(self.timeline, panel.influence(panel.mass - below), share * (1 - share))

    def slope(self, error: Floats) -> Floats:
        """Return one over the density, from a quantile to either side.

        They are evenly spaced in the log odds of the level, in which a tail is nearly straight.
        """
        level, span = self._level, self._span(error)
        odds = level / (1 - level) * np.exp(span[:, None] * [-1, 1])
        levels = odds / (1 + odds)
        values = np.array([tail.at(pair) for tail, pair in zip(self.tails, levels, strict=True)])
        slopes: Floats = (values[:, 1] - values[:, 0]) / (2 * span * level * (1 - level))
        return slopes

    def slope_noise(self, error: Floats) -> Floats:
        return (error / (self._level * (1 - self._level))) ** 2 / self._span(error)

    def _span(self, error: Floats) -> Floats:
        """Return the reach in log odds. For precision it narrows more slowly than the error."""
        error = np.fmax(error, 1 / self.timeline.n)
        return np.asarray(np.fmin(1, 2 * np.sqrt(error / (self._level * (1 - self._level)))))

    def failure(self, row: int) -> Note:
        if np.isinf(self.tails[row].at(np.array([0.0, 1.0]))).any():
            return note("infinite-quantile")
        return super().failure(row)

    def by_ranks(self, margin: Floats, slope: Floats, only_gaps: bool = False) -> Floats:
        """Return the order statistics a margin away, wherever the density would mislead.

        Elsewhere it gives the steadier bounds, and this returns the estimate itself.
        """
        level, estimate, half_rank = self._level, self.overall, 0.5 / self.timeline.n
        spread = math.sqrt(level * (1 - level))
        margin = np.fmax(margin, 0) * spread + half_rank
        edge = min(half_rank, level / 2, (1 - level) / 2)
        levels = (level + margin * _SIDES).clip(edge, 1 - edge)
        ends = np.array([tail.at(pair) for tail, pair in zip(self.tails, levels.T, strict=True)]).T
        straight = slope * spread**2 * np.log(levels / (1 - levels) * (1 - level) / level)
        # The distance to an order statistic is a sum of about so many independent spacings.
        spacings = _USUAL_CRITICAL**2 * spread**2 / margin
        weight = np.interp(((ends - estimate) / straight - 1) * np.sqrt(spacings), _GAP, (0, 1))
        weight = np.where(straight == 0, 1, weight)
        if not only_gaps:
            ties = np.interp((self._tied_share - 2 * half_rank) / margin, _TIES, (0, 1))
            weight = np.fmax(weight, np.fmax(ties, np.interp(self._tail, _THIN, (1, 0))))
        return np.where(weight == 1, ends, estimate + np.nan_to_num(weight * (ends - estimate)))

    @cached_property
    def _tied_share(self) -> Floats:
        pairs = zip(self.tails, self.overall, strict=True)
        below = [tail.all_below(value, inclusive=False) for tail, value in pairs]
        return np.asarray((self._through.sum(axis=1) - below) / self.panel.total)
