"""Many variables in one series, beside arviz: python -m benchmarks.speed.tables."""

import warnings
from functools import partial

import numpy as np

from benchmarks.tables import print_table
from benchmarks.timing import alternating, seconds, shown
from streamci import Series
from studies.series_tables import chains

with warnings.catch_warnings(action="ignore"):
    import arviz

NAMES = [f"v{at}" for at in range(1000)]
RNG = np.random.default_rng(0)


def ours(draws):
    series = Series(variables=NAMES)
    for number, chain in enumerate(draws):
        series.update_many(chain, source=number)
    return series.report()


def theirs(draws):
    posterior = arviz.convert_to_dataset(draws)
    return arviz.mcse(posterior), arviz.ess(posterior), arviz.rhat(posterior, method="split")


def ingest(width):
    values = RNG.normal(size=(200_000 // width, width))
    series = Series(variables=NAMES[:width] if width > 1 else ())
    return seconds(lambda: [series.update_many(values) for _ in range(200)]) / (200 * values.size)


def rows():
    draws = np.ascontiguousarray(chains(RNG, 1000).reshape(1000, 4, 1000).transpose(1, 0, 2))
    own, peer = alternating(5, partial(seconds, ours, draws), partial(seconds, theirs, draws))
    report, rhats = ours(draws), theirs(draws)[2].x.to_numpy()
    gap = max(
        abs(report[f"mean({v})"].details["rhat"] - r) for v, r in zip(NAMES, rhats, strict=True)
    )
    yield "1,000 variables, 4 chains of 1,000 draws, from the array to the report", shown(own)
    yield (
        "arviz's `mcse`, `ess` and split `rhat` on them",
        f"{shown(peer)}, {peer / own:.1f} times as long",
    )
    yield "the largest difference between the two R-hats", f"{gap:.0e}"
    one, hundred = alternating(5, partial(ingest, 1), partial(ingest, 100))
    yield "ingest of a value, at 1 and at 100 variables", f"{shown(one)} and {shown(hundred)}"
    series = Series(variables=NAMES, interleaved=4)
    for n in (4096, 16_000, 128_000):
        while series.n < n:
            series.update_many(RNG.normal(size=(min(4096, n - series.n), 1000)))
        (time,), size = (
            alternating(3, partial(seconds, series.report)),
            len(series.snapshot().to_bytes()),
        )
        yield f"report and state of 1,000 means at n = {n:,}", f"{shown(time)}, {size / 1e6:.0f} MB"


if __name__ == "__main__":
    print_table(None, ("work", "measured"), rows())
