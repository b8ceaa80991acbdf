"""What a kind tells its procedure about the data so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from streamci.notes import Note

Bounds = list[tuple[float, float]]


@dataclass(frozen=True)
class Fit:
    """The estimates on all the data so far.

    A region of radius r reaches r·``extents`` to either side of them. With a ``problem`` there is
    no region; with ``doubts`` it is unreliable.
    """

    names: Sequence[str]
    estimates: Sequence[float] = ()
    extents: Sequence[float] = ()
    sigma: float = math.nan
    problem: Note | None = None
    doubts: Sequence[Note] = ()
    unseen: float = 0.0
    """How far, and to which side, a very long tail beyond the values so far could move a mean."""

    def bounds(self, radius: float) -> Bounds:
        pairs = zip(self.estimates, self.extents, strict=True)
        return [(at - radius * extent, at + radius * extent) for at, extent in pairs]
