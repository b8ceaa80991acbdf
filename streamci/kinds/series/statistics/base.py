"""What a statistic of a series has to say. Arrays have a row for each variable."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.state.panel import BlockPanel, Panel
from streamci.kinds.series.state.retention import Need
from streamci.kinds.series.state.timeline import Timeline, running_total
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.stats import Syntax

_PIECES = 2048

ROUNDING = 1e-11
"""Relative differences between sums up to this are rounding, as on periodic data."""


@dataclass(frozen=True)
class Influence:
    """How much each observation pulls on a statistic: its influence function, summed by cell.

    The statistic varies as the mean of this series does. So the error of any statistic, and the
    checks of it, reduce to those of a mean. For the mean it is the values themselves, and for a
    quantile it is 1 above the quantile and 0 below.

    ``variance`` is that of a single observation's pull. An added constant does not matter.
    """

    timeline: Timeline
    sums: Floats
    variance: Floats

    @cached_property
    def _piece_cuts(self) -> Ints:
        timeline = self.timeline
        if timeline.is_exact and timeline.n <= _PIECES + _PIECES // 8:
            return timeline.edges
        # The short blocks at the start of a source must not count as whole pieces.
        whole = -(-timeline.n // timeline.longest)
        return timeline.split(min(_PIECES, max(whole, timeline.cells // 2)))

    @cached_property
    def piece_edges(self) -> Ints:
        return self.timeline.edges[self._piece_cuts]

    @cached_property
    def pieces(self) -> Floats:
        """The sums about the mean in about two thousand pieces at most."""
        sums, edges = self.between(self._piece_cuts), self.piece_edges
        mean = sums.sum(axis=1, keepdims=True) / self.timeline.n
        pieces: Floats = sums - (edges[1:] - edges[:-1]) * mean
        return pieces

    @cached_property
    def totals(self) -> Floats:
        """The running total of the ``pieces``, from 0."""
        return running_total(self.pieces)

    def between(self, cuts: Ints) -> Floats:
        """Return the sums from each of these cell edges to the next. The last is the end."""
        if len(cuts) > self.timeline.cells:
            return self.sums
        return np.add.reduceat(self.sums, cuts[:-1], axis=1)


class Statistic(ABC):
    """One statistic of each variable of a panel, whose value is ``offset + unit * on(...)``.

    A new one is a subclass in a file of its own, and a line in the table of ``STATISTICS``. Its
    constructor and ``needs`` take the numbers that follow the colon in its name.
    """

    syntax: ClassVar[Syntax]
    takes_weights: ClassVar[bool] = True
    takes_infinity: ClassVar[bool] = False
    """Whether an infinite value is only one more large one to it."""
    is_sum: ClassVar[bool] = False
    """Whether ``on`` costs little however long the stretches are."""
    shows_level: ClassVar[bool] = True
    """Whether the influence follows the level of the values, so that theirs need not be checked."""
    skew_share: ClassVar[float | None] = 1.0
    """How much of the influence's skewness the estimate has; None for an interval left as it is."""
    unmet_skew: ClassVar[float] = 1.0
    """By what to multiply the squared skewness seen so far, before a stop relies on it."""
    resolution: ClassVar[float] = 0.0
    """The least variance, over the mean square, that its sums resolve."""
    rounding: ClassVar[float] = 1e-15
    """The relative error of ``on``, for a statistic that is not a sum."""
    advice_on_ties: ClassVar[str] = ""
    has_influence: ClassVar[bool] = True
    """Whether ``influence`` is exact. If not, it is a stand-in that serves only the checks."""
    has_ranks: ClassVar[bool] = False
    """Whether ``by_ranks`` gives bounds."""
    needs_mixed_values: ClassVar[bool] = False
    """Whether the values' own effective size caps that of the influence."""

    offset: Any = 0.0
    unit: Any = 1.0
    least_batch = 1
    tail_side = 0
    """1 if excursions that have not been met yet would raise it, and -1 if they would lower it."""
    tail_count: Floats | None = None
    """How many observations lie in the tail on which the statistic rests, if on one."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.timeline = panel, panel.timeline

    @classmethod
    def needs(cls, *arguments: float) -> Sequence[Need]:
        """Return what the store must keep for it, beyond the values' sums and squares."""
        return ()

    @abstractmethod
    def on(self, first: Ints, last: Ints) -> Floats:
        """Return the statistic of the cells from ``first[j]`` to ``last[j]``, for each j."""

    @abstractmethod
    def influence(self) -> Influence:
        """Return the series on which to check the assumptions."""

    def slope(self, error: Floats) -> Floats:
        """Return how far ``on`` moves per unit of the influence's mean, whose error is given."""
        return np.ones(len(error))

    def slope_noise(self, error: Floats) -> Any:
        """Return what the slope adds to the standard error's own: one over degrees of freedom."""
        return 0.0

    @cached_property
    def overall(self) -> Floats:
        """The sectioning estimator (8): the statistic of all the data."""
        return self.on(np.array([0]), np.array([self.timeline.cells]))[:, 0]

    def by_ranks(self, margin: Floats, slope: Floats, only_gaps: bool = False) -> Floats:
        """Return the values below and above each estimate that its bounds must reach.

        ``margin`` is how far off the influence's mean may be, in the influence's own spread.
        """
        raise NotImplementedError

    def as_product(self, variable: str) -> str | None:
        """Return what to multiply by a rare event's weight, for a plain mean to estimate it."""
        return None

    def bounded(self, estimate: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bring the bounds inside what the statistic can be."""
        return low, high

    def failure(self, row: int) -> Note:
        """Say why a variable has no finite standard error."""
        return note("overflow")

    def doubts(self) -> Iterator[tuple[int, Note]]:
        """Yield its own notes against its intervals, by row."""
        return iter(())

    @property
    def size(self) -> Floats:
        """How many values of equal weight it rests on."""
        return self.panel.size

    @property
    def tail_share(self) -> Any:
        """The share of the values that decides it."""
        return 1.0 if self.tail_count is None else self.tail_count / self.size

    @property
    def has_bounded_pull(self) -> bool:
        """Whether no observation can pull on it far more than the others."""
        return self.takes_infinity and not self.panel.weighted

    def masses(self) -> list[Floats]:
        """Return the weight of each cell in each average that it takes, where that is uneven."""
        return [self.panel.mass] if self.panel.weighted else []

    def is_constant(self) -> Mask:
        panel: Any = self.panel
        if isinstance(panel, BlockPanel):
            return np.asarray(~panel.powers.any(axis=(0, 2)))
        return np.asarray(panel.values.min(axis=1) == panel.values.max(axis=1))

    def levels(self) -> list[Panel]:
        """Return the panels of the values that the statistic is made from."""
        return [self.panel]
