"""Error rates and costs of the arms kind: python -m benchmarks.coverage.arms [STUDY...]."""

from itertools import product

import numpy as np
from scipy.signal import lfilter

from benchmarks.tables import header, row, run_studies
from streamci import Arms
from studies import arms_models as models

RUNS = 200
MOST = 100_000
SPLITS = {"2 arms": [1, 1], "5 arms": [1] * 5, "90/10": [9, 1]}
IDENTICAL = [*product(("conversions", "revenue"), SPLITS), ("wild revenue", "90/10")]

# One arm leads by just the tolerance, and any other choice counts as wrong: the hardest case.
SELECTIONS = [
    ("normal", 10, 0.0, 0.25, 0.0, 300),
    ("normal", 10, 0.0, 0.25, 0.8, 300),
    ("conversions", 2, 0.02, 0.005, 0.0, 300),
    ("conversions", 5, 0.02, 0.005, 0.0, 300),
    ("revenue", 5, 1.0, 0.5, 0.0, 200),
    ("revenue", 2, 1.0, -0.5, 0.0, 200),
]


def identical(cases=IDENTICAL):
    header("data", "split", "some arm was given a sign", title="Identical arms")
    for noise, split in cases:
        rng, shares = np.random.default_rng([1, IDENTICAL.index((noise, split))]), SPLITS[split]
        means = [models.NOISES[noise].mean] * len(shares)
        runs = [models.sign_run(rng, noise, means, shares, MOST)[1] for _ in range(RUNS)]
        row(noise, split, f"{np.mean(runs):.3f}")


def power():
    header("stopped with the right sign", "median n", title="A difference of 0.1 sd")
    rng = np.random.default_rng(2)
    stops = [models.sign_run(rng, "normal", [0, 0.1], [1, 1], MOST)[0] for _ in range(2 * RUNS)]
    right = [stop.action == "stop" and stop.intervals[-1].low > 0 for stop in stops]
    row(f"{np.mean(right):.3f}", f"{np.median([stop.n for stop in stops]):,.0f}")


def watched():
    header("data", "split", "some interval ever missed", "all `ok` at the end", title="40 readings")
    cases = [("normal", "2 arms"), ("revenue", "90/10"), ("wild revenue", "90/10")]
    for number, (noise, split) in enumerate(cases):
        rng, shares = np.random.default_rng([3, number]), SPLITS[split]
        runs = [models.watched_run(rng, noise, shares, MOST) for _ in range(RUNS)]
        missed, fine = np.mean([(missed, _is_ok(report)) for missed, report in runs], axis=0)
        row(noise, split, f"{missed:.3f}", f"{fine:.3f}")


def flags(size=5000):
    def columns(rng, correlation=0.0, shares=(0.5, 0.5), burst=1):
        arm = (rng.random(size // burst) < np.repeat(shares, size // burst // 2)).repeat(burst)
        return {"arm": 1 * arm, "value": lfilter([1], [1, -correlation], rng.normal(size=size))}

    header("data", "flagged", title=f"Checks at n = {size:,}")
    for name, options in {
        "independent, in a fixed split": {},
        "the same, in bursts of 50": {"burst": 50},
        "AR(1) 0.3": {"correlation": 0.3},
        "a split that goes from 50/50 to 60/40": {"shares": (0.5, 0.4)},
    }.items():
        rng, flagged = np.random.default_rng(4), []
        for _ in range(1000):
            test = Arms(arms=[0, 1])
            test.update_many(**columns(rng, **options))
            flagged.append(not _is_ok(test.report()))
        row(name, f"{np.mean(flagged):.3f}")


def _is_ok(report):
    return all(item.status == "ok" for item in report.intervals)


class _Simulator:
    """The model that sim-tools asks for values. An arm's n-th is from the n-th of ``rounds``."""

    def __init__(self, rng, noise, means, correlation):
        self._more = lambda: models.rounds(rng, noise, means, 500, correlation).tolist()
        self._rounds, self.counts = [], [0] * len(means)

    def register_observer(self, observer):
        self._observer = observer

    def simulate(self, arm):
        if self.counts[arm] == len(self._rounds):
            self._rounds += self._more()
        self._observer.feedback(self, arm, self._rounds[self.counts[arm]][arm])
        self.counts[arm] += 1


def _kn_run(rng, noise, means, tolerance, correlation, best):
    from sim_tools.ovs.indifference_zone import KN

    model = _Simulator(rng, noise, means, correlation)
    return KN(model, len(means), tolerance, n_0=20, obj=best).solve()[0], sum(model.counts)


def _selections(case, trial):
    """Return the share of right choices and the mean count. The best arm takes every place."""
    noise, arms, usual, lead, correlation, count = case
    rng, runs = np.random.default_rng([5, SELECTIONS.index(case)]), []
    for run in range(count):
        means, way = usual + lead * (np.arange(arms) == run % arms), "max" if lead > 0 else "min"
        chosen, n = trial(rng, noise, means, abs(lead), correlation, way)
        runs.append((chosen == run % arms, n))
    right, n = np.mean(runs, axis=0)
    return f"{right:.3f}", f"{n:,.0f}"


def best():
    columns = ("correlation", "runs", "right", "mean n", "KN: right", "KN: mean n")
    header("data", "arms", "means", *columns, title="The best of k")
    for case in SELECTIONS:
        noise, arms, usual, lead, *rest = case
        cells = (*_selections(case, models.best_run), *_selections(case, _kn_run))
        row(noise, arms, f"{usual + lead:g} against {usual:g}", *rest, *cells)


if __name__ == "__main__":
    run_studies(identical, power, watched, flags, best)
