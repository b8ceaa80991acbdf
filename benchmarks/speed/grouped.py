"""Time and memory of the grouped kind: python -m benchmarks.speed.grouped."""

import time
import tracemalloc

import numpy as np
from scipy.special import ndtri

from streamci import Grouped

STEP = 1000
CHUNK = 500_000


def recompute(group, value, sizes):
    """The interval for the median in plain numpy, with the groups numbered and counted already."""
    n = len(value)
    rank = -(-n // 2) - 1
    parted = np.partition(value, rank)
    below = np.bincount(group[value <= parted[rank]], minlength=len(sizes))
    variance = np.sum(below * (sizes - below) / np.maximum(sizes - 1, 1))
    variance += np.count_nonzero(sizes == 1) / 4
    margin = ndtri(0.975) * np.sqrt(variance) / n
    low, high = (int(np.ceil(n * p)) - 1 for p in (0.5 - margin, 0.5 + margin))
    parted[:rank].partition(low)
    parted[rank:].partition(high - rank)
    return parted[low], parted[high]


def load(group, value):
    grouped = Grouped(sizes="fixed")
    for start in range(0, len(value), CHUNK):
        grouped.update_many(group=group[start : start + CHUNK], value=value[start : start + CHUNK])
    grouped.report()
    return grouped


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def measure(n, groups, steps=200):
    rng = np.random.default_rng(1)
    total = n + steps * STEP
    group = rng.permutation(total) % groups
    value = rng.normal(group % 10, 1)
    loading, grouped = timed(load, group[:n], value[:n])

    def step(rows):
        grouped.update_many(group=group[rows], value=value[rows])
        return grouped.report().intervals[0]

    times, intervals = zip(
        *(timed(step, slice(at, at + STEP)) for at in range(n, total, STEP)), strict=True
    )
    sizes = np.bincount(group)
    plain, bounds = min(timed(recompute, group, value, sizes) for _ in range(3))
    widening = 2 * intervals[-1].half_width / (bounds[1] - bounds[0])

    tracemalloc.start()
    grouped = load(group[:n], value[:n])
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"| {n:,} | {groups:,} | {loading:.2f} s | {1e3 * np.mean(times):.1f} ms"
        f" | {1e3 * max(times):.0f} ms | {1e3 * plain:.0f} ms | {np.mean(times) / plain:.3f}"
        f" | {widening:.3f} | {len(grouped.snapshot().to_bytes()) / 1e6:.1f} MB"
        f" | {held / 1e6:,.0f} MB | {peak / 1e6:,.0f} MB |",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "| values | groups | load and report | 1,000 more and report, mean | slowest | numpy"
        " | mean over numpy | width over numpy's | state | held | peak |"
    )
    print("|---" * 11 + "|")
    measure(1_000_000, 10_000)
    measure(10_000_000, 100_000)
    measure(1_000_000, 4)
    measure(10_000_000, 4)
    measure(2_000_000, 1_000_000, steps=20)
