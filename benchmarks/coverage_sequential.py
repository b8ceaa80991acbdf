"""Coverage and final sizes of the sequential kind, beside the tables of Hlávka's thesis.

Run: python -m benchmarks.coverage_sequential [thesis|defaults|critical|procedures|others]...
"""

import sys

from benchmarks.sequential_models import half_width_for, location_runs, marked
from benchmarks.tables import print_table

CRITICAL = ("normal", "standardized", "studentized")
# By table, population and least first stage, then by d: the mean size and coverage for CRITICAL.
THESIS = {
    ("5.1", "normal", 2): {
        0.5: [(15.71, 0.923), (18.86, 0.934), (23.94, 0.964)],
        0.3: [(39.95, 0.920), (48.65, 0.932), (55.88, 0.945)],
        0.1: [(392.74, 0.927), (485.46, 0.948), (490.42, 0.943)],
    },
    ("5.5", "Cauchy", 20): {
        0.5: [(45.39, 0.944), (51.95, 0.959), (49.68, 0.952)],
        0.3: [(126.54, 0.940), (134.34, 0.950), (133.66, 0.953)],
        0.1: [(1144.9, 0.955), (1060.2, 0.946), (1056.2, 0.948)],
    },
    ("5.8", "Laplace", 2): {
        0.5: [(22.29, 0.930), (25.00, 0.957), (34.22, 0.962)],
        0.3: [(58.76, 0.933), (61.18, 0.942), (68.81, 0.949)],
        0.1: [(555.31, 0.965), (504.81, 0.958), (505.49, 0.961)],
    },
    ("5.10", "contaminated", 2): {
        0.5: [(17.21, 0.925), (20.33, 0.950), (26.12, 0.957)],
        0.3: [(45.77, 0.905), (54.95, 0.916), (62.52, 0.934)],
        0.1: [(438.15, 0.924), (526.74, 0.945), (532.04, 0.944)],
    },
}
AS_THESIS = {"estimator": "huber", "scale": 1, "allowance": False}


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
