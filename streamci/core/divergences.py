"""When the divergent transitions of a Hamiltonian sampler are too many to trust its draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamci.core.columns import slice_columns
from streamci.notes import Note, note

# So many are put down to chance, and this share of the draws on top. A sound model has a few too,
# as benchmarks.coverage.divergences shows for the non-centred form of the eight schools.
_FEW, _SHARE = 3, 0.002


@dataclass
class Divergences:
    """Counts divergent transitions until they are too many, however the draws are chunked.

    >>> counter = Divergences()
    >>> counter.add([0, 1, 1, 1]), counter.add([0, 1, 1])[0], counter.add([1] * 10)
    (None, 1, None)
    """

    count: int = 0
    total: int = 0

    def add(self, flags: Any) -> tuple[int, Note] | None:
        """Take a flag for each draw. Once, return the place of the one too many, and the doubt."""
        if not len(flags) or self.count > _FEW + _SHARE * self.total:
            return None
        counts = self.count + np.cumsum(np.asarray(flags) > 0)
        totals = self.total + np.arange(1, len(counts) + 1)
        excess = np.flatnonzero(counts > _FEW + _SHARE * totals)
        at = int(excess[0]) if len(excess) else -1
        self.count, self.total = int(counts[at]), int(totals[at])
        return None if at < 0 else (at, note("divergent", count=self.count, total=self.total))

    def pass_on(
        self,
        flags: Any,
        size: int,
        columns: Mapping[str, Any],
        add: Callable[[int, Mapping[str, Any]], None],
        distrust: Callable[[Note], None],
    ) -> None:
        """Give rows to ``add``, and any doubt to ``distrust`` just before the draw at fault."""
        if found := self.add(flags):
            at, doubt = found
            if at:
                add(at, slice_columns(columns, 0, at))
            distrust(doubt)
            size, columns = size - at, slice_columns(columns, at, size)
        add(size, columns)
