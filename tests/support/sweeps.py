"""Small reports with scenarios, for the tests of how results are shown."""

from itertools import product

import numpy as np

from streamci import Interval, Report, Sequential

CLINIC = {"each": {"nurses": [2, 3, 4, 5], "rate": [0.8, 1]}, "require": ["mean < 2.9"]}


def clinic_rows():
    """Two nurses fail the claim, and four pass it. The last scenario has too few rows to tell."""
    rng, rows = np.random.default_rng(0), {"value": [], "nurses": [], "rate": []}
    for nurses, rate in product(*CLINIC["each"].values()):
        size = 3 if (nurses, rate) == (5, 1) else 60
        rows["value"] += rng.normal(9.5 / nurses + rate / 5, 0.1, size).tolist()
        rows["nurses"] += [nurses] * size
        rows["rate"] += [rate] * size
    return rows


def clinic(is_doubted=False):
    """Return the accumulator. If it ``is_doubted``, later rows contradict the pass at 4 and 0.8."""
    accumulator = Sequential(**CLINIC)
    accumulator.update_many(**clinic_rows())
    if is_doubted:
        later = np.random.default_rng(1).normal(9, 0.1, 300)
        accumulator.update_many(later, nurses=[4] * 300, rate=[0.8] * 300)
    return accumulator


def made_up(**fields):
    """Return a report with one interval for each combination of these fields' labels."""
    scenarios = [dict(zip(fields, map(str, x), strict=True)) for x in product(*fields.values())]
    names = ("mean at " + ", ".join(map("=".join, at.items())) for at in scenarios)
    intervals = tuple(
        Interval(name, k + 1, k, k + 2, 0.95, "student", details={"scenario": at})
        for k, (name, at) in enumerate(zip(names, scenarios, strict=True))
    )
    details = {"scenarios": [{"at": at, "n": 10} for at in scenarios]}
    return Report(None, "sequential", 10 * len(scenarios), 0, intervals, None, details=details)
