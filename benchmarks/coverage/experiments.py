"""Experiments as they are run in practice: python -m benchmarks.coverage.experiments [STUDY...]."""

import numpy as np

from benchmarks.tables import header, row, run_studies
from streamci import Arms, Sequential, Series
from studies import arms_models
from studies import experiments as data
from studies.experiments import GAP, decided, is_flagged, reported

RUNS = 300


def _runs(seed, trial, runs=RUNS):
    rng = np.random.default_rng(seed)
    return [trial(rng) for _ in range(runs)]


def _share(outcomes):
    return f"{np.mean(list(outcomes)):.3f}"


def _stops(decisions):
    """Return the share that stopped, and their median count."""
    counts = [x.n for x in decisions if x.action == "stop"]
    return f"{len(counts) / len(decisions):.3f}", f"{np.median(counts):,.0f}" if counts else ""


def _signs(seed, draw):
    """Return the columns of a row of reports at the end of runs with ``stop_on_sign``."""
    reports = _runs(seed, lambda rng: reported(draw(rng), stop_on_sign=True))
    flagged = _share(report[GAP].status == "unreliable" for report in reports)
    return *_stops([report.decision for report in reports]), flagged


SIGNS = "stopped with a sign", "median n", "difference `unreliable` at the end"


def canaries():
    header("arms", *SIGNS, title="Under a load that wanders")
    cases = {
        "10% slower, at random": lambda rng: data.canary(rng, 1.1),
        "equal, at random": data.canary,
        "equal, at random, 90/10": lambda rng: data.canary(rng, share=0.1),
        "equal, in blocks of 10": lambda rng: data.canary(rng, block=10),
        "equal, in blocks of 500": lambda rng: data.canary(rng, block=500),
        "equal, in turns, each its own AR(1) 0.9": lambda rng: data.apart(rng, 0.9),
        "equal, in turns, each its own AR(1) 0.5": lambda rng: data.apart(rng, 0.5),
    }
    for number, (name, draw) in enumerate(cases.items()):
        row(name, *_signs([1, number], draw))


def lost_rows():
    header("rows lost", "options", *SIGNS, "note on the counts", title="Equal arms, lost rows")
    for number, (lost, split) in enumerate([(0.15, ()), (0.15, (1, 1)), (0, ()), (0, (1, 1))]):
        reports = _runs(
            [2, number],
            lambda rng, lost=lost, split=split: reported(
                data.lossy(rng, lost), stop_on_sign=True, split=split
            ),
            200,
        )
        row(
            f"{lost:.0%}",
            "`--split 50,50`" * bool(split),
            *_stops([report.decision for report in reports]),
            _share(report[GAP].status == "unreliable" for report in reports),
            _share("counts-unequal" in report.codes for report in reports),
        )


def sorted_questions(runs=500):
    header("order", "false winner", "false winner without a doubt", title="Questions by subject")
    orders = {"sorted": lambda columns, _: columns, "`--shuffle`": data.in_random_order}
    for name, order in orders.items():
        rng = np.random.default_rng(3)
        reports = [reported(order(data.questions(rng), x), stop_on_sign=True) for x in range(runs)]
        stops = [report.decision.action == "stop" for report in reports]
        bare = (is_stop and not x.doubt for is_stop, x in zip(stops, reports, strict=True))
        row(name, _share(stops), _share(bare))


def pairs(runs=500):
    header("data", "flagged", title="Pairs")
    far = _runs(4, lambda rng: is_flagged(reported(data.far_pairs(rng))), 50)
    row("30,000 opposite pairs, one arm after the other", _share(far))
    for is_named in (True, False):
        for rounds in (20, 50, 200, 1000):
            rng = np.random.default_rng([5, rounds, is_named])
            tables = (data.common_numbers(rng, rounds, is_named) for _ in range(runs))
            name = f"12 arms on common random numbers, {rounds:,} rounds"
            flagged = _share(is_flagged(reported(table)) for table in tables)
            row(name + ", no `pair`" * (not is_named), flagged)


def covariates(n=5000):
    columns = "width at the end", "false signs with it", "and without"
    header("values", *columns, title=f"A covariate with correlation 0.8, to n = {n:,}")
    for is_skewed in (False, True):
        rng, found = np.random.default_rng([6, is_skewed]), []
        for _ in range(RUNS):
            table = data.with_history(rng, n, is_skewed=is_skewed)
            adjusted = reported(table, covariate="before", stop_on_sign=True)
            plain = reported({x: table[x] for x in ("arm", "value")}, stop_on_sign=True)
            width = adjusted[GAP].half_width / plain[GAP].half_width
            found.append((width, adjusted.decision.final, plain.decision.final))
        row("lognormal" if is_skewed else "normal", *(f"{x:.3f}" for x in np.mean(found, axis=0)))


def quantiles(n=20_000):
    claim = "ratio of quantile:0.95 < 1"
    header("arms", "passes", "failures", "median n of a failure", title=f"`{claim}`")
    cases = {
        "equal": lambda rng: data.latencies(rng, n),
        "equal, 90/10": lambda rng: data.latencies(rng, n, share=0.1),
        "equal, rounded to 10": lambda rng: data.latencies(rng, n, step=10),
        "equal, under a load that wanders": data.canary,
        "20% slower": lambda rng: data.latencies(rng, n, 1.2),
    }
    for number, (name, draw) in enumerate(cases.items()):
        rng, options = np.random.default_rng([7, number]), {"stats": "quantile:0.95"}
        found = [decided(draw(rng), require=claim, **options) for _ in range(200)]
        failures = [x for x in found if x.verdict == "fail"]
        shares = (_share(x.verdict == verdict for x in found) for verdict in ("pass", "fail"))
        row(name, *shares, _stops(failures)[1] if len(failures) > 100 else "")


def doubts(n=20_000, runs=500):
    header("healthy data", "stops", "later put in doubt", title=f"Read on to n = {n:,}")
    turns = np.arange(n) % 2
    cases = {
        "`sequential --half-width 0.1`": (Sequential, {"half_width": 0.1}, {}),
        "`series --half-width 0.1`": (Series, {"half_width": 0.1}, {}),
        "`sequential --require 'mean < 0.2'`": (Sequential, {"require": "mean < 0.2"}, {}),
        "`arms --stop-on-sign`, 0.2 σ apart": (Arms, {"stop_on_sign": True}, {"arm": turns}),
    }
    for number, (name, (kind, options, columns)) in enumerate(cases.items()):
        rng, reports = np.random.default_rng([8, number]), []
        for _ in range(runs):
            test = kind(**options)
            test.update_many(rng.normal(0.2 * columns.get("arm", 0), 1, n), **columns)
            reports.append(test.report())
        stops = _share(report.decision.final for report in reports)
        row(name, stops, _share(bool(report.doubt) for report in reports))


def _savvi(columns):
    """Return the count at which savvi's sequence for the arm's coefficient first leaves out 0.

    It is asked at counts that grow by 4%, as the looks of ``arms`` do.
    """
    from savvi.linear_regression import LinearRegression

    size, fields = len(columns["arm"]), [x for x in ("arm", "before") if x in columns]
    table = np.column_stack([columns["value"], np.ones(size), *(columns[x] for x in fields)])
    model, look = LinearRegression(0.05, 1 + len(fields)), 20
    for n, cells in enumerate(table, 1):
        model.update(cells)
        if n == look:
            with np.errstate(all="ignore"):
                low, high = model.calculate_conf_int()[1]
            if low > 0 or high < 0:
                return n
            look += max(n // 25, 2)
    return None


def peers(n=10_000, runs=200):
    """savvi has its default ``phi``, 1."""
    columns = "stopped", "median n"
    header("data", *columns, *(f"savvi: {x}" for x in columns), title=f"To n = {n:,}")

    def traffic(noise, means, shares=(1, 1)):
        return lambda rng: arms_models.traffic(rng, noise, means, shares, n)

    cases = {
        "normal, equal": traffic("normal", [0, 0]),
        "2% conversions, equal": traffic("conversions", [0.02, 0.02]),
        "revenue, equal, 90/10": traffic("revenue", [1, 1], (9, 1)),
        "normal, 0.5 σ apart": traffic("normal", [0, 0.5]),
        "normal, 0.1 σ apart": traffic("normal", [0, 0.1]),
        "the same with a covariate": lambda rng: data.with_history(rng, n, gap=0.1),
        "conversions, 2% and 4%": traffic("conversions", [0.02, 0.04]),
    }
    for number, (name, draw) in enumerate(cases.items()):
        tables = _runs([9, number], draw, runs)
        options = {"covariate": "before"} if "before" in tables[0] else {}
        ours = [decided(table, stop_on_sign=True, **options) for table in tables]
        theirs = list(filter(None, map(_savvi, tables)))
        median = f"{np.median(theirs):,.0f}" if theirs else ""
        row(name, *_stops(ours), f"{len(theirs) / runs:.3f}", median)


if __name__ == "__main__":
    run_studies(canaries, lost_rows, sorted_questions, pairs, covariates, quantiles, doubts, peers)
