"""What a change to a summarised series costs, and how often repeated data is found in error.

python -m benchmarks.coverage.changes [STUDY...]
"""

from itertools import product

import numpy as np

from benchmarks.tables import header, row, run_studies
from streamci import Series
from streamci.fields import Field
from streamci.transport.fingerprint import Fingerprint

STATS = ["mean", "median", "quantile:0.99", "cvar:0.95"]
FAULTS = {
    "100 too high": lambda x: x + 100,
    "twice as large": lambda x: 2 * x,
    "stuck at 0": lambda x: 0 * x,
}
COARSE = {
    "0 or 1, evenly": lambda rng, n: rng.random(n) < 0.5,
    "1 in 50 rows": lambda rng, n: rng.random(n) < 0.02,
    "a die": lambda rng, n: rng.integers(6, size=n),
    "a queue's length from empty": lambda rng, n: _reflected(
        rng.choice([-1, 1], n, p=[0.55, 0.45])
    ),
    "a state that seldom flips": lambda rng, n: (rng.random(n) < 0.05).cumsum() % 2,
}


def _reflected(steps):
    walk = steps.cumsum()
    return walk - np.minimum.accumulate(np.minimum(walk, 0))


def _compare(name, pairs):
    """Print how far the ``ok`` estimates lie from those of the other stream, in its half-widths."""
    cells = []
    for at in range(len(STATS)):
        both = [(one[at], other[at]) for one, other in pairs if other[at].status == "ok"]
        gaps = [abs(x.estimate - y.estimate) / y.half_width for x, y in both if x.status == "ok"]
        cells.append(f"{len(gaps) / len(both):.2f}, {max(gaps, default=0):.2f}")
    row(name, *cells)


def cuts():
    header("taken out", *STATS, title="Share still ok, and the largest shift in half-widths")
    sizes, rng = [200_000, 500_000, 1_500_000], np.random.default_rng(2)
    for name, fault in FAULTS.items():
        pairs = []
        for size, count, is_late in product(sizes, [2, 5, 20], [False, True]):
            values, sources = rng.lognormal(0, 0.5, size), rng.integers(count, size=size)
            is_bad = (sources == 0) & (np.arange(size) >= is_late * size // 2)
            values[is_bad] = fault(values[is_bad])
            changed, clean = Series(stats=STATS), Series(stats=STATS)
            changed.update_many(values, source=sources)
            changed.drop_source(0)
            clean.update_many(values[sources > 0], source=sources[sources > 0])
            pairs.append((changed.report().intervals, clean.report().intervals))
        _compare(f"a source that is {name}", pairs)
    pairs = []
    for size, count, share in product(sizes, [1, 5], [0.01, 0.05, 0.2]):
        warmup = int(share * size / count)
        values = rng.lognormal(0, 0.5, size) + 20 * np.exp(-12 * np.arange(size) / (share * size))
        changed, clean = Series(stats=STATS), Series(stats=STATS, warmup=warmup)
        for series in changed, clean:
            series.update_many(values, source=np.arange(size) % count)
        changed.set(warmup=warmup)
        pairs.append((changed.report().intervals, clean.report().intervals))
    _compare("a decaying start, by a higher warm-up", pairs)


def false_repeats():
    shapes = [(2, 20, 500), (10, 100, 200), (1000, 25, 10), (1000, 200, 10)]
    names = [f"{sources} sources of {rows}" for sources, rows, _ in shapes]
    header("values", *names, "files with another's opening", title="Repeats found in error")
    rng = np.random.default_rng(3)
    for name, draw in COARSE.items():
        cells = []
        for sources, rows, runs in shapes:
            alarms = 0
            for _ in range(runs):
                series = Series()
                values = np.concatenate([draw(rng, rows) for _ in range(sources)]).astype(float)
                series.update_many(values, source=np.arange(sources).repeat(rows))
                alarms += bool(series.doubts)
            cells.append(f"{alarms} of {runs}")
        keys = []
        for _ in range(2000):
            print_ = Fingerprint([Field("value", "number")])
            print_.add(500, {"value": draw(rng, 500).astype(float)})
            keys += [print_.key] * bool(print_.key)
        row(name, *cells, f"{len(keys) - len(set(keys))} of {len(keys):,} recognised")


if __name__ == "__main__":
    run_studies(cuts, false_repeats)
