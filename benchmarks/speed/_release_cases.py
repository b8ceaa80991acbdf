"""The work that ``release`` times. It uses only what the last release has too.

As a program, it reads the names of cases, and answers each with its processor time.
"""

import contextlib
import io
import sys
import tempfile
import time
from functools import cache, partial

import numpy as np

from streamci import Arms, Grouped, Markov, Regression, Sequential, Series, TwoSample
from streamci_cli.main import execute

CHUNK = 65_536


def normal(n, *shape):
    return np.random.default_rng(1).normal(size=(n, *shape))


def labels(n, count, seed=2):
    return np.random.default_rng(seed).integers(count, size=n)


def arms(n, count):
    return {"value": normal(n), "arm": labels(n, count)}


def transitions(n):
    states = labels(n + 1, 50)
    return {
        "state": states[:-1],
        "action": labels(n, 4, 3),
        "next_state": states[1:],
        "reward": normal(n),
    }


NAMES = [f"v{at}" for at in range(1000)]
STREAMS = {
    "series, mean": (Series, lambda: {"value": normal(4_000_000)}),
    "series, quantile": (partial(Series, stats="quantile:0.95"), lambda: {"value": normal(2**21)}),
    "series, 100 means": (
        partial(Series, variables=NAMES[:100]),
        lambda: {"value": normal(100_000, 100)},
    ),
    "series, 4 chains of 1,000 means": (
        partial(Series, variables=NAMES),
        lambda: {"value": normal(4000, 1000), "source": np.arange(4000) // 1000},
    ),
    "sequential, mean": (Sequential, lambda: {"value": normal(10**6)}),
    "sequential, median": (
        partial(Sequential, estimator="median"),
        lambda: {"value": normal(10**6)},
    ),
    "sequential, proportion": (
        partial(Sequential, estimator="proportion"),
        lambda: {"value": 1.0 * (normal(10**6) > 1)},
    ),
    "regression": (Regression, lambda: {"x": normal(10**5, 4), "y": 1.0 * labels(10**5, 99)}),
    "arms, 2": (partial(Arms, arms=range(2)), partial(arms, 2**21, 2)),
    "arms, 100": (partial(Arms, arms=range(100)), partial(arms, 2**21, 100)),
    "arms, 2, until the sign": (
        partial(Arms, arms=range(2), stop_on_sign=True),
        partial(arms, 2**21, 2),
    ),
    "grouped": (Grouped, lambda: {"value": normal(500_000), "group": labels(500_000, 5000)}),
    "two-sample": (TwoSample, lambda: {"value": normal(10**6), "sample": labels(10**6, 2)}),
    "markov": (partial(Markov, discount=0.9), partial(transitions, 500_000)),
}


@cache
def data(name):
    return STREAMS[name][1]()


def load(stream, columns):
    for start in range(0, len(next(iter(columns.values()))), CHUNK):
        stream.update_many(**{key: own[start : start + CHUNK] for key, own in columns.items()})
    return stream


def intake(name):
    return partial(load, STREAMS[name][0](), data(name))


def report(name):
    return intake(name)().report


def singles():
    values, update = normal(300_000).tolist(), Series().update
    return lambda: [update(value) for value in values]


@cache
def csv_file(rows, width):
    file = tempfile.NamedTemporaryFile("w", suffix=".csv")  # noqa: SIM115
    np.savetxt(file, normal(rows, width), "%.6g", ",", header=",".join(NAMES[:width]), comments="")
    file.flush()
    return file


def analyze(rows, width):
    path = csv_file(rows, width).name

    def work():
        with contextlib.redirect_stdout(io.StringIO()):
            assert execute(["analyze", path, "--json"]) == 0

    return work


CASES = {
    "making an empty `Sequential`": lambda: Sequential,
    "`update`, 300,000 single values": singles,
    **{f"{name}: {x.__name__}": partial(x, name) for name in STREAMS for x in (intake, report)},
    "`analyze`, 1,000,000 rows of 1": partial(analyze, 1_000_000, 1),
    "`analyze`, 200,000 rows of 8": partial(analyze, 200_000, 8),
    "`analyze`, 10,000 rows of 100": partial(analyze, 10_000, 100),
}

if __name__ == "__main__":
    for line in sys.stdin:
        work = CASES[line.strip()]()
        start = time.process_time()
        work()
        print(time.process_time() - start, flush=True)
