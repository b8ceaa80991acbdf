"""Time and memory of the two-sample kind: python -m benchmarks.speed.twosample."""

from functools import partial

import numpy as np

from benchmarks import timing
from streamci import TwoSample


def analyse(columns, **options):
    both = TwoSample(**options)
    both.update_many(**columns)
    return both.report()


def measure(size, **options):
    sample = np.arange(2 * size) % 2
    columns = {"sample": sample, "value": np.random.default_rng(1).normal(1e9, 1 + sample)}
    work = partial(analyse, columns, **options)
    seconds, peak = timing.seconds(work), timing.peak_bytes(work)
    shown = ", ".join(f"{name} {value}" for name, value in options.items())
    print(f"| {size:,} | {shown} | {seconds:.2f} s | {peak / 1e6:,.0f} MB |", flush=True)


if __name__ == "__main__":
    print("| values a sample | options | load and report | peak |")
    print("|---|---|---|---|")
    for variance in ("jackknife", "pooled", "paired", "delete-d", "clt", "bootstrap"):
        measure(1_000_000, variance=variance)
    for stat in ("nair", "elfessi-pal", "chang", "kubokawa", "difference", "ratio"):
        measure(1_000_000, stats=stat)
    measure(1_000_000, half_width=0.002)
    measure(10_000_000, variance="jackknife")
