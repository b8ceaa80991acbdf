"""The built-in statistics, as functions of the two samples' moments."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from streamci.kinds.twosample import weights
from streamci.kinds.twosample.sample import Moments, Numbers, Samples

_WEIGHTS: dict[str, Callable[..., Numbers]] = {
    "graybill-deal": weights.graybill_deal,
    "nair": weights.nair,
    "elfessi-pal": weights.elfessi_pal,
    "chang": weights.chang,
    "kubokawa": weights.kubokawa,
}


class Statistic(ABC):
    """A statistic T of given samples. Its figures are in multiples of ``unit``."""

    samples: Samples
    unit: float
    value: float
    slopes: tuple[float, float]
    """The derivatives of T by the two means, with any weight held fixed."""

    @abstractmethod
    def change(self, first: Moments, second: Moments) -> Numbers:
        """Return T on resamples less T on the whole.

        Leaving out one of 1e6 values at an offset of 1e9 moves T by a few units in its last
        place, so the change is worked out directly and never as a difference of two values.
        """


class CommonMean(Statistic):
    """γ·x̄₁ + (1 - γ)·x̄₂, equation (3.2)."""

    def __init__(self, samples: Samples, name: str, parameters: tuple[float, ...]) -> None:
        self.samples, self.unit = samples, samples.unit
        self._rule, self._parameters = _WEIGHTS[name], parameters
        self.weight = float(self._weight(samples.first.moments, samples.second.moments))
        self.slopes = (self.weight, 1 - self.weight)
        self.value = self.weight * samples.first.mean + (1 - self.weight) * samples.second.mean

    def change(self, first: Moments, second: Moments) -> Numbers:
        weight = self._weight(first, second)
        moved = weight * first.move + (1 - weight) * second.move
        return moved + (weight - self.weight) * self.samples.gap

    def _weight(self, first: Moments, second: Moments) -> Numbers:
        gap = self.samples.gap + first.move - second.move
        return self._rule(first, second, gap, *self._parameters)


class Difference(Statistic):
    """x̄₁ - x̄₂."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.unit = samples, samples.unit
        self.value, self.slopes = samples.gap, (1.0, -1.0)

    def change(self, first: Moments, second: Moments) -> Numbers:
        return first.move - second.move


class Ratio(Statistic):
    """x̄₁/x̄₂."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.unit = samples, 1.0
        denominator = np.float64(samples.second.mean)
        self.value = float(samples.first.mean / denominator)
        self.slopes = (float(1 / denominator), float(-self.value / denominator))

    def change(self, first: Moments, second: Moments) -> Numbers:
        return (first.move - self.value * second.move) / (self.samples.second.mean + second.move)


def build_statistic(samples: Samples, name: str, parameters: tuple[float, ...]) -> Statistic:
    if name == "difference":
        return Difference(samples)
    return Ratio(samples) if name == "ratio" else CommonMean(samples, name, parameters)
