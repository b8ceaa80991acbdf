"""Time and memory of the two-sample kind: python -m benchmarks.speed.twosample."""

from functools import partial

import numpy as np

from benchmarks import timing
from benchmarks.tables import header, row
from streamci import TwoSample

CHUNK = 100_000


def load(size, chunk, **options):
    both = TwoSample(**options)
    for _ in range(2 * size // CHUNK):
        both.update_many(**chunk)
    both.report()
    return both


def measure(size, named=False, **options):
    rows = np.arange(CHUNK)
    chunk = {"sample": rows % 2, "value": np.random.default_rng(1).normal(1e9, 1 + rows % 2)}
    work = partial(load, size, chunk | ({"pair": rows // 2} if named else {}), **options)
    seconds, peak = timing.seconds(work), timing.peak_bytes(work)
    both = work()
    shown = ", ".join(f"{name} {value}" for name, value in options.items())
    row(
        f"{size:,}",
        shown + ", named pairs" * named,
        timing.shown(seconds),
        timing.shown(timing.seconds(both.report)),
        f"{len(both.snapshot().to_bytes()) / 1e6:.1f} MB",
        f"{peak / 1e6:,.0f} MB",
    )


if __name__ == "__main__":
    header("values a sample", "options", "load and report", "a report", "state", "peak")
    for options in (
        {"variance": "jackknife"},
        {"variance": "paired"},
        {"variance": "paired", "named": True},
        {"half_width": 0.002},
    ):
        for size in (1_000_000, 10_000_000):
            measure(size, **options)
    for variance in ("jackknife", "delete-d", "bootstrap"):
        measure(50_000, variance=variance)
