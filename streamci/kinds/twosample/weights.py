"""The weight γ of the first mean in a common mean: Steland and Chang, section 3.

Every function takes the moments of both samples and the gap between their means.
"""

import numpy as np

from streamci.kinds.twosample.sample import Moments, Numbers


def graybill_deal(first: Moments, second: Moments, gap: Numbers) -> Numbers:
    """γ = n₁S₂²/(n₁S₂² + n₂S₁²), the inverse-variance weight."""
    return _share(first.n * second.variance, second.n * first.variance, _by_size(first, second))


def nair(first: Moments, second: Moments, gap: Numbers) -> Numbers:
    """Graybill-Deal, but n₁/n where S₁² > S₂²."""
    return chang(first, second, gap, 0.0)


def elfessi_pal(first: Moments, second: Moments, gap: Numbers) -> Numbers:
    """Graybill-Deal, but S₁²/(S₁² + S₂²) where S₁² > S₂². It is meant for equal sizes."""
    swapped = _share(first.variance, second.variance, 0.5)
    return np.where(first.variance > second.variance, swapped, graybill_deal(first, second, gap))


def chang(first: Moments, second: Moments, gap: Numbers, position: float) -> Numbers:
    """Graybill-Deal, but a point of the range (3.1) where S₁² > S₂², and never above 1.

    ``position`` runs from 0, for n₁/n, to 1, for the mirror image of the weight about n₁/n.
    """
    weight, by_size = graybill_deal(first, second, gap), _by_size(first, second)
    return np.where(
        weight < by_size, np.minimum(by_size + position * (by_size - weight), 1), weight
    )


def kubokawa(
    first: Moments, second: Moments, gap: Numbers, a: float, b: float, c: float
) -> Numbers:
    """γ = 1 - a/(bRψ) with R = (bS₂² + c·gap²)/S₁², for the choice bψ = n₁/n₂ + 1/R.

    That ψ keeps γ within [0, 1], and makes a = b = 1, c = 0 the Graybill-Deal weight.
    """
    spread = first.n * (b * second.variance + c * gap * gap)
    return 1 - a * _share(second.n * first.variance, spread, _by_size(second, first))


def _by_size(first: Moments, second: Moments) -> Numbers:
    return first.n / (first.n + second.n)


def _share(part: Numbers, other: Numbers, if_both_zero: Numbers) -> Numbers:
    total = part + other
    return np.where(total > 0, part / np.where(total > 0, total, 1), if_both_zero)
