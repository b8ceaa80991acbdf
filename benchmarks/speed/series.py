"""Time and memory of the series kind: ``python -m benchmarks.speed.series``."""

import subprocess
import sys

import numpy as np

from benchmarks.timing import peak_bytes, seconds
from streamci import Series
from studies.series_models import AR1

CHUNK = 65_536
VALUES = AR1(0.9).sample(np.random.default_rng(0), 64 * CHUNK)
FIRST_REPORT = """
import time, numpy, streamci
series = streamci.Series(method={method!r})
series.update_many(numpy.random.default_rng(0).normal(size=10**6))
start = time.perf_counter()
series.report()
print(time.perf_counter() - start)
"""


def feed(consume, n):
    for start in range(0, n, CHUNK):
        offset = start % len(VALUES)
        consume(VALUES[offset : offset + min(CHUNK, n - start)])


def fill(series, n, sources):
    labels = np.arange(CHUNK) % sources

    def consume(chunk):
        series.update_many(chunk, source=labels[: len(chunk)] if sources > 1 else None)

    feed(consume, n)


def report_time(series):
    """Return the median time of a report after new data."""
    times = []
    for chunk in VALUES[:21_000].reshape(21, -1):
        series.update_many(chunk, source="0" if series.report().details["sources"] > 1 else None)
        times.append(seconds(series.report))
    return np.median(times)


def fill_and_report(options, n, sources):
    series = Series(**options)
    fill(series, n, sources)
    series.report()


def main():
    print("| options | sources | n | ns a value | over np.sum | report ms | state MB | peak MB |")
    print("|---" * 8 + "|")
    for options, sources, counts in [
        ({"stats": "mean"}, 1, (10**6, 10**7, 10**8)),
        ({"stats": "quantile:0.95"}, 1, (10**6, 10**7, 10**8)),
        ({"stats": "cvar:0.95"}, 1, (10**6, 10**7)),
        ({"stats": "ar:2"}, 1, (10**6, 10**7)),
        ({"warmup": "auto"}, 1, (10**6, 10**7)),
        ({"stats": "cvar:0.95"}, 1000, (10**6, 10**7)),
    ]:
        for n in counts:
            series = Series(**options)
            elapsed = seconds(fill, series, n, sources)
            peak = peak_bytes(fill_and_report, options, n, sources)
            state = len(series.snapshot().to_bytes())
            print(
                f"| {' '.join(options.values())} | {sources} | {n:.0e} | {elapsed / n * 1e9:.1f}"
                f" | {elapsed / seconds(feed, np.sum, n):.1f} | {report_time(series) * 1e3:.2f}"
                f" | {state / 1e6:.2f} | {peak / 1e6:.1f} |",
                flush=True,
            )

    for method in ("ob1", "ob2", "ob3"):
        command = [sys.executable, "-c", FIRST_REPORT.format(method=method)]
        elapsed = float(subprocess.check_output(command))
        print(f"\nFirst report in a new process, {method}: {elapsed * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
