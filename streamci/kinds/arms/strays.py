"""A sample of the values whose partners did not come in time, to see how their pairs behave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamci.numerics.arrays import Floats, Ints

_KEPT = 2048
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_NAMES = "stray-keys", "stray-arms", "stray-values"


@dataclass(frozen=True)
class Strays:
    """The pairs are chosen by a hash of their labels, so that a late partner is chosen as well."""

    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    arms: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    values: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Self:
        """Rebuild the sample from its ``arrays``. An earlier release kept none."""
        if _NAMES[0] not in arrays:
            return cls()
        return cls(*(arrays[name].reshape(len(arrays[_NAMES[0]])) for name in _NAMES))

    def arrays(self) -> dict[str, Any]:
        return dict(zip(_NAMES, (self.keys, self.arms, self.values), strict=True))

    def reordered(self, places: Ints) -> Self:
        return type(self)(self.keys, places.astype(np.uint8)[self.arms], self.values)

    def after(self, keys: Ints, arms: Ints, values: Floats) -> Self:
        keys, arms = np.append(self.keys, keys), np.append(self.arms, arms)
        kept = (keys.view(np.uint64) * _SCRAMBLE).argsort(kind="stable")[:_KEPT]
        values = np.append(self.values, values)
        return type(self)(keys[kept], arms[kept].astype(np.uint8), values[kept])

    def reunited(
        self, first: int, second: int, keys: Ints, arms: Ints, values: Floats
    ) -> tuple[Floats, Floats]:
        """Return the values of two arms that share a pair, here or among these waiting ones."""
        if not len(self.keys):
            return self.values, self.values
        is_partner = np.isin(keys, self.keys)
        keys, arms = np.append(self.keys, keys[is_partner]), np.append(self.arms, arms[is_partner])
        values = np.append(self.values, values[is_partner])
        one, other = arms == first, arms == second
        _, here, there = np.intersect1d(keys[one], keys[other], return_indices=True)
        return values[one][here], values[other][there]
