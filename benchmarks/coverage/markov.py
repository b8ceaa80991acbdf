"""Coverage of the markov kind: ``python -m benchmarks.coverage.markov [STUDY...]``.

The studies are river, drift, models, stop, logs, ties and large.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.tables import print_table, run_studies
from streamci import Markov
from studies.markov_models import (
    clicks,
    gamble,
    grid,
    normal_noise,
    random_world,
    river_swim,
    shuffled,
)
from studies.markov_trials import Tally, fitted

SEED = 2026
SIZES = (100, 500, 1000)
METHODS = ("percentile", "pivot", "clt", "episodic")
# The first three columns of the 95% tables of Su, Banerjee and Klabjan for episodes of 50 steps:
# V at the first, a middle and the last state, for each of SIZES.
PAPER = {
    ("uniform", "percentile"): ((937, 958, 333), (950, 961, 892), (952, 954, 964)),
    ("uniform", "pivot"): ((948, 965, 635), (944, 980, 903), (947, 961, 924)),
    ("uniform", "clt"): ((929, 926, 371), (948, 957, 866), (949, 955, 937)),
    ("uniform", "episodic"): ((515, 539, 227), (910, 921, 842), (931, 933, 940)),
    ("optimal", "percentile"): ((667, 670, 501), (957, 953, 971), (938, 945, 960)),
    ("optimal", "pivot"): ((361, 555, 503), (468, 735, 831), (471, 801, 887)),
    ("optimal", "clt"): ((373, 521, 514), (489, 864, 895), (497, 885, 927)),
    ("optimal", "episodic"): ((434, 438, 225), (886, 893, 906), (905, 911, 923)),
}


def generator(*key):
    return np.random.default_rng([SEED, *key])


def river(runs=1000):
    world = river_swim()
    truth, options = (
        world.truth(),
        {"model": world.model(), "stats": ["V", "Q"], "tie_margin": False},
    )
    tallies = {(method, n): Tally(truth) for method in METHODS for n in SIZES}
    for n in SIZES:
        for run in range(runs):
            columns = world.log(generator(0, n, run), n)
            analysis = fitted(columns, seed=run, **options).analysis()
            for method in METHODS[:3]:
                tallies[method, n].add(analysis.intervals(0.95, method))
            episodic = fitted(columns, seed=run, method="episodic", **options)
            tallies["episodic", n].add(episodic.report().intervals)
    states = [f"V({state})" for state in range(6)]
    for policy in ("uniform", "optimal"):
        rows, names = [], [f"V[{policy}]({state})" for state in range(6)]
        for (method, n), tally in tallies.items():
            shares = [f"{tally.coverage(name):.3f}" for name in names]
            paper = ", ".join(f"{x / 1000:.3f}" for x in PAPER[policy, method][SIZES.index(n)])
            rows.append([method, n, *shares, paper, tally.width(names[0])])
        header = ["method", "n", *states, "paper: first, middle, last", "half-width of V(0)"]
        print_table(f"RiverSwim, {policy} policy, all intervals ({runs} runs)", header, rows)
    rows = [
        [policy, n, *(tallies["percentile", n].ok_cell(f"V[{policy}]({s})") for s in range(6))]
        for policy in ("uniform", "optimal")
        for n in SIZES
    ]
    print_table("RiverSwim, ok percentile intervals (their number)", ["policy", "n", *states], rows)
    header = ["method", "n", "cells with 100 ok", "lowest of them", "all ok intervals"]
    print_table("RiverSwim, ok intervals over all V and Q", header, [
        [method, n, *ok_summary(tally)] for (method, n), tally in tallies.items() if n > 100
    ])  # fmt: skip


def ok_summary(tally):
    counts = {name: tally.trusted(name) for name in tally.rows}
    cells = {name: hits / count for name, (count, hits) in counts.items() if count >= 100}
    lowest = min(cells, key=cells.get, default=None)
    count, hits = np.sum(list(counts.values()), axis=0)
    return [
        f"{len(cells)} of {len(counts)}",
        f"`{lowest}` {tally.ok_cell(lowest)}" if lowest else "-",
        f"{hits / count:.3f} ({count})" if count else "-",
    ]


def measured(label, world, make, names, runs, **options):
    """Rows of the coverage of ``names`` over the logs that ``make(run)`` returns."""
    truth = world.truth()
    truth["J[optimal]-J[uniform]"] = truth["J[optimal]"] - truth["J[uniform]"]
    tally = Tally(truth)
    for run in range(runs):
        tally.add(fitted(make(run), seed=run, stats=names, **options).report().intervals)
    return [
        [label, runs, f"`{x}`", f"{tally.coverage(x):.3f}", tally.ok_cell(x), tally.width(x)]
        for x in names
    ]


MEASURED = ["runs", "interval", "all", "ok (their number)", "half-width"]


def drift(runs=1000):
    world = river_swim()

    def sliding(progress):
        right = 0.5 + 0.48 * progress
        return np.tile([1 - right, right], (6, 1))

    def make(n, run):
        return world.log(generator(1, n, run), n, behaviour=sliding)

    rows, names = [], ["V[uniform](0)", "V[uniform](5)", "V[optimal](2)"]
    for n in (2000, 20_000):
        options = {"model": world.model(), "tie_margin": False}
        rows += measured(n, world, partial(make, n), names, runs, **options)
    print_table("A behaviour policy that drifts from 50% to 98% right", ["n", *MEASURED], rows)


def models(runs=300):
    both = ["J[uniform]", "J[optimal]"]
    settings = [
        ("RiverSwim, noisy rewards", river_swim(normal_noise), 3000, ["J[optimal]-J[uniform]"], 1),
        ("terminal states", gamble(), 2000, both, 1),
        ("rewards of 1% to 4%", clicks(), 1000, both, 1),
        ("20 states, 3 actions", random_world(20, 3), 10_000, both, 2),
        ("2 states, actions tied", random_world(2, 2, 2, spread=0), 10_000, both[1:], 1),
        ("20 states, actions tied", random_world(20, 3, spread=0), 10_000, both[1:], 10),
    ]
    rows = []
    for key, (label, world, n, names, fewer) in enumerate(settings):

        def make(run, key=key, world=world, n=n):
            return world.log(generator(2, key, run), n, 100, rewards=True)

        label = f"{label}, n = {n}"
        rows += measured(label, world, make, names, runs // fewer, discount=world.discount)
    print_table("Logged rewards, with only a discount given", ["model", *MEASURED], rows)


def stop(runs=150):
    swim, tied = river_swim(), random_world(2, 2, 2, spread=0)
    five = random_world(2, 5, 2, spread=0)
    settings = [
        ("RiverSwim", swim, "V[uniform](0)", {"half_width": 1.0}, 4000),
        ("RiverSwim", swim, "V[uniform](5)", {"half_width": 1.0}, 8000),
        ("RiverSwim", swim, "V[optimal](0)", {"half_width": 4.0}, 8000),
        ("RiverSwim", swim, "V[optimal](5)", {"relative": 0.1}, 8000),
        ("terminal states", gamble(), "J[optimal]", {"half_width": 0.05}, 8000),
        ("rewards of 1% to 4%", clicks(), "J[uniform]", {"half_width": 0.08}, 4000),
        ("2 states, actions tied", tied, "J[optimal]", {"half_width": 0.4}, 8000),
        ("2 states, 5 tied actions", five, "J[optimal]", {"half_width": 1.0}, 8000),
    ]
    rows = []
    for key, (label, world, name, target, step) in enumerate(settings):
        truth, logged = world.truth()[name], world is not swim
        options = {"discount": world.discount} if logged else {"model": world.model()}
        found = []
        for run in range(runs):
            chain, rng = Markov(stats=[name], seed=run, **options, **target), generator(3, key, run)
            while not chain.decision.final:
                columns = world.log(rng, step, rewards=logged)
                chain.update_many(**columns | {"episode": columns["episode"] + chain.n})
            (item,) = chain.decision.intervals
            allowed = target.get("half_width") or target["relative"] * abs(item.estimate)
            within = abs(item.estimate - truth) <= allowed
            found.append((item.low <= truth <= item.high, within, chain.decision.n))
        covered, within, mean = np.mean(found, axis=0)
        ((option, amount),) = target.items()
        shares = [f"{share:.3f}" for share in (covered, within)]
        rows.append([label, f"`{name}`", f"{option} {amount}", *shares, f"{mean:.0f}"])
    header = ["model", "interval", "target", "interval covers", "within the target", "mean n"]
    print_table(f"At the stop ({runs} runs)", header, rows)


def logs(runs=500):
    walk, swim = gamble(), river_swim()
    anywhere = replace(walk, starts=np.array([0.4, 0.3, 0.2, 0.1, 0, 0]))
    mixed = replace(random_world(10, 2, spread=3), discount=0.5, starts=np.full(10, 0.1))

    def whole(world):
        # A run that is cut off in mid-episode must be rare, for the buffer to hold whole episodes.
        return lambda rng: world.log(rng, 3000, 500, rewards=True)

    def vector(world, without=None, **how):
        return lambda rng: world.vector_log(rng, 300, **how) | ({without: None} if without else {})

    def done(rng):
        columns = swim.log(rng, 3000, rewards=True)
        return columns | {"done": np.arange(3000) % 50 == 49}

    def buffer(share):
        return lambda rng: shuffled(rng, whole(walk)(rng), share)

    settings = [
        ("a shuffled buffer", walk, buffer(1), {}),
        ("half of a shuffled buffer", walk, buffer(0.5), {}),
        ("the same, with `--start`", walk, buffer(0.5), {"starts": 0}),
        ("vectorised, with reset rows", walk, vector(walk), {}),
        ("the same, environments not named", walk, vector(walk, "episode"), {}),
        ("reset rows, a limit of 4 steps, random starts", anywhere, vector(anywhere, limit=4), {}),
        ("reset rows, only a time limit", swim, vector(swim, limit=30), {}),
        ("the start as the last `next_state`", walk, vector(walk, reset_rows=False), {}),
        ("the same, with a limit of 4", walk, vector(walk, limit=4, reset_rows=False), {}),
        ("`done` at a time limit", swim, done, {}),
        ("random starts", mixed, lambda rng: mixed.log(rng, 3000, rewards=True), {}),
        (
            "the same, with `--fixed-starts`",
            mixed,
            lambda rng: mixed.log(rng, 3000, rewards=True),
            {"fixed_starts": True},
        ),
        ("`--discount 1`", replace(anywhere, discount=1), whole(anywhere), {}),
    ]
    rows = []
    for key, (label, world, log, options) in enumerate(settings):

        def make(run, key=key, log=log):
            return log(generator(4, key, run))

        options |= {"discount": world.discount, "replicates": 400}
        rows += measured(label, world, make, ["J[uniform]"], runs, **options)
    print_table("Logs as programs write them", ["log", *MEASURED], rows)


def ties(runs=500):
    rows = []
    for key, (states, actions, spread) in enumerate(
        [(2, 5, 0), (1, 5, 0), (5, 5, 0.1), (3, 10, 0)]
    ):
        world = random_world(states, actions, min(states, 3), spread, seed=1)

        def make(run, key=key, world=world):
            return world.log(generator(5, key, run), 5000, 100, rewards=True)

        for margin in (True, False):
            label = f"{states} × {actions}, {'nearly ' * (spread > 0)}tied"
            label += "" if margin else ", `--no-tie-margin`"
            options = {"discount": 0.9, "tie_margin": margin, "replicates": 400}
            rows += measured(label, world, make, ["J[optimal]"], runs, **options)
    print_table("Equal actions, n = 5,000", ["states × actions", *MEASURED], rows)


def large(runs=100):
    rows, names = [], ["J[uniform]", "J[optimal]"]
    worlds = {"200 states, 4 actions": random_world(200, 4), "a grid of 144 states": grid()}
    for key, (label, world) in enumerate(worlds.items()):

        def make(run, key=key, world=world):
            return world.log(generator(6, key, run), 100_000, 500, rewards=True)

        options = {"discount": world.discount, "replicates": 400}
        rows += measured(label, world, make, names, runs, **options)
    print_table("Linearised replicates, n = 100,000", ["model", *MEASURED], rows)


if __name__ == "__main__":
    run_studies(river, drift, models, stop, logs, ties, large)
