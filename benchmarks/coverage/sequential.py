"""Coverage and final sizes of the sequential kind, beside the tables of Hlávka's thesis.

Run: python -m benchmarks.coverage.sequential [thesis|defaults|critical|procedures|others]...
"""

import sys

from benchmarks.tables import print_table
from studies.sequential_models import half_width_for, location_runs, marked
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
                        row.append(f"{gap:+.1%}" if abs(gap) <= 0.05 else f"**{gap:+.1%}**")
                yield row

    title = "Ours / the thesis's; 2,000 runs a cell for normal points and 300 for a bootstrap."
    print_table(title, ["table", "d", "normal", "size gap", *CRITICAL[1:]], rows())


def at_size(population, estimator, size, runs, **options):
    d = half_width_for(size, population, estimator)
    return marked(location_runs(population, runs, half_width=d, estimator=estimator, **options))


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
    choices = {name: {"critical": name, "allowance": False} for name in CRITICAL}
    settings = [
        (f"{population}, {name}", population, "mean", options)
        for population in ("normal", "contaminated")
        for name, options in choices.items()
    ]
    by_size("The mean by critical point, with no allowance", settings, [45, 100], 2000)


def procedures():
    names = ("stein", "two-stage", "chow-robbins", "bootstrap", "jureckova-sen")
    settings = [(name, "normal", "mean", {"procedure": name}) for name in names]
    settings.append(("three-stage, sigma floor 0.5", "normal", "mean", {"sigma_floor": 0.5}))
    settings += [
        (f"jureckova-sen, {estimator}, Cauchy", "Cauchy", estimator, {"procedure": "jureckova-sen"})
        for estimator in ("huber", "median")
    ]
    by_size("The other procedures, for a normal mean unless stated", settings, [45, 200], 1000)


def others():
    pairs = [("normal", "huber"), ("normal", "median"), ("Cauchy", "median")]
    pairs += [(name, "mean") for name in ("10% at 5 sd", "exponential", "lognormal")]
    settings = [(", ".join(pair), *pair, {}) for pair in pairs]
    by_size("Other estimators and harder data", settings, [45, 200], 1000)
    sizes = [45, 200]

    def relative(size, centre):
        share = half_width_for(size, "normal") / centre
        return marked(location_runs("normal", 1000, centre=centre, relative=share))

    rows = ([f"mean {mean}", *(relative(size, mean) for size in sizes)] for mean in (10, 1))
    title = "A relative target, on normal data with sd 1; 1,000 runs a cell."
    print_table(title, ["ideal size", *map(str, sizes)], rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (defaults, critical, thesis, procedures, others)}
    print("Each cell is the coverage of a 95% interval and, in brackets, the mean final size.")
    for name in sys.argv[1:] or studies:
        studies[name]()
