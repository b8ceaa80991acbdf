"""--anytime in every kind but series: python -m benchmarks.coverage.watching [clean|hard]."""

import numpy as np

from benchmarks.tables import header, row, run_studies
from studies.watching import CLEAN, HARD

LAST = 100_000
RUNS = 500
COLUMNS = "kind", "interval and data", "runs that ever miss", "bounds at n = 1,000", "widening"


def watch(number, name, stream, anytime_n):
    rng, options = (
        np.random.default_rng([anytime_n, number]),
        {"anytime": True, "anytime_n": anytime_n},
    )
    misses = sum(stream.ever_misses(rng, LAST, **options) for _ in range(RUNS))
    early = [stream.read_once(stream.draw(rng, 1000), **options)[0] for _ in range(RUNS)]
    bounded = np.mean([item.status != "insufficient" for item in early])
    widening = np.nanmedian([stream.widening(rng, anytime_n) for _ in range(25)])
    row(stream.kind, name, f"{misses} of {RUNS}", f"{bounded:.0%}", f"{widening:.2f}")


def clean():
    header(*COLUMNS, title="--anytime-n 10000")
    for number, case in enumerate(CLEAN.items()):
        watch(number, *case, 10_000)


def hard():
    """A small --anytime-n brings the boundary close while the sample is still far from normal."""
    header(*COLUMNS, title="--anytime-n 1000")
    for number, case in enumerate(HARD.items()):
        watch(number, *case, 1000)


if __name__ == "__main__":
    run_studies(clean, hard)
