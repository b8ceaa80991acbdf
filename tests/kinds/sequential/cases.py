import numpy as np

from tests.support.cases import Case


def normal(rng):
    return {"value": rng.normal(5, 1, 600)}


def cauchy(rng):
    return {"value": 10 + rng.standard_cauchy(500)}


def plane(rng):
    x = rng.uniform(-1, 3, (500, 2))
    return {"y": 1 + x @ np.array([2.0, -1.0]) + rng.normal(size=len(x)), "x": x}


CASES = [
    Case("mean", "sequential", {"half_width": 0.15}, normal),
    Case("huber", "sequential", {"estimator": "huber", "relative": 0.03, "replicates": 99}, cauchy),
    Case("stein", "sequential", {"procedure": "stein", "half_width": 0.01, "max_n": 400}, normal),
    Case(
        "median",
        "sequential",
        {"procedure": "jureckova-sen", "estimator": "median", "half_width": 0.25},
        cauchy,
    ),
    Case("plane", "regression", {"half_width": 0.22}, plane),
    Case(
        "named",
        "regression",
        {"names": ["a", "b"], "targets": ["a=10%"], "critical": "studentized", "replicates": 99},
        plane,
    ),
]
