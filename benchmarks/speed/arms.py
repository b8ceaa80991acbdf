"""Time and state of the arms kind: python -m benchmarks.speed.arms."""

from functools import partial

import numpy as np

from benchmarks import timing
from benchmarks.tables import header, row
from streamci import Arms

CHUNK, CHUNKS = 1_000_000, 10


def load(test, values, arm, is_paired):
    for number in range(CHUNKS):
        pair = (number * CHUNK + np.arange(CHUNK)) // len(test.spec.arms) if is_paired else None
        test.update_many(values, arm=arm, pair=pair)


def measure(arms, is_paired=False, **rule):
    rng, test = np.random.default_rng(1), Arms(arms=range(arms), **rule)
    arm = np.arange(CHUNK) % arms if is_paired else rng.integers(arms, size=CHUNK)
    values = rng.normal(size=CHUNK)
    # Exactly equal means keep a stopping rule looking to the end.
    values -= (np.bincount(arm, values) / np.bincount(arm))[arm]
    seconds = timing.seconds(partial(load, test, values, arm, is_paired))
    row(
        arms,
        ", ".join(["pairs"] * is_paired + list(rule)) or "-",
        timing.shown(seconds / test.n),
        timing.shown(timing.seconds(test.report)),
        f"{len(test.snapshot().to_bytes()) / 1e3:,.0f} kB",
    )


if __name__ == "__main__":
    header("arms", "with", "a value, of 1e7", "a report", "state")
    for arms in (2, 10, 100):
        measure(arms)
    measure(2, stop_on_sign=True)
    measure(10, best="max")
    measure(2, is_paired=True)
    measure(100, is_paired=True)
