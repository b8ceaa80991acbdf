"""Coverage and cost of a sweep. Run: python -m benchmarks.coverage.sweeps [STUDY]...

The studies are allocation, which needs the `bench` extra, and gate.
"""

import math
import random

import numpy as np
from scipy import stats

from benchmarks.tables import header, row, run_studies
from streamci import Sequential, replicate

RELATIVE = 0.05
IDEALS = [round(count) for count in np.geomspace(15, 4000, 12)]
"""The count that each scenario would need if its variance were known."""


def result(seed, ideal, shape):
    """A result whose mean is 1. Gamma results are skewed, and more so where they vary more."""
    rng, spread = random.Random(seed * 4001 + ideal), RELATIVE * math.sqrt(ideal) / 1.959964
    return rng.gauss(1, spread) if shape == "normal" else rng.gammavariate(spread**-2, spread**2)


def student(values):
    """Return whether Student's interval covers, and its half-width over the target."""
    width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return abs(np.mean(values) - 1) <= width, width / RELATIVE


def with_sim_tools(seed, ideal, shape):
    """Return whether it covers at the count that it chooses, and the runs that it made."""
    from sim_tools.output_analysis import ReplicationsAlgorithm

    values = []

    class Model:
        def single_run(self, replication_number):
            values.append(result(seed * 10**6 + replication_number, ideal, shape))
            return {"x": values[-1]}

    algorithm = ReplicationsAlgorithm(half_width_precision=RELATIVE, replication_budget=10**5)
    chosen = algorithm.select(Model(), ["x"])[0]["x"]
    return student(values[: max(chosen, 2)])[0], len(values)


def allocation(sweeps=1000, peer_sweeps=100):
    for shape in ("normal", "gamma"):
        each, covered, counts = {"ideal": IDEALS, "shape": [shape]}, [], []
        for seed in range(sweeps):
            report = replicate(result, each=each, relative=RELATIVE, seed=seed)
            covered.append([x.low <= 1 <= x.high for x in report.decision.intervals])
            counts.append([own["n"] for own in report.details["scenarios"]])
        total = np.sum(counts, axis=1)
        share = round(total.mean() / len(IDEALS))
        title = f"{shape}: {sweeps:,} sweeps, and {peer_sweeps} of the peers"
        names = "ours covers", "runs", "sim-tools covers", "runs"
        header("ideal", *names, f"{share:,} runs each: half-width over target", title=title)
        peer_total = 0
        for at, ideal in enumerate(IDEALS):
            peer = np.mean([with_sim_tools(x, ideal, shape) for x in range(peer_sweeps)], axis=0)
            draws = [result(seed, ideal, shape) for seed in range(share * peer_sweeps)]
            equal = np.mean([student(own)[1] for own in np.split(np.array(draws), peer_sweeps)])
            ours = np.mean(covered, axis=0)[at], np.mean(counts, axis=0)[at]
            cells = (f"{cover:.3f} | {runs:,.0f}" for cover, runs in (ours, peer))
            row(f"{ideal:,}", *cells, f"{equal:.2f}")
            peer_total += peer[1]
        ratios = total.mean(), total.max(), peer_total, max(IDEALS) * len(IDEALS)
        words = "ours", "our largest", "sim-tools", "equal shares that meet every target"
        print("\nRuns over the sum of the ideals:")
        print(", ".join(f"{x} {y / sum(IDEALS):.2f}" for x, y in zip(words, ratios, strict=True)))


def gate(sweeps=200, scenarios=50, rows=300):
    """Every scenario's truth is on the line, so every verdict is wrong."""
    header("joint", "some scenario fails", "some passes", title=f"{scenarios} scenarios")
    for joint in (False, True):
        rng, found = np.random.default_rng(0), []
        for _ in range(sweeps):
            sweep = Sequential(each={"x": range(scenarios)}, require="mean < 0", joint=joint)
            size = scenarios * rows
            sweep.update_many(rng.normal(size=size), x=np.arange(size) % scenarios)
            verdicts = {claim.verdict for claim in sweep.decision.claims}
            found.append(["fail" in verdicts, "pass" in verdicts])
        row(joint, *(f"{share:.3f}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    run_studies(allocation, gate)
