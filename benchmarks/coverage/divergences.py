"""How often divergences make a posterior unreliable: python -m benchmarks.coverage.divergences.

It needs PyMC, as in the environment of `make test-tools`. The centred eight schools model is known
to give biased draws of tau, and the non-centred one is sound.
"""

import numpy as np
import pymc

from benchmarks.tables import print_table
from streamci import Series

EFFECTS, ERRORS = [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
TAU = 3.60
RUNS = 10


def fits(is_centred):
    with pymc.Model():
        mu, tau = pymc.Normal("mu", 0, 5), pymc.HalfCauchy("tau", 5)
        if is_centred:
            theta = pymc.Normal("theta", mu, tau, shape=8)
        else:
            theta = mu + tau * pymc.Normal("z", shape=8)
        pymc.Normal("y", theta, ERRORS, observed=EFFECTS)
        options = {"chains": 4, "cores": 1, "quiet": True, "compute_convergence_checks": False}
        for run in range(RUNS):
            yield pymc.sample(random_seed=run, **options)


def cells(is_centred):
    counts, doubted, wrong = [], 0, 0
    for fit in fits(is_centred):
        series = Series(variables="tau")
        series.update_many(fit)
        (item,) = series.report().intervals
        counts.append(int(np.sum(fit.sample_stats["diverging"].values)))
        doubted += "divergent" in item.codes
        wrong += item.status == "ok" and not item.low <= TAU <= item.high
    return f"{min(counts)} to {max(counts)}", doubted, wrong


if __name__ == "__main__":
    settings = {"centred": True, "non-centred": False}
    print_table(
        f"Eight schools, {RUNS} fits of 4,000 draws.",
        ["model", "divergences", "unreliable for them", "ok and wrong"],
        ([name, *cells(is_centred)] for name, is_centred in settings.items()),
    )
