"""What a store has to keep, and how finely it can afford to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from streamci.caching import cached_property
from streamci.kinds.series.state.terms import Terms

EXACT_VALUES = 1 << 16
"""Up to this many rows are kept as they are; more become blocks."""
_EXACT_NUMBERS = 1 << 22
_FULL_BLOCKS = 2048
_FEWEST_BLOCKS = 512
_SUMMED_NUMBERS = 1 << 23


@dataclass(frozen=True)
class Tail:
    """A histogram of each block that is dense near the quantile at ``level``."""

    level: float
    keeps_excess: bool = False


Need: TypeAlias = Terms | Tail
Columns: TypeAlias = tuple[int, ...] | None
"""The numbers of some variables in rising order, or None for all."""


@dataclass(frozen=True)
class Retention:
    """Follows from the spec alone, so that chunking and restarts cannot change it."""

    width: int
    """The columns of a row: every variable, or in long format one."""
    labelled: bool
    weighted: bool
    needs: Mapping[Need, Columns]
    keeps_all_values: bool
    may_drop: bool
    """Whether an automatic warm-up may later take away the start."""

    @cached_property
    def full_blocks(self) -> int:
        """How many blocks there are when neighbours are merged. A very wide table has fewer."""
        needs = self.needs.items()
        row = sum(n.width * len(c or range(self.width)) for n, c in needs if isinstance(n, Terms))
        return max(_FEWEST_BLOCKS, min(_FULL_BLOCKS, _power_of_two(_SUMMED_NUMBERS // row)))

    @cached_property
    def exact_rows(self) -> int:
        """The count at which the rows become blocks."""
        if self.keeps_all_values:
            return 1 << 62
        fitting = EXACT_VALUES if self.width == 1 else _power_of_two(_EXACT_NUMBERS // self.width)
        return max(self.full_blocks, min(EXACT_VALUES, fitting))

    def serves(self, other: "Retention") -> bool:
        """Whether a store that was kept for this has all that ``other`` needs, in the same form."""
        if (other.full_blocks, other.exact_rows) != (self.full_blocks, self.exact_rows):
            return False
        if self.keeps_all_values:
            return True
        sums = (pair for pair in other.needs.items() if isinstance(pair[0], Terms))
        named = {at for own in (self, other) for some in own.needs.values() for at in some or ()}
        return all(pair in self.needs.items() for pair in sums) and all(
            tail in self.tails(at) or Tail(tail.level, True) in self.tails(at)
            for at in {*range(self.width), *named, -1}
            for tail in other.tails(at)
        )

    def tails(self, variable: int) -> list[Tail]:
        """Return the histograms of one variable, one for each level."""
        mine = [
            need
            for need, columns in self.needs.items()
            if isinstance(need, Tail) and (columns is None or variable in columns)
        ]
        levels = sorted({tail.level for tail in mine})
        return [Tail(level, Tail(level, True) in mine) for level in levels]


def _power_of_two(most: int) -> int:
    return 1 << max(0, most.bit_length() - 1)
