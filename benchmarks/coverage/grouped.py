"""Coverage of the grouped kind: python -m benchmarks.coverage.grouped [STUDY...]."""

import numpy as np

from benchmarks.tables import header, row, run_studies
from streamci import Grouped
from studies import grouped_models as models

RUNS = 4000
STOP_RUNS = 2000

# Table 1 of Einmahl and He, in percent, for γ = 1 to 4.
PRINTED = {
    ("twin", "I"): (94.9, 95.2, 94.6, 94.7),
    ("twin", "II"): (94.8, 94.7, 93.6, 93.0),
    ("twin", "III"): (95.0, 94.6, 94.6, 94.7),
    ("triangular", "I"): (95.0, 95.0, 94.6, 94.8),
    ("triangular", "II"): (94.8, 94.9, 95.2, 94.8),
    ("triangular", "III"): (94.8, 95.0, 94.8, 94.8),
}


def covers(interval, truth):
    return interval.half_width is not None and interval.low <= truth <= interval.high


def paper():
    header("groups", "model", "γ", "paper", "measured", "iid interval", "width over iid")
    for number, ((design, name), printed) in enumerate(PRINTED.items()):
        group = models.DESIGNS[design]
        for gamma, expected in enumerate(printed, 1):
            model = models.paper_model(name, gamma, group.max() + 1)
            rng = np.random.default_rng([1, number, gamma])
            truth, intervals = models.fixed_runs(model, group, RUNS, rng, sizes="fixed")
            found = 100 * np.mean([covers(item, truth) for item in intervals])
            low, high = np.array(
                [(i.details["iid_low"], i.details["iid_high"]) for i in intervals]
            ).T
            iid = 100 * np.mean((low <= truth) & (truth <= high))
            width = np.mean([2 * item.half_width for item in intervals]) / np.mean(high - low)
            row(design, name, gamma, expected, f"{found:.1f}", f"{iid:.1f}", f"{width:.2f}")


def stop():
    rows = np.arange(200_000)
    hosts = models.lognormal(np.geomspace(20, 200, 20), 0.5)
    same = models.normal(np.zeros(4))
    twins = models.normal(np.tile(np.linspace(0, 6, 10), 500))
    two = models.exponential(np.array([1.0, 10.0]))
    settings = [
        ("20 lognormal hosts", hosts, rows % 20, 0.5, "relative", (0.3, 0.1, 0.05)),
        ("20 lognormal hosts", hosts, rows % 20, 0.95, "relative", (0.3, 0.1)),
        ("20 lognormal hosts", hosts, rows % 20, 0.99, "relative", (0.2,)),
        ("4 equal normal groups", same, rows % 4, 0.5, "half_width", (0.3, 0.15)),
        ("normal pairs", twins, rows[:10_000] // 2, 0.5, "half_width", (0.5, 0.2)),
        ("2 exponential groups", two, rows % 2, 0.9, "relative", (0.3, 0.15)),
    ]
    header("data", "quantile", "target", "mean n", "coverage")
    for number, (name, model, group, probability, kind, amounts) in enumerate(settings):
        for at, amount in enumerate(amounts):
            rng = np.random.default_rng([2, number, at])
            runs = [
                models.stopped_run(model, group, probability, rng, **{kind: amount})
                for _ in range(STOP_RUNS)
            ]
            coverage, n = np.mean(runs, axis=0)
            target = f"{amount:.0%}" if kind == "relative" else f"± {amount}"
            row(name, probability, target, f"{n:,.0f}", f"{coverage:.3f}")


def small():
    hosts = models.lognormal(np.geomspace(20, 200, 20), 0.5)
    singles = models.normal(np.linspace(0, 6, 400))
    header("data", "quantile", "n", "share `ok`", "coverage of those")

    def summarise(name, probability, n, truth, intervals):
        hits = [covers(item, truth) for item in intervals if item.status == "ok"]
        row(
            name, probability, n, f"{len(hits) / RUNS:.2f}", f"{np.mean(hits):.3f}" if hits else "-"
        )

    for name, model, group, probability in [
        ("20 lognormal hosts", hosts, np.arange(60) % 20, 0.5),
        ("20 lognormal hosts", hosts, np.arange(160) % 20, 0.95),
        ("20 lognormal hosts", hosts, np.arange(800) % 20, 0.99),
        ("groups of one", singles, np.arange(400), 0.5),
    ]:
        rng = np.random.default_rng([3, len(group)])
        truth, intervals = models.fixed_runs(model, group, RUNS, rng, probability)
        summarise(name, probability, len(group), truth, intervals)

    # The hardest case for ties: the true quantile is just below a value that many share.
    rng, group, intervals = np.random.default_rng(4), np.arange(2000) % 20, []
    timeout = hosts.quantile(0.951, group)
    for _ in range(RUNS):
        values = hosts.draw(rng, group)
        values[(timeout < values) & (values < 2 * timeout)] = timeout
        grouped = Grouped(stats="quantile:0.95")
        grouped.update_many(group=group, value=values)
        intervals.append(grouped.report().intervals[0])
    summarise(
        "the hosts, with ties at a timeout", 0.95, 2000, hosts.quantile(0.95, group), intervals
    )


def routing(runs=1000):
    hosts, rows = models.lognormal(np.geomspace(20, 200, 8), 0.15), np.arange(2000)
    uneven = np.array([8, 1, 1, 2, 2, 1, 1, 4]) / 20
    many = models.lognormal(np.geomspace(20, 200, 500), 0.15)
    settings = [
        ("8 hosts at random", hosts, lambda rng: rng.integers(8, size=2000), rows % 8),
        ("8 hosts at random, n = 200", hosts, lambda rng: rng.integers(8, size=200), rows % 8),
        (
            "8 hosts with uneven weights",
            hosts,
            lambda rng: rng.choice(8, 2000, p=uneven),
            np.repeat(range(8), (20 * uneven).round().astype(int)),
        ),
        ("500 hosts at random", many, lambda rng: rng.integers(500, size=2000), rows % 500),
        (
            "8 hosts, sessions of 5 requests on average",
            hosts,
            lambda rng: rng.integers(8, size=800).repeat(rng.geometric(0.2, 800))[:2000],
            rows % 8,
        ),
        ("8 hosts in turn", hosts, lambda rng: rows % 8, rows % 8),
        ("8 hosts, equal shares shuffled", hosts, lambda rng: rng.permutation(rows % 8), rows % 8),
    ]
    header("routing", "taken as random", "share `ok`", "coverage of those", "with `--sizes fixed`")
    for number, (name, model, route, traffic) in enumerate(settings):
        rng, truth = np.random.default_rng([5, number]), model.quantile(0.5, traffic)
        found = [fed(model, route(rng), rng).report().intervals[0] for _ in range(runs)]
        hits = [covers(item, truth) for item in found if item.status == "ok"]
        fixed = [item.details["fixed_low"] <= truth <= item.details["fixed_high"] for item in found]
        wide = np.mean([item.method == "random-sizes" for item in found])
        row(name, *(f"{x:.3f}" for x in (wide, len(hits) / runs, np.mean(hits), np.mean(fixed))))
    rng, truth = np.random.default_rng(6), hosts.quantile(0.5, rows % 8)
    stops = [fed(hosts, rng.integers(8, size=8000), rng, relative=0.1).decision for _ in range(400)]
    hits = [covers(stop.intervals[0], truth) for stop in stops if stop.final]
    row(
        "8 hosts at random, at a stop within 10%",
        "",
        f"{len(hits) / 400:.3f}",
        f"{np.mean(hits):.3f}",
        "",
    )


def fed(model, group, rng, rounded=False, **options):
    grouped, values = Grouped(**options), model.draw(rng, group)
    grouped.update_many(group=group, value=np.ceil(values) if rounded else values)
    return grouped


def whole(runs=400):
    """Latencies rounded up to whole ms. The hard cases have nearly half of them below a step."""
    group = np.arange(20_000) % 4
    header("share at most 20 ms", "stops within 20,000", "median n", "coverage of the stops")
    for number, share in enumerate((0.6, 0.53, 0.505, 0.5, 0.495)):
        model = models.lognormal(np.array([16.0, 18, 22, 25]), 0.2)
        model = models.lognormal(
            np.array([16.0, 18, 22, 25]) * 20 / model.quantile(share, group), 0.2
        )
        rng, truth = np.random.default_rng([7, number]), np.ceil(model.quantile(0.5, group) - 1e-6)
        found = [fed(model, group, rng, True, half_width=0.25).decision for _ in range(runs)]
        stops = [decision for decision in found if decision.final]
        right = sum(covers(stop.intervals[0], truth) for stop in stops)
        middle = f"{np.median([stop.n for stop in stops]):,.0f}" if stops else "-"
        row(share, f"{len(stops) / runs:.3f}", middle, f"{right} of {len(stops)}")


if __name__ == "__main__":
    run_studies(paper, stop, small, routing, whole)
