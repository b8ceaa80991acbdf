"""Our series intervals and stops beside arviz's and kim-convergence's, on the same data.

python -m benchmarks.coverage.peers [intervals|stops]
"""

import contextlib
import io
import json
import sys
import warnings

import numpy as np
from scipy.special import ndtri

from benchmarks.tables import print_table
from streamci import Series
from studies.series_models import AR1, MM1
from studies.series_trials import covers, generators, report_of

with warnings.catch_warnings(action="ignore"):
    import arviz
    import kim_convergence

INTERVAL_RUNS = 2000
# A coverage among fewer runs than this says too little to print.
FEWEST_OK = 30
# kim-convergence takes seconds for each run.
STOP_RUNS = 200
LONGEST_RUN = 3_000_000


def arviz_interval(values, stat):
    """Return the estimate and z times its Monte Carlo standard error."""
    if stat == "mean":
        estimate, error = values.mean(), arviz.mcse(values)
    else:
        level = float(stat.partition(":")[2])
        estimate = np.quantile(values, level)
        error = arviz.mcse(values, method="quantile", prob=level)
    return estimate, ndtri(0.975) * float(np.squeeze(error))


def interval_row(model, n, stat):
    truth, rows, is_ok = model.truth(stat), [], []
    for rng in generators(INTERVAL_RUNS, "count", model.name, n):
        values = model.sample(rng, n)
        ours = report_of(values, stats=stat).intervals[0]
        estimate, width = arviz_interval(values, stat)
        rows.append((covers(ours, truth), ours.half_width, abs(estimate - truth) <= width, width))
        is_ok.append(ours.status == "ok")
    found = np.array(rows, float)
    means = (f"{x:.3f}" for x in (*np.nanmean(found, axis=0), np.mean(is_ok)))
    if_ok = (f"{found[is_ok, at].mean():.3f}" if sum(is_ok) >= FEWEST_OK else "-" for at in (0, 2))
    return f"{stat}, {model.name}, n {n:,}", *means, *if_ok


def kim_stop(values, half_width):
    used = 0

    def more(count):
        nonlocal used
        used += count
        return values[used - count : used]

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        result = kim_convergence.run_length_control(
            more,
            relative_accuracy=None,
            absolute_accuracy=half_width,
            maximum_run_length=LONGEST_RUN,
            fp="return",
            fp_format="json",
        )
    result = json.loads(result)
    return result["mean"], result["upper_confidence_limit"], used


def stop_row(model, half_width):
    truth, ideal, rows = model.truth("mean"), model.ideal_count(half_width), []
    for rng in generators(STOP_RUNS, "peers", model.name, half_width):
        values, series = model.sample(rng, LONGEST_RUN), Series(half_width=half_width)
        while not series.decision.final and series.n < LONGEST_RUN:
            series.update_many(values[series.n : series.n + 50_000])
        ours = series.decision
        mean, width, used = kim_stop(values, half_width)
        error = abs(mean - truth)
        rows.append(
            (
                covers(ours.intervals[0], truth),
                ours.n / ideal,
                error <= half_width,
                error <= width,
                used / ideal,
            )
        )
    return f"{model.name}, ± {half_width}", *(f"{x:.3f}" for x in np.mean(rows, axis=0))


def intervals():
    cells = [
        (AR1(0.9), 1000, "mean"),
        (AR1(0.99), 5000, "mean"),
        (MM1(), 5000, "mean"),
        (MM1(), 50_000, "mean"),
        (MM1(), 50_000, "quantile:0.95"),
    ]
    headers = ("case", "streamci covers", "half-width", "arviz covers", "half-width")
    headers += ("share `ok`", "streamci covers if `ok`", "arviz covers in those runs")
    print_table("Intervals", headers, (interval_row(*cell) for cell in cells))


def stops():
    headers = ("case", "streamci covers", "count / ideal", "kim-convergence: ± target covers")
    headers += ("its own interval covers", "count / ideal")
    print_table("Stops", headers, (stop_row(MM1(), half_width) for half_width in (0.8, 0.4, 0.2)))


if __name__ == "__main__":
    for study in (intervals, stops):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
