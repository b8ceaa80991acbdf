"""A summary of ranks that also keeps what the variance of a count over groups needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from streamci.kinds.grouped.formulas import variance_steps
from streamci.kinds.grouped.runs import Groups
from streamci.numerics.arrays import Floats
from streamci.numerics.ranks import VALUE, RankSummary, empty_table

PRODUCTS, SINGLES = 3, 4
"""The sums of a summary's table: Σ L(m - L)/(m - 1), and the groups of one."""

# At d ranks from a quantile, one value in d/density is kept. The quantiles share the second figure.
_DENSITY, _TOTAL_DENSITY = 1024, 4096


@dataclass(frozen=True)
class Summary(RankSummary):
    """Blocks of values. A group counts anew in each block, which leaves V unbiased.

    >>> values = np.random.default_rng(1).permutation(100_000).astype(float)
    >>> summary = Summary().after(values, np.zeros(100_000, np.int32), [0.5])
    >>> summary.table.shape[1] < 12_000, len(summary)
    (True, 100000)
    """

    rows = 5
    table: Floats = field(default_factory=lambda: empty_table(5))

    def count_variance(self, limit: float, probability: float) -> float:
        """Return these values' part of n·V."""
        products, below = self.at(limit)[[PRODUCTS, SINGLES]]
        singles = (
            below * (1 - probability) ** 2 + (self.table[SINGLES, -1] - below) * probability**2
        )
        # A sum of many steps that should cancel leaves rounding error.
        return float(singles + (products if products > 0.01 else 0))

    def after(self, values: Floats, groups: Groups, probabilities: Sequence[float]) -> Self:
        """Return the summary with a block added."""
        order = np.argsort(values)
        values, steps = values[order], variance_steps(groups[order])
        singles = np.isnan(steps)
        steps[singles] = 0
        density = min(_DENSITY, _TOTAL_DENSITY // len(probabilities))
        summary = self.merged(values, probabilities, density)
        new = values.searchsorted(summary.table[VALUE], "right")
        summary.table[PRODUCTS] += np.where(new, steps.cumsum()[new - 1], 0)
        summary.table[SINGLES] += np.flatnonzero(singles).searchsorted(new)
        return summary
