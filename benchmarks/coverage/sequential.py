"""Coverage and final sizes of the sequential kind, beside the tables of Hlávka's thesis.

Run: python -m benchmarks.coverage.sequential [STUDY]...
The studies are defaults, critical, thesis, procedures, others, skewed, live, slow_runs, medians
and proportions.
"""

import math

import numpy as np

from benchmarks.tables import print_table, run_studies
from streamci import Sequential
from studies.sequential_exact import Stops
from studies.sequential_models import (
    POPULATIONS,
    half_width_for,
    live_cell,
    location_runs,
    stops,
    timings,
)
from studies.sequential_thesis import AS_THESIS, CRITICAL, THESIS


def thesis():
    def rows():
        for (table, population, least), printed in THESIS.items():
            for d, cells in printed.items():
                row = [f"{table} {population}", d]
                for critical, (size, coverage) in zip(CRITICAL, cells, strict=True):
                    runs = 2000 if critical == "normal" else 300
                    options = {"half_width": d, "min_n": least, "critical": critical}
                    found = location_runs(population, runs, **options, **AS_THESIS)
                    mean = found.sizes.mean()
                    row.append(f"{found.coverage:.3f} ({mean:.1f}) / {coverage:.3f} ({size:.1f})")
                    if critical == "normal":
                        gap = mean / size - 1
                        row.append(f"{gap:+.1%}")
                yield row

    title = "Ours / the thesis's; 2,000 runs a cell for normal points and 300 for a bootstrap."
    print_table(title, ["table", "d", "normal", "size gap", *CRITICAL[1:]], rows())


def at_size(population, estimator, size, runs, **options):
    d = half_width_for(size, population, estimator)
    return location_runs(population, runs, half_width=d, estimator=estimator, **options)


def by_size(title, settings, sizes, runs):
    rows = (
        [label, *(at_size(population, estimator, size, runs, **options) for size in sizes)]
        for label, population, estimator, options in settings
    )
    print_table(f"{title}; {runs:,} runs a cell.", ["ideal size", *map(str, sizes)], rows)


def defaults():
    pairs = [("normal", "mean"), ("contaminated", "mean"), ("Cauchy", "huber")]
    settings = [(", ".join(pair), *pair, {}) for pair in pairs]
    by_size("The defaults", settings, [45, 70, 100, 200, 500], 2000)


def critical():
    choices = {
        name: {"critical": name, "allowance": False, "skew_correction": False} for name in CRITICAL
    }
    settings = [
        (f"{population}, {name}", population, "mean", options)
        for population in ("normal", "contaminated")
        for name, options in choices.items()
    ]
    by_size(
        "The mean by critical point, with no allowance and no skew correction",
        settings,
        [45, 100],
        2000,
    )


def procedures():
    plain = {"skew_correction": False}
    names = ("stein", "two-stage", "chow-robbins", "bootstrap", "jureckova-sen")
    settings = [(name, "normal", "mean", {"procedure": name, **plain}) for name in names]
    settings.append(
        ("three-stage, sigma floor 0.5", "normal", "mean", {"sigma_floor": 0.5, **plain})
    )
    settings += [
        (f"jureckova-sen, {estimator}, Cauchy", "Cauchy", estimator, {"procedure": "jureckova-sen"})
        for estimator in ("huber", "median")
    ]
    by_size(
        "The other procedures with no skew correction, for a normal mean unless stated",
        settings,
        [45, 200],
        1000,
    )


def others():
    pairs = [("normal", "huber"), ("normal", "median"), ("Cauchy", "median")]
    pairs.append(("10% at 5 sd", "mean"))
    settings = [(", ".join(pair), *pair, {}) for pair in pairs]
    by_size("Other estimators and harder data", settings, [45, 200], 1000)
    sizes = [45, 200]

    def relative(size, centre):
        share = half_width_for(size, "normal") / centre
        return location_runs("normal", 1000, centre=centre, relative=share)

    rows = ([f"mean {mean}", *(relative(size, mean) for size in sizes)] for mean in (10, 1))
    title = "A relative target, on normal data with sd 1; 1,000 runs a cell."
    print_table(title, ["ideal size", *map(str, sizes)], rows)


SKEWED = "normal", "exponential", "gamma(0.5)", "lognormal", "Pareto(3)", "lognormal, sigma 1.5"


def skewed(runs=1000):
    settings = [(name, name, "mean", {"replicates": 199}) for name in SKEWED]
    settings += [
        (f"{name}, no correction", name, "mean", {"replicates": 199, "skew_correction": False})
        for name in ("normal", "lognormal")
    ]
    by_size("Skewed data, with 199 replicates", settings, [20, 100, 300], runs)


def live(runs=1000):
    def cell(name, n):
        found = []
        for values in POPULATIONS[name].draw(np.random.default_rng(0), (runs, n)):
            experiment = Sequential()
            experiment.update_many(values)
            found += experiment.report().intervals
        return live_cell(found, 0)

    title = f"With no target: the coverage of those that are ok, and their share; {runs:,} runs."
    sizes = (20, 100, 1000)
    print_table(title, ["n", *sizes], ([name, *(cell(name, n) for n in sizes)] for name in SKEWED))


def slow_runs(runs=1000):
    rows = (
        [
            least or "-",
            stops(timings, 102, runs, half_width=1.5, min_n=least, replicates=199),
        ]
        for least in (None, 300)
    )
    title = f"100 ± 5 with 2% slower by 100, at ± 1.5, with 199 replicates; {runs:,} runs."
    print_table(title, ["--min-n", "mean"], rows)


def medians(runs=400):
    """The second population has 48% of its values up to 19, so its median is only just 20."""
    populations = {
        "normal, sd 3": (lambda rng, n: np.round(rng.normal(20, 3, n)), 20),
        "normal, sd 3, nearly between two values": (
            lambda rng, n: np.round(rng.normal(19.65, 3, n)),
            20,
        ),
        "lognormal latencies": (lambda rng, n: np.round(rng.lognormal(math.log(40), 0.4, n)), 40),
        "exponential with 13% infinite, not rounded": (
            lambda rng, n: np.where((x := rng.exponential(10, n)) > 20.4, np.inf, x),
            10 * math.log(2),
        ),
    }
    options, targets = {"estimator": "median", "replicates": 199}, (0.5, 1, 3)
    rows = (
        [name, *(stops(*source, runs, half_width=d, **options) for d in targets)]
        for name, source in populations.items()
    )
    title = f"The median of whole numbers, with 199 replicates; {runs:,} runs a cell."
    print_table(title, ["half-width", *targets], rows)


def proportions():
    bands = {
        "0.001 to 0.03": [0.001, 0.003, 0.01, 0.02, 0.03],
        "0.04 to 0.25": np.arange(40, 251, 2) / 1000,
        "0.26 to 0.5": np.arange(26, 51) / 100,
    }

    def row(level, side, band):
        found = np.array([Stops.of(d, level, side).summary() for d in bands[band]])
        costs = (f"{cost:.2f}" if cost else "-" for cost in found[:, 1:].max(axis=0))
        return [f"{level:.0%}", side, band, f"{found[:, 0].min():.4f}", *costs]

    settings = [(0.95, "both"), (0.95, "upper"), (0.8, "both"), (0.9, "both"), (0.99, "both")]
    print_table(
        "A proportion, computed exactly: the worst over the shares and the half-widths.",
        ["level", "side", "d", "coverage", "cost, d ≤ r/2", "cost, d ≤ r", "n·d, d ≥ 5r"],
        (row(*setting, band) for setting in settings for band in bands),
    )


if __name__ == "__main__":
    print("Each cell is the coverage of a 95% interval and, in brackets, the mean final size.")
    run_studies(
        defaults,
        critical,
        thesis,
        procedures,
        others,
        skewed,
        live,
        slow_runs,
        medians,
        proportions,
    )
