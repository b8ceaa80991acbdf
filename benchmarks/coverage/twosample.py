"""Coverage of two-sample: python -m benchmarks.coverage.twosample [STUDY...]."""

import numpy as np

from benchmarks.tables import header, row, run_studies
from streamci import TwoSample
from studies import twosample_models as models

PAPER_RUNS = 10_000

# The jackknife column of Table 1 of Steland and Chang, for N = 25, 50 and 75.
PRINTED = {
    "normal": (0.946, 0.951, 0.951),
    "t(5)": (0.949, 0.949, 0.949),
    "uniform": (0.946, 0.948, 0.948),
    "gamma(1.5)": (0.921, 0.933, 0.940),
    "gamma(2.5)": (0.930, 0.938, 0.942),
}
STOPS = [
    ("normal", "graybill-deal", "jackknife", 0.5),
    ("normal", "graybill-deal", "jackknife", 0.2),
    ("normal", "graybill-deal", "jackknife", 0.05),
    ("normal", "graybill-deal", "clt", 0.2),
    ("normal", "nair", "pooled", 0.2),
    ("uniform", "graybill-deal", "jackknife", 1.0),
    ("uniform", "chang", "bootstrap", 0.6),
    ("t(5)", "graybill-deal", "jackknife", 0.2),
    ("t(5)", "elfessi-pal", "delete-d", 0.2),
    ("exponential", "graybill-deal", "jackknife", 0.15),
    ("exponential", "kubokawa", "jackknife", 0.1),
    ("exponential", "difference", "paired", 0.3),
    ("exponential", "ratio", "jackknife", 0.03),
    ("lognormal", "graybill-deal", "jackknife", 0.15),
    ("lognormal", "difference", "jackknife", 0.4),
    ("5% events", "difference", "jackknife", 0.05),
    ("normal", models.median_gap, "bootstrap", 0.3),
]


def paper():
    header("model", "N", "paper", "`jackknife`", "`paired`")
    for number, (noise, printed) in enumerate(PRINTED.items()):
        for pairs, expected in zip((25, 50, 75), printed, strict=True):
            cells = []
            for variance in ("jackknife", "paired"):
                rng = np.random.default_rng([1, number, pairs])
                runs = (
                    models.fixed_run(rng, noise, pairs, variance=variance, skew_correction=False)
                    for _ in range(PAPER_RUNS)
                )
                found = np.mean([models.covers(interval) for interval in runs])
                cells.append(f"{found:.3f}")
            row(noise, pairs, f"{expected:.3f}", *cells)


def stop(most=600):
    header("data", "statistic", "variance", "target", "mean n", "coverage")
    for number, (noise, stat, variance, target) in enumerate(STOPS):
        rng = np.random.default_rng([2, number])
        options = {"stats": stat, "variance": variance, "half_width": target, "replicates": 200}
        count = most // 5 if callable(stat) else most
        runs = [models.stopped_run(rng, noise, seed=run, **options) for run in range(count)]
        coverage, n = np.mean(runs, axis=0)
        row(
            noise,
            getattr(stat, "__name__", stat),
            variance,
            f"± {target}",
            f"{n:,.0f}",
            f"{coverage:.3f}",
        )


def small():
    sizes = (5, 10, 15, 25)
    header("variance", *(f"N = {pairs}" for pairs in sizes))
    for variance in ("jackknife", "pooled", "paired", "delete-d", "clt", "bootstrap"):
        cells = []
        for pairs in sizes:
            rng = np.random.default_rng([3, pairs])
            options = {"variance": variance, "replicates": 200, "skew_correction": False}
            runs = [models.fixed_run(rng, "normal", pairs, seed=i, **options) for i in range(4000)]
            mark = "" if any(interval.status == "ok" for interval in runs) else " (u)"
            cells.append(f"{np.mean([models.covers(interval) for interval in runs]):.3f}{mark}")
        row(variance, *cells)


def fed(columns, **options):
    both = TwoSample(**{"stats": "difference", "samples": "0,1", **options})
    both.update_many(**columns)
    return both


def ok_cell(intervals, truth=0.0):
    """The share of the intervals that are ok and, in brackets, the coverage of those."""
    hits = [item.low <= truth <= item.high for item in intervals if item.status == "ok"]
    return f"{len(hits) / len(intervals):.2f}" + (f" ({np.mean(hits):.3f})" if hits else "")


def skewed(runs=1000):
    sizes = (500, 2000, 10_000)
    header("revenue", "lift", *(f"n = {n:,}" for n in sizes), "symmetric, n = 2,000", "at the stop")
    for number, name in enumerate(models.REVENUE):
        for lift in (1.0, 1.2):
            rng, cells, stops = np.random.default_rng([4, number, round(10 * lift)]), [], []
            truth = models.revenue(rng, name, 1, lift)[1]
            for n in sizes:
                found = [fed(models.revenue(rng, name, n, lift)[0]).report() for _ in range(runs)]
                cells.append(ok_cell([report.intervals[0] for report in found], truth))
                if n == 2000:
                    items = [report.intervals[0] for report in found]
                    errors = [item.details["standard_error"] or 0 for item in items]
                    plain = np.abs([item.estimate - truth for item in items]) < 1.96 * np.array(
                        errors
                    )
            for _ in range(runs // 5):
                both = TwoSample(
                    stats="difference", samples="0,1", half_width=2 * np.median(errors)
                )
                while not both.decision.final:
                    both.update_many(**models.revenue(rng, name, 5000, lift)[0])
                (item,) = both.decision.intervals
                stops.append(item.low <= truth <= item.high)
            row(name, lift, *cells, f"{plain.mean():.3f}", f"{np.mean(stops):.3f}")


def gaps(runs=1000):
    header("data", "`ok` (coverage of those)", "median half-width of those")

    def measure(label, make, **options):
        rng = np.random.default_rng(5)
        found = [fed(make(rng), **options).report().intervals[0] for _ in range(runs)]
        widths = [item.half_width for item in found if item.status == "ok"]
        row(label, ok_cell(found), f"{np.median(widths):.3g}" if widths else "-")

    for pairs in (30, 200):
        for missing, named in ((0, False), (1, False), (1, True)):

            def make(rng, pairs=pairs, missing=missing, named=named):
                columns = models.pairs_with_gaps(rng, pairs, missing)
                return columns if named else columns | {"pair": None}

            how = "`pair`" if named else "order"
            measure(f"{pairs} pairs by {how}, {missing} missing in each", make, variance="paired")

    def three(rng):
        return {"sample": rng.integers(3, size=300), "value": rng.normal(size=300)}

    measure("three labels", three, samples=None)
    measure("three labels, two of them chosen", three)


def clean(runs=2000):
    sizes = (25, 200)
    header("data", *(f"`{v}`, N = {n}" for v in ("jackknife", "paired") for n in sizes))
    for number, noise in enumerate(PRINTED):
        rng, cells = np.random.default_rng([6, number]), []
        for variance in ("jackknife", "paired"):
            for n in sizes:
                found = [models.fixed_run(rng, noise, n, variance=variance) for _ in range(runs)]
                cells.append(ok_cell(found, models.MEAN))
        row(noise, *cells)


if __name__ == "__main__":
    run_studies(paper, stop, small, skewed, gaps, clean)
