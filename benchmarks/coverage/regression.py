"""Coverage and final sizes of the regression kind.

Run: python -m benchmarks.coverage.regression [defaults|critical|unequal|cost|live]...
Engel's household budgets come with statsmodels, which is in the bench extra.
"""

from itertools import product

from statsmodels.datasets import engel

from benchmarks.tables import print_table, run_studies
from studies.sequential_models import live_cell, radius_for, regression_runs
from studies.sequential_regressions import MODELS, live_slopes, resampled, slope_runs

ERRORS = ("normal", "t(5)")


def cell(errors, coefficients, size, runs, **options):
    d = radius_for(size, errors, coefficients)
    return regression_runs(errors, coefficients, runs, half_width=d, **options)


def defaults(sizes=(45, 100, 300), runs=1000):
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


def models():
    budgets = engel.load_pandas().data
    found = resampled(budgets["income"].to_numpy(), budgets["foodexp"].to_numpy())
    return {**MODELS, "Engel's households, resampled": found}


def unequal(runs=400):
    columns = {
        "ideal size 100": (100, {}),
        "ideal size 800": (800, {}),
        "`--no-joint`, 300": (300, {"joint": False}),
    }

    def slope(model, size, options):
        targets = {"x1": model.target_for(size, options.get("joint", True))}
        return slope_runs(model, runs, targets=targets, replicates=199, **options)

    rows = (
        [name, *(slope(model, *column) for column in columns.values())]
        for name, model in models().items()
    )
    title = f"The slope under a target of its own, with 199 replicates; {runs:,} runs a cell."
    print_table(title, ["model", *columns], rows)


def cost(sizes=(45, 100, 300), runs=400):
    def cell(model, size):
        options = {"targets": {"x1": model.target_for(size)}, "replicates": 199}
        found = (slope_runs(model, runs, critical=c, **options) for c in ("wild", "studentized"))
        return " / ".join(f"{outcome.sizes.mean():.0f}" for outcome in found)

    clean = {name: model for name, model in MODELS.items() if name.startswith("equal")}
    rows = ([name, *(cell(model, size) for size in sizes)] for name, model in clean.items())
    title = f"The mean size, wild / studentized, with 199 replicates; {runs:,} runs a cell."
    print_table(title, ["model", *(f"ideal size {size}" for size in sizes)], rows)


def live(sizes=(30, 200, 2000), runs=1000):
    def cell(model, n):
        return live_cell(live_slopes(model, n, runs, joint=False), model.truth[1])

    title = (
        "The slope's own interval with no target: the coverage of those that are ok, and their"
        f" share; {runs:,} runs a cell."
    )
    rows = ([name, *(cell(model, n) for n in sizes)] for name, model in models().items())
    print_table(title, ["model", *(f"n = {n:,}" for n in sizes)], rows)


if __name__ == "__main__":
    print("Each cell is the coverage of a 95% region and, in brackets, the mean final size.")
    run_studies(defaults, critical, unequal, cost, live)
