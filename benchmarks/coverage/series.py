"""Coverage of the series kind: ``python -m benchmarks.coverage.series [PART...] [--runs N]``."""

import argparse

import numpy as np

from benchmarks.tables import header, row
from studies.series_models import AR1, MM1, Cycle, Lognormal, Pareto, RareEvents, Sticky
from studies.series_sources import SOUND, UNITS, shares
from studies.series_trials import (
    Outcomes,
    at_count,
    beside_exact,
    generators,
    replications,
    report_of,
    watched,
)

NORMAL, QUEUE = AR1(0), MM1()

# The coverage printed by Su et al. for OB-I and then OB-II, at batch fractions 0.1 and 0.25.
PAPER = {
    (3, NORMAL, "cvar:0.7"): {
        100: (0.402, 0.947, 0.397, 0.935),
        500: (0.954, 0.950, 0.944, 0.935),
        1000: (0.952, 0.951, 0.944, 0.938),
        2000: (0.952, 0.951, 0.945, 0.936),
        3000: (0.950, 0.950, 0.944, 0.937),
        5000: (0.952, 0.954, 0.943, 0.936),
    },
    (4, NORMAL, "cvar:0.9"): {
        100: (0.000, 0.444, 0.000, 0.437),
        500: (0.755, 0.949, 0.744, 0.932),
        1000: (0.953, 0.950, 0.944, 0.937),
        2000: (0.952, 0.950, 0.945, 0.935),
        3000: (0.951, 0.948, 0.944, 0.936),
        5000: (0.952, 0.952, 0.943, 0.935),
    },
    (5, NORMAL, "cvar:0.95"): {
        100: (None, 0.082, None, 0.080),
        500: (0.096, 0.915, 0.094, 0.899),
        1000: (0.725, 0.948, 0.715, 0.936),
        2000: (0.953, 0.951, 0.943, 0.935),
        3000: (0.952, 0.948, 0.943, 0.934),
        5000: (0.953, 0.952, 0.943, 0.934),
    },
    (6, AR1(0.5), "ar:1"): {
        100: (0.931, 0.932, 0.420, 0.833),
        500: (0.947, 0.944, 0.821, 0.908),
        1000: (0.949, 0.946, 0.883, 0.924),
        5000: (0.951, 0.948, 0.933, 0.931),
        10000: (0.947, 0.950, 0.935, 0.936),
    },
    (7, AR1(0.9), "ar:1"): {
        100: (0.745, 0.799, None, 0.332),
        500: (0.901, 0.912, 0.260, 0.780),
        1000: (0.929, 0.934, 0.546, 0.859),
        5000: (0.942, 0.945, 0.861, 0.919),
        10000: (0.945, 0.946, 0.900, 0.923),
    },
}


def table(title, *columns):
    header(*columns, title=title)


def summary(found):
    """Return the coverage, the mean half-width, the share that is ok, and its coverage."""
    return (
        f"{found.covered.mean():.3f}",
        f"{np.nanmean(found.half_width):.3g}",
        f"{found.ok.mean():.3f}",
        f"{found.covered[found.ok].mean():.3f}" if found.ok.sum() >= 30 else "-",
    )


SUMMARY = ("coverage", "half-width", "share `ok`", "coverage if `ok`")


def fixed(runs):
    table("At a fixed count", "process", "statistic", "n", *SUMMARY)
    for model, stat, n in [
        (AR1(0.9), "mean", 1000),
        (AR1(0.99), "mean", 5000),
        (QUEUE, "mean", 5000),
        (QUEUE, "mean", 50_000),
        (QUEUE, "quantile:0.95", 50_000),
        (QUEUE, "cvar:0.95", 20_000),
        (QUEUE, "variance", 20_000),
        (QUEUE, "exceed:10", 10_000),
        (NORMAL, "mean", 100),
        (NORMAL, "quantile:0.99", 5000),
        (AR1(-0.9), "mean", 1000),
        (Lognormal(0.9), "mean", 5000),
        (Lognormal(0.9), "quantile:0.9", 5000),
        (Sticky(0.9), "mean", 2000),
        (RareEvents(0.01), "mean", 2000),
    ]:
        row(model.name, stat, f"{n:,}", *summary(at_count(model, n, runs, stat)))


def tails(runs):
    """The constants for tails were chosen on other loads and holding times."""
    stats = ["quantile:0.95", "cvar:0.9", "variance"]
    table("Tails in short runs: share `ok`, and their coverage", "process", "n", *stats)
    for model, counts in [(MM1(0.7), (2000, 6000, 20_000)), (Sticky(0.95), (4000, 12_000, 40_000))]:
        for n in counts:
            found = (summary(at_count(model, n, runs, stat))[2:] for stat in stats)
            row(model.name, f"{n:,}", *map(", ".join, found))


def corrections(runs):
    table("Methods and corrections", "process", "n", "options", *SUMMARY[:3])
    for model, n in [(AR1(0.99), 5000), (QUEUE, 5000)]:
        for flags, options in {
            "--batch-fraction 0.1": {"batch_fraction": 0.1},
            "--no-skew-correction": {"skew_correction": False},
            "--method ob2": {"method": "ob2"},
            "--method ob3 --batches 21": {"method": "ob3", "batches": 21},
            "--method subsampling": {"method": "subsampling"},
            "--batch-fraction 0": {"batch_fraction": 0},
        }.items():
            found = at_count(model, n, runs, **options)
            row(model.name, f"{n:,}", f"`{flags}`", *summary(found)[:3])


def anytime(runs):
    options = {"anytime": True, "anytime_n": 10_000}
    columns = ("runs that ever miss", "have bounds at n = 1,000", "width over the fixed at 10,000")
    table("`--anytime`, read at every look up to n = 100,000", "process", *columns)
    for model in (NORMAL, AR1(0.9), MM1(0.5), QUEUE):
        missed, _ = watched(model, 100_000, runs // 2, **options)
        early, wide = (at_count(model, n, runs // 10, **options) for n in (1000, 10_000))
        ratios = wide.half_width / at_count(model, 10_000, runs // 10).half_width
        bounded = np.isfinite(early.half_width)
        row(
            model.name,
            f"{missed.mean():.3f}",
            f"{bounded.mean():.2f}",
            f"{np.nanmedian(ratios):.2f}",
        )


def long_runs(runs):
    columns = ("coverage", "half-width over z·σ/√n", "error of log effective size")
    table("AR(1) 0.9 in long runs", "n", *columns)
    for n in (20_000, 200_000):
        model = AR1(0.9)
        found = [
            report_of(model.sample(rng, n)).intervals[0] for rng in generators(runs, "long", n)
        ]
        outcomes = Outcomes.of(found, 0, [n] * runs)
        ratio = outcomes.half_width.mean() / (1.96 * np.sqrt(model.long_run_variance / n))
        errors = np.log([item.details["effective_size"] * 19 / n for item in found])
        row(
            f"{n:,}",
            f"{outcomes.covered.mean():.3f}",
            f"{ratio:.3f}",
            f"{np.sqrt(np.mean(errors**2)):.3f}",
        )


def patterns(runs):
    codes = ("sources-flattened", "source-stuck", "rare-events")

    def shares(name, n, make):
        found = [report_of(make(rng)).intervals[0].codes for rng in generators(runs, name, n)]
        row(name, f"{n:,}", *(f"{np.mean([code in own for own in found]):.3f}" for code in codes))

    def flattened(rng):
        return np.column_stack([AR1(0.98).sample(rng, 100) for _ in range(32)]).ravel()

    def frozen(rng):
        return AR1(0.5).sample(rng, 1500)[np.minimum(np.arange(3000), 1499)]

    table("Share of runs with each note", "process", "n", "flattened", "stuck", "rare events")
    shares("32 walkers, AR(1) 0.98, flattened", 3200, flattened)
    shares("AR(1) 0.5, frozen for its last half", 3000, frozen)
    shares(
        "two values among zeros",
        3000,
        lambda rng: rng.permutation(np.arange(3000) < 2) * rng.exponential(size=3000),
    )
    for model, n in [
        *((AR1(0), 150), (AR1(0.9), 3000), (AR1(-0.9), 3000), (Cycle(20, 0.95), 3000)),
        *(
            (MM1(0.1), 1000),
            (MM1(0.5), 1000),
            (QUEUE, 20_000),
            (Sticky(0.9), 500),
            (Sticky(0.98), 5000),
        ),
        *((Lognormal(0.9), 1000), (Pareto(3.5), 1000), (RareEvents(0.01), 3000)),
    ]:
        shares(model.name, n, lambda rng, model=model, n=n: model.sample(rng, n))
    decisions = [report_of(flattened(rng), half_width=1).decision for rng in generators(runs // 5)]
    stops = sum(decision.final for decision in decisions)
    print(f"\nFlattened walkers that stop at ± 1: {stops} of {len(decisions)}")


def warmup(runs):
    table("M/M/1 replications that start empty", "sources", "length", "`--warmup`", *SUMMARY)
    for sources, length in [(1, 50_000), (200, 500)]:
        for choice in (0, "auto"):
            found = replications(QUEUE, sources, length, runs, warmup=choice)
            row(sources, f"{length:,}", choice, *summary(found))


def paper(runs):
    settings = [(method, fraction) for method in ("ob1", "ob2") for fraction in (0.1, 0.25)]
    names = [f"{method} {fraction}" for method, fraction in settings]
    table("Beside the paper (in brackets)", "table", "process", "statistic", "n", *names)
    for (number, model, stat), printed in PAPER.items():
        for n, figures in printed.items():
            cells = []
            for (method, fraction), figure in zip(settings, figures, strict=True):
                options = {"method": method, "batch_fraction": fraction, "skew_correction": False}
                coverage = at_count(model, n, runs, stat, **options).covered.mean()
                cells.append(f"{coverage:.3f} ({'-' if figure is None else f'{figure:.3f}'})")
            row(number, model.name, stat, f"{n:,}", *cells)


def summaries(runs):
    def errors(found, exact):
        gaps = found.half_width - exact.half_width, found.estimate - exact.estimate
        width, estimate = np.abs(gaps) / exact.half_width
        return width * (exact.status == "ok"), width, estimate

    stats = ["mean", "quantile:0.5", "quantile:0.99", "quantile:0.999", "cvar:0.99"]
    table(
        "Blocks against all values: the worst `ok` half-width, any, and estimate",
        "n",
        "runs",
        *stats,
    )
    for n, count in [(140_000, runs // 40), (1_100_000, runs // 200), (10_000_000, 1)]:
        found = []
        for model, digits in [(NORMAL, None), (AR1(0.99), 3), (QUEUE, None), (QUEUE, 2)]:
            for rng in generators(max(1, count), "summary", model.name, digits, n):
                values = model.sample(rng, n)
                pairs = beside_exact(values.round(digits) if digits else values, stats)
                found.append([errors(*pair) for pair in pairs])
        worst = np.max(found, axis=0)
        row(f"{n:,}", len(found), *(", ".join(map("{:.1%}".format, x)) for x in worst))


def units(runs):
    table("Sources that are the sample, and sound ones", "sources", "names `--unit`", "`ok`, wrong")
    for name in UNITS | SOUND:
        found = shares(name, runs if name in UNITS else 2 * runs)
        row(name, f"{found.names_unit:.3f}", f"{found.ok_and_wrong:.3f}")


PARTS = [fixed, tails, long_runs, patterns, units, corrections, anytime, warmup, paper, summaries]


def main():
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; use {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name](arguments.runs)


if __name__ == "__main__":
    main()
