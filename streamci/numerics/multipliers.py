"""How many standard errors a bound needs: on skewed data and on short batches."""

from typing import Any

import numpy as np

from streamci.numerics.arrays import Floats

# Within this distance of 0, the cube root in ``skewed`` is replaced by a straight line.
_STRAIGHT = 0.3
_SIDES = np.array([[1.0], [-1.0]])


def skewed(critical: Any, skewness: Floats) -> Floats:
    """Return the multipliers below and above each estimate, whose own skewness is given.

    This is the inverse G of Hall's cubic transformation, except that neither side may become
    shorter than ``critical``, and that its cube root is a straight line near 0. Its infinite slope
    there would let one more observation move a bound by half the interval's width.

    >>> skewed(2.0, np.array([0.2])).round(2).tolist()
    [[2.0], [2.4]]
    """
    g = _SIDES * (skewness / 6)
    is_symmetric = abs(g) < 1e-9
    cube = 1 + 6 * g * (critical - g)
    inverse = (cube / np.cbrt(np.maximum(abs(cube), _STRAIGHT)) ** 2 - 1) / (2 * g + is_symmetric)
    multipliers: Floats = np.maximum(inverse, critical)
    return multipliers


def cornish_fisher(critical: Any, skewness: Floats) -> Floats:
    """Return the same by the first term of Cornish and Fisher's series for a studentised mean.

    >>> cornish_fisher(2.0, np.array([0.2])).round(2).tolist()
    [[2.0], [2.3]]
    """
    multipliers: Floats = critical + (2 * critical**2 + 1) * np.maximum(-_SIDES * skewness, 0) / 6
    return multipliers


def lengthened(critical: Any, skewness: Floats) -> Floats:
    """Return the same for a skewness that is measured on the run itself, and so is understated.

    A second term is added to Cornish and Fisher's where the skewness is beyond chance: the runs
    that miss are those which have not yet met their largest values, and they show only a part of
    it. Unlike Hall's, it is nowhere steep.

    >>> lengthened(2.0, np.array([0.2])).round(2).tolist()
    [[2.0], [3.1]]
    """
    lean = np.maximum(-_SIDES * skewness, 0)
    cube = lean * lean * lean
    second: Floats = (2 * critical**2 + 1) * cube / (10 * cube + 0.01)
    return cornish_fisher(critical, skewness) + second


def wilson_reach(critical: Any, error: Any, slope: Any) -> Any:
    """Return the distance to the bound on the side of a long tail, as in Wilson's interval.

    Skewed values vary more when their mean lies farther toward the tail. The bound therefore uses
    the variance that the estimate would have there: ``error``² plus ``slope`` for each unit.

    >>> float(wilson_reach(2, 1, 0)), float(wilson_reach(2, 1, 0.75))
    (2.0, 4.0)
    """
    lean = critical**2 * slope / 2
    return lean + np.hypot(lean, critical * error)


def short_run(correlation_time: Any, batch_length: Any) -> Any:
    """Return the factor on the standard error for batches not much longer than the correlation.

    With τ = n/(effective size), batches of m values lose the share (τ - 1/τ)/2m of σ² on an AR(1)
    process, and more on any other reversible chain. This restores twice that, up to a doubling.

    >>> short_run(np.array([1.0, 20.0]), 100).round(3).tolist()
    [1.0, 1.095]
    """
    time = np.maximum(correlation_time, 1)
    return np.sqrt(1 + np.minimum(1, (time - 1 / time) / batch_length))
