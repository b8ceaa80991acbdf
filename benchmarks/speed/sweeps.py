"""The cost of ``replicate`` and of a stream of scenarios: python -m benchmarks.speed.sweeps."""

import os
import random
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import joblib
import numpy as np

from benchmarks.tables import header, row, run_studies
from benchmarks.timing import alternating, seconds, shown
from streamci import Client, Sequential, replicate
from studies.rigs.processes import Serve, Server


def slow(seed, works, calls):
    """Takes 10 ms, and leaves a byte in the file ``calls``."""
    with open(calls, "ab") as file:
        file.write(b".")
    end = time.process_time() + 0.01
    while works and time.process_time() < end:
        pass
    time.sleep(0 if works else 0.01)
    return random.Random(seed).gauss(0, 1)


def quick(seed):
    return seed * 2654435761 % 1000003 / 1000003


def with_joblib(function, count, is_new):
    if is_new:
        joblib.externals.loky.get_reusable_executor().shutdown()
    return seconds(joblib.Parallel(2), (joblib.delayed(function)(seed) for seed in range(count)))


def ten_milliseconds(rounds=3):
    peers = "joblib, new workers", "joblib, workers kept"
    header("10 ms of", "runs", "wasted", "replicate", *peers, title="Two jobs")
    with tempfile.TemporaryDirectory() as folder:
        for works, width in (True, 0.2), (True, 0.06), (False, 0.06):
            calls = Path(folder, f"{works}-{width}")
            function = partial(slow, works=works, calls=calls)
            ours = partial(replicate, function, half_width=width, jobs=2)
            runs, made = ours().n, os.path.getsize(calls)
            theirs = (partial(with_joblib, function, runs, is_new) for is_new in (True, False))
            times = alternating(rounds, partial(seconds, ours), *theirs)
            row("work" if works else "sleep", f"{runs:,}", made - runs, *map(shown, times))


def one_microsecond(rounds=3):
    header("jobs", "runs", "a call", "with a log", title="A function that takes no time")
    for jobs in (1, 2):
        for width in (0.005, 0.001):
            ours = partial(replicate, quick, half_width=width, jobs=jobs)

            def logged(ours=ours):
                with tempfile.TemporaryDirectory() as folder:
                    return seconds(lambda: ours(log=Path(folder, "runs.csv")))

            runs, times = ours().n, alternating(rounds, partial(seconds, ours), logged)
            row(jobs, f"{runs:,}", *(shown(each / runs) for each in times))


def stream(scenarios=200, rows=200_000):
    title = f"{scenarios} scenarios, whose {rows:,} single rows come in turn"
    header(
        "kind",
        "sent by",
        "rows a second",
        "a query after a row for each",
        "the next query",
        title=title,
    )
    values = np.random.default_rng(0).normal(size=rows).tolist()
    with Server() as server, Serve("--url", server.url), Client(server.url) as client:

        def send(name, values):
            for at, value in enumerate(values):
                client.send(name, value, temperature=at % scenarios)

        def add(name, values):
            with server.redis.pipeline(transaction=False) as queue:
                for at, value in enumerate(values):
                    entry = {"value": value, "temperature": at % scenarios}
                    queue.xadd(f"streamci:{{{name}}}:in", entry)
                    if at % 1000 == 999:
                        queue.execute()
                queue.execute()

        for kind in ("sequential", "series"):
            for way, words in (send, "the Client"), (add, "XADD"):
                name = f"{kind}-{way.__name__}"
                client.create(name, kind, each={"temperature": range(scenarios)}, half_width=0.02)
                client.query(name)
                taken = seconds(way, name, values) + seconds(client.query, name)
                assert client.query(name).n == rows
                queries = []
                for _ in range(9):
                    time.sleep(0.3)
                    way(name, values[:scenarios])
                    queries.append(seconds(client.query, name))
                times = statistics.median(queries), seconds(client.query, name)
                row(kind, words, f"{rows / taken:,.0f}", *map(shown, times))


def largest(scenarios=2500):
    header("to declare", "100 rows each", "a report", "state", title=f"{scenarios:,} scenarios")
    start, sweep = time.perf_counter(), Sequential(each={"x": range(scenarios)}, half_width=0.2)
    declaring, values = (
        time.perf_counter() - start,
        np.random.default_rng(0).normal(size=100 * scenarios),
    )
    loading = seconds(lambda: sweep.update_many(values, x=np.arange(len(values)) % scenarios))
    times = declaring, loading, seconds(sweep.report)
    row(*map(shown, times), f"{len(sweep.snapshot().to_bytes()) / 1e6:.1f} MB")


if __name__ == "__main__":
    run_studies(ten_milliseconds, one_microsecond, stream, largest)
