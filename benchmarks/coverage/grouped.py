"""Coverage of the grouped kind: python -m benchmarks.coverage.grouped [paper] [stop] [small]."""

import sys

import numpy as np

from benchmarks.tables import header, row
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
            truth, intervals = models.fixed_runs(model, group, RUNS, rng)
            found = 100 * np.mean([covers(item, truth) for item in intervals])
            low, high = np.array(
                [(i.details["iid_low"], i.details["iid_high"]) for i in intervals]
            ).T
            iid = 100 * np.mean((low <= truth) & (truth <= high))
            width = np.mean([2 * item.half_width for item in intervals]) / np.mean(high - low)
            mark = " (miss)" if abs(found - expected) > 1.5 else ""
            row(design, name, gamma, expected, f"{found:.1f}{mark}", f"{iid:.1f}", f"{width:.2f}")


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
            mark = " (miss)" if coverage < 0.935 else ""
            row(name, probability, target, f"{n:,.0f}", f"{coverage:.3f}{mark}")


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


if __name__ == "__main__":
    for study in (paper, stop, small):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
