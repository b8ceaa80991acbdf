import numpy as np

from studies.cases import Case


def pages(rng):
    arm = rng.choice(["old", "new"], 3000)
    return {"arm": arm, "value": rng.normal(10 + 0.3 * (arm == "new"))}


def conversions(rng):
    arm = rng.integers(0, 3, 3000)
    return {"arm": arm, "value": 1.0 * (rng.random(3000) < np.array([0.1, 0.25, 0.001])[arm])}


def revenue(rng):
    value = (rng.random(3000) < 0.2) * rng.lognormal(size=3000)
    return {"arm": np.where(rng.random(3000) < 0.1, "new", "old"), "value": value}


def seeds(rng):
    """Pairs in any order, some of which lack values, and more than are settled at once."""
    pair, arm = np.divmod(np.arange(9000), 4)
    value = rng.normal(20, 3, 2250)[pair] + rng.normal(0.05 * arm)
    rows = np.argsort(np.arange(9000) + rng.uniform(0, 50, 9000))[rng.random(9000) < 0.95]
    return {"arm": arm[rows], "value": value[rows], "pair": pair[rows]}


def requests(rng):
    """The control comes second, and each arm has more values than are ranked at once."""
    arm = np.append("canary", rng.choice(["baseline", "canary"], 17_999))
    return {"arm": arm, "value": rng.lognormal(4 + 0.1 * (arm == "canary"), 0.5).round(1)}


def spending(rng):
    arm, before = rng.choice(["old", "new"], 2000, p=[0.7, 0.3]), rng.normal(50, 10, 2000)
    return {"arm": arm, "before": before, "value": rng.normal(0.8 * before + (arm == "new"), 6)}


def case(name, make, **options):
    return Case(name, "arms", options, make)


CASES = [
    case("sign", pages, stop_on_sign=True),
    case("conversions", conversions, arms=[0, 1, 2], stop_on_sign=True, half_width=0.01),
    case("revenue", revenue, arms=["old", "new"], stats=["difference", "ratio"]),
    case("best", seeds, best="max", tolerance=0.1, stats="ratio", paired=True, fixed_split=False),
    case("quantile", requests, stats="quantile:0.95", require="ratio < 1.02", min_n=4000),
    case(
        "covariate",
        spending,
        arms=["old", "new"],
        covariate="before",
        split=[70, 30],
        best="max",
        tolerance="1%",
    ),
]
