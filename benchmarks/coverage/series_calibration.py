"""Calibrates the stopping rule's raised critical value on Brownian motion.

The rule stops when z·(c/z)^(1 + e) standard errors fit within the target. This prints the coverage
of estimate ± target for several exponents e. In the limit the standard errors are independent of
the estimate, so a run that stops at time t covers with probability 2Φ(target·√t) - 1.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from streamci.kinds.series.inference.batching import Batching
from streamci.kinds.series.inference.multipliers import STOP_EXPONENT

RUNS = 2000
EXPONENTS = (0, 0.35, STOP_EXPONENT, 1)
LEVELS = (0.8, 0.9, 0.95, 0.99)


def standard_errors(rng, looks, batching):
    """Return OB-I's standard error of a random walk's mean step at each look."""
    walk = np.append(0, rng.standard_normal(looks[-1]).cumsum())
    n = looks[:, None]
    m = (batching.fraction * n).astype(int)
    starts = np.rint(np.linspace(0, 1, batching.count) * (n - m)).astype(int)
    deviations = (walk[starts + m] - walk[starts]) / m - walk[n] / n
    return np.sqrt((m / n * deviations**2).mean(axis=1) / (1 - batching.fraction))


def main():
    batching, rng = Batching(), np.random.default_rng(0)
    looks = (500 * 1.05 ** np.arange(90)).astype(int)
    errors = np.array([standard_errors(rng, looks, batching) for _ in range(RUNS)])
    print("| level | " + " | ".join(f"e = {exponent}" for exponent in EXPONENTS) + " |")
    print("|---" * (len(EXPONENTS) + 1) + "|")
    for level in LEVELS:
        z, ideal = ndtri((1 + level) / 2), 8000
        cells = []
        for exponent in EXPONENTS:
            raised = z * (batching.critical_value((1 + level) / 2) / z) ** (1 + exponent)
            is_precise = raised * errors <= z / np.sqrt(ideal)
            is_precise[:, -1] = True
            ratios = looks[is_precise.argmax(axis=1)] / ideal
            cells.append(f"{np.mean(2 * ndtr(z * np.sqrt(ratios)) - 1):.3f} ({ratios.mean():.2f})")
        print(f"| {level} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
