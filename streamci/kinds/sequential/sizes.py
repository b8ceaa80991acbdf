"""The sizes of the stages. Equation numbers are those of Hlávka, Robust Sequential Methods."""

import math

MAX_SIZE = 10**15
"""Stands for any size that is out of reach."""


def ideal_size(deviation: float, d: float) -> float:
    """Return (ξσ/d)² of (1.3) and (6.6), where ``deviation`` is ξσ.

    >>> ideal_size(2.0, 0.1), ideal_size(1e300, 1e-300) == MAX_SIZE
    (400.0, True)
    """
    return (deviation / d) ** 2 if deviation < d * math.sqrt(MAX_SIZE) else MAX_SIZE


def first_size(critical: float, scale: float, d: float, gamma: float) -> float:
    """Return (ξ/d)^(2/(1 + γ)) of (4.79) and (6.7), with d in units of ``scale``."""
    return math.pow(ideal_size(critical * scale, d), 1 / (1 + gamma))


def allowance(dimension: int, chi_square: float, k: float) -> float:
    """Return what (6.9) adds to the last stage to make up for the error in σ̂.

    >>> round(allowance(1, 1.96**2, 0.5), 1)
    8.3
    """
    return max(0.0, (3 - (dimension - chi_square) / 2) / k - 0.5)


def earliest_stop(n: int, ideal: float) -> int:
    """Return a count before which the rule (1.4) cannot stop, given (zS/d)² at ``n``.

    The sum of squares never falls, so a stop at N needs N(N - 1) ≥ (n - 1)·ideal.

    >>> earliest_stop(20, 400.0)
    87
    """
    return max(n + 1, math.floor(0.5 + math.sqrt(0.25 + (n - 1) * ideal)))


def cautious_step(n: int, ideal: float) -> int:
    """Return the next look of a rule with no such bound: half as far, and at most to 2n."""
    return max(n + 1, min(2 * n, (n + earliest_stop(n, ideal)) // 2))
