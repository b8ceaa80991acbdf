"""Coverage of weights, formulas and many variables: python -m benchmarks.coverage.tables [RUNS]."""

import sys

import numpy as np

from benchmarks.tables import print_table
from studies.series_tables import CASES, chains, outcomes, table_of
from studies.series_trials import covers, generators


def single_rows(runs):
    for name, n, half_width in zip(
        CASES, (50_000,) * 3 + (10_000,) * 3, (0.07, 0.4, 0.015, 0.05, 0.12, 0.15), strict=True
    ):
        fixed, stopped = outcomes(name, runs, max_n=n), outcomes(name, runs, half_width=half_width)
        shares = (f"{item.mean():.3f}" for item in (fixed.covered, fixed.ok, stopped.covered))
        yield name, f"{n:,}", *shares, half_width, f"{stopped.n.mean():,.0f}"


def many_rows(runs):
    def share(label, count, check):
        found = np.mean([check(rng) for rng in generators(count, label)])
        return label, count, f"{found:.3f}"

    def all_cover(intervals):
        return all(covers(item, 0) for item in intervals)

    def names_the_shifted(rng):
        values = chains(rng, 1000)
        values[3::4, 617] += 1
        first = table_of(values).intervals[0]
        return (first.name, first.status) == ("mean(v617)", "unreliable")

    for shared in (0.1, 0.7):
        yield share(
            f"`--joint`, 20 variables correlated {shared}: all covered",
            runs,
            lambda rng, shared=shared: all_cover(
                table_of(chains(rng, 20, shared=shared), joint=True).intervals
            ),
        )
    for phi in (0.5, 0.9):
        yield share(
            f"1,000 healthy variables, AR(1) {phi}: all `ok`",
            runs // 20,
            lambda rng, phi=phi: all(
                item.status == "ok" for item in table_of(chains(rng, 1000, phi=phi)).intervals
            ),
        )
    yield share(
        "one of them with a chain shifted by 1 sd: it leads the report",
        runs // 50,
        names_the_shifted,
    )
    stops = [
        table_of(chains(rng, 1000, draws=3000), ess=400).decision for rng in generators(runs // 200)
    ]
    label = "1,000 healthy variables, AR(1) 0.5, longer chains: `--ess 400` stops"
    rows = np.mean([decision.n for decision in stops])
    yield (
        label,
        len(stops),
        f"{np.mean([d.final for d in stops]):.3f}, at {rows:,.0f} rows on average",
    )


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    headers = (
        "case",
        "rows",
        "coverage",
        "share `ok`",
        "coverage at the stop",
        "its target",
        "its rows",
    )
    print_table(None, headers, single_rows(runs))
    print_table(None, ("four chains of 1,000 draws", "runs", "share"), many_rows(runs))
