"""Coverage and final sizes of the regression kind's ellipsoid.

Run: python -m benchmarks.coverage.regression
"""

from itertools import product

from benchmarks.tables import print_table
from studies.sequential_models import marked, radius_for, regression_runs

ERRORS = ("normal", "t(5)")


def cell(errors, coefficients, size, runs, **options):
    d = radius_for(size, errors, coefficients)
    return marked(regression_runs(errors, coefficients, runs, half_width=d, **options))


def defaults(sizes=(45, 100, 300), runs=2000):
    rows = (
        [errors, count, *(cell(errors, count, size, runs) for size in sizes)]
        for errors, count in product(ERRORS, (2, 5))
    )
    header = ["errors", "coefficients", *(f"ideal size {size}" for size in sizes)]
    print_table(f"The defaults; {runs:,} runs a cell.", header, rows)


def critical(size=100, runs=1000):
    names = ("chi-square", "standardized", "studentized")
    rows = (
        [
            errors,
            count,
            *(cell(errors, count, size, runs, critical=c, allowance=False) for c in names),
        ]
        for errors, count in product(ERRORS, (2, 5))
    )
    title = f"The thesis's rules (`--no-allowance`) at ideal size {size}; {runs:,} runs a cell."
    print_table(title, ["errors", "coefficients", *names], rows)


if __name__ == "__main__":
    print("Each cell is the coverage of a 95% ellipsoid and, in brackets, the mean final size.")
    defaults()
    critical()
