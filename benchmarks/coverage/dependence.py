"""Dependent data in kinds that assume none: python -m benchmarks.coverage.dependence."""

import numpy as np

from benchmarks.tables import header, row
from streamci import Grouped, TwoSample
from studies.series_models import AR1

RUNS = 2000


def grouped(rng, model, n):
    """Four hosts, two fast and two slow, under one load. The median is 0."""
    accumulator, host = Grouped(), np.arange(n) % 4
    accumulator.update_many(group=host, value=model.sample(rng, n) + (host % 2 - 0.5))
    return accumulator


def two_sample(rng, model, n):
    accumulator = TwoSample(stats="difference")
    for sample in "ab":
        accumulator.update_many(model.sample(rng, n // 2), sample=sample)
    return accumulator


def main():
    sizes = (100, 1000, 10_000)
    header("kind", "AR(1) coefficient", *(f"n = {n:,}" for n in sizes))
    for number, (kind, run) in enumerate({"grouped": grouped, "two-sample": two_sample}.items()):
        for phi in (0, 0.2, 0.5, 0.9):
            cells = []
            for n in sizes:
                rng = np.random.default_rng([number, round(10 * phi), n])
                intervals = [run(rng, AR1(phi), n).report().intervals[0] for _ in range(RUNS)]
                flagged = np.mean([item.status != "ok" for item in intervals])
                covered = np.mean([item.low <= 0 <= item.high for item in intervals])
                cells.append(f"{flagged:.3f} ({covered:.2f})")
            row(kind, phi, *cells)


if __name__ == "__main__":
    main()
