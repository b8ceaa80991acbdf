"""Speed and memory of the markov kind: ``python -m benchmarks.speed.markov``."""

import random
import time
from bisect import bisect
from functools import partial

import numpy as np

from benchmarks import timing
from streamci import InputError, Markov
from studies.markov_models import random_world, river_swim

RIVER = river_swim()


def seconds(action, repeats=1):
    """The best of ``repeats`` runs."""
    return min(timing.seconds(action) for _ in range(repeats))


def report_seconds(chain, repeats):
    """Time reports on copies, because an accumulator keeps its replicates until new data comes."""
    return min(seconds(Markov.restore(chain.snapshot()).report) for _ in range(repeats))


def loop_bootstrap(columns, tuned, replicates=1000, length=50):
    """The percentile interval of V[uniform], with a Python loop over the simulated steps.

    The plain loop draws an action and then a next state. The tuned one makes a single draw.
    """
    counts = np.zeros((6, 2, 6))
    np.add.at(counts, (columns["state"], columns["action"], columns["next_state"]), 1)
    loops = np.eye(6)[:, None, :]
    counts += loops * (counts.sum(axis=2, keepdims=True) == 0) * 1e-9
    kernel, behaviour = counts.tolist(), counts.sum(axis=2).tolist()
    joint = (counts.reshape(6, 12).cumsum(axis=1) / counts.sum(axis=(1, 2))[:, None]).tolist()
    rewards, values = RIVER.rewards.mean(axis=1), []
    for _ in range(replicates):
        drawn = [[0] * 12 for _ in range(6)]
        for state in columns["state"][::length].tolist():
            for _ in range(length):
                if tuned:
                    cell = bisect(joint[state], random.random(), hi=11)
                else:
                    (action,) = random.choices(range(2), behaviour[state])
                    cell = 6 * action + random.choices(range(6), kernel[state][action])[0]
                drawn[state][cell] += 1
                state = cell % 6
        again = np.reshape(drawn, (6, 2, 6)) + loops * 1e-9
        moves = (again / again.sum(axis=2, keepdims=True)).mean(axis=1)
        values.append(np.linalg.solve(np.eye(6) - RIVER.discount * moves, rewards))
    return np.quantile(values, [0.025, 0.975], axis=0)


def against_a_loop(rng):
    columns = RIVER.log(rng, 1000)
    plain, tuned = (seconds(lambda x=x: loop_bootstrap(columns, x), 2) for x in (False, True))
    for label, stats in (("V[uniform], as the loops do", ["V[uniform]"]), ("default report", [])):
        chain = Markov(model=RIVER.model(), stats=stats)
        chain.update_many(**columns)
        ours = report_seconds(chain, 10)
        ratios = f"{plain / ours:.0f} times a plain loop, {tuned / ours:.0f} times a tuned one"
        yield f"RiverSwim, n = 1,000, {label}", f"{1000 * ours:.1f} ms: {ratios}"


def long_runs(rng):
    columns = RIVER.log(rng, 1_000_000, rewards=True)
    bare = {name: columns[name] for name in ("state", "action", "next_state")}
    order = np.arange(1_000_000).reshape(-1, 1000, 50).transpose(0, 2, 1).ravel()
    mixed = {name: column[order] for name, column in columns.items()}
    for label, options, data in (
        ("no episode field", {"model": RIVER.model()}, bare),
        ("episodes of 50 steps", {"model": RIVER.model()}, bare | {"episode": columns["episode"]}),
        ("1,000 interleaved episodes, logged rewards, no model", {"discount": 0.95}, mixed),
    ):
        took = seconds(lambda o=options, d=data: Markov(**o).update_many(**d), 3)
        yield f"ingest, {label}", f"{1 / took:.1f} million transitions/s"
    short, long = Markov(model=RIVER.model()), Markov(model=RIVER.model())
    short.update_many(**{name: column[:100_000] for name, column in bare.items()})
    for _ in range(100):
        long.update_many(**bare)
    for chain in (short, long):
        size = len(chain.snapshot().to_bytes()) / 1000
        took = 1000 * report_seconds(chain, 30)
        yield f"RiverSwim report, n = {chain.n:,}", f"{took:.1f} ms, state {size:.0f} kB"


def large_models(rng):
    for states, successors, n in (
        (20, 5, 10**5),
        (80, 5, 10**5),
        (200, 5, 10**5),
        (200, 5, 10**6),
        (200, 200, 10**5),
        (200, 200, 10**6),
    ):
        world = random_world(states, 4, successors)
        columns = world.log(rng, n, rewards=True)
        chain = Markov(model=world.model(rewards=False))
        loading = seconds(partial(chain.update_many, **columns))
        took, peak = report_seconds(chain, 3), timing.peak_bytes(chain.report) / 1e6
        size = len(chain.snapshot().to_bytes()) / 1e6
        label = f"{states} states, 4 actions, {successors} successors, n = {n:,}"
        yield (
            label,
            f"load {loading:.2f} s, report {took:.2f} s, peak {peak:.0f} MB, state {size:.2f} MB",
        )


def refusal(rng):
    start = time.perf_counter()
    try:
        Markov(model={"states": 10**6, "actions": 4, "discount": 0.9})
    except InputError:
        yield "a million states", f"refused in {1000 * (time.perf_counter() - start):.2f} ms"


if __name__ == "__main__":
    print("| markov | measured |\n|---|---|")
    for part in (against_a_loop, long_runs, large_models, refusal):
        for row in part(np.random.default_rng(0)):
            print("| {} | {} |".format(*row), flush=True)
