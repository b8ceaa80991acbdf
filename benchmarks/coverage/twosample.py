"""Coverage of two-sample: python -m benchmarks.coverage.twosample [paper] [stop] [small]."""

import sys

import numpy as np

from benchmarks.tables import header, row
from studies import twosample_models as models

PAPER_RUNS = 10_000
RUNS = 2000
FUNCTION_RUNS = 1000

# The jackknife column of Table 1 of Steland and Chang, for N = 25, 50 and 75.
PRINTED = {
    "normal": (0.946, 0.951, 0.951),
    "t(5)": (0.949, 0.949, 0.949),
    "uniform": (0.946, 0.948, 0.948),
    "gamma(1.5)": (0.921, 0.933, 0.940),
    "gamma(2.5)": (0.930, 0.938, 0.942),
}
STOPS = [
    ("normal", "graybill-deal", "jackknife", 0.5),
    ("normal", "graybill-deal", "jackknife", 0.2),
    ("normal", "graybill-deal", "jackknife", 0.05),
    ("normal", "graybill-deal", "clt", 0.2),
    ("normal", "nair", "pooled", 0.2),
    ("uniform", "graybill-deal", "jackknife", 1.0),
    ("uniform", "chang", "bootstrap", 0.6),
    ("t(5)", "graybill-deal", "jackknife", 0.2),
    ("t(5)", "elfessi-pal", "delete-d", 0.2),
    ("exponential", "graybill-deal", "jackknife", 0.15),
    ("exponential", "kubokawa", "jackknife", 0.1),
    ("exponential", "difference", "paired", 0.3),
    ("exponential", "ratio", "jackknife", 0.03),
    ("lognormal", "graybill-deal", "jackknife", 0.15),
    ("lognormal", "difference", "jackknife", 0.4),
    ("5% events", "difference", "jackknife", 0.05),
    ("normal", models.median_gap, "bootstrap", 0.3),
]


def paper():
    header("model", "N", "paper", "`jackknife`", "`paired`")
    for number, (noise, printed) in enumerate(PRINTED.items()):
        for pairs, expected in zip((25, 50, 75), printed, strict=True):
            cells = []
            for variance in ("jackknife", "paired"):
                rng = np.random.default_rng([1, number, pairs])
                runs = (
                    models.fixed_run(rng, noise, pairs, variance=variance)
                    for _ in range(PAPER_RUNS)
                )
                found = np.mean([models.covers(interval) for interval in runs])
                cells.append(f"{found:.3f}{' (miss)' if abs(found - expected) > 0.01 else ''}")
            row(noise, pairs, f"{expected:.3f}", *cells)


def stop():
    header("data", "statistic", "variance", "target", "mean n", "coverage")
    for number, (noise, stat, variance, target) in enumerate(STOPS):
        rng = np.random.default_rng([2, number])
        options = {"stats": stat, "variance": variance, "half_width": target, "replicates": 200}
        count = FUNCTION_RUNS if callable(stat) else RUNS
        runs = [models.stopped_run(rng, noise, seed=run, **options) for run in range(count)]
        coverage, n = np.mean(runs, axis=0)
        mark = " (miss)" if coverage < 0.935 else ""
        row(
            noise,
            getattr(stat, "__name__", stat),
            variance,
            f"± {target}",
            f"{n:,.0f}",
            f"{coverage:.3f}{mark}",
        )


def small():
    sizes = (5, 10, 15, 25)
    header("variance", *(f"N = {pairs}" for pairs in sizes))
    for variance in ("jackknife", "pooled", "paired", "delete-d", "clt", "bootstrap"):
        cells = []
        for pairs in sizes:
            rng = np.random.default_rng([3, pairs])
            options = {"variance": variance, "replicates": 200}
            runs = [models.fixed_run(rng, "normal", pairs, seed=i, **options) for i in range(4000)]
            mark = "" if any(interval.status == "ok" for interval in runs) else " (u)"
            cells.append(f"{np.mean([models.covers(interval) for interval in runs]):.3f}{mark}")
        row(variance, *cells)


if __name__ == "__main__":
    for study in (paper, stop, small):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
