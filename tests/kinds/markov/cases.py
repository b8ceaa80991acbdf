import numpy as np

from studies.markov_models import gamble, normal_noise, river_swim
from tests.support.cases import Case


def interleaved(rng):
    """Episodes of unequal length with text labels, in which the goal and ruin end an episode."""
    columns = gamble().log(rng, 3000, length=100, rewards=True)
    order = np.arange(3000).reshape(30, 100).T.ravel()
    columns["action"] = np.array(["safe", "bold"])[columns["action"]]
    return {name: column[order] for name, column in columns.items()}


def one_chain(rng):
    columns = river_swim().log(rng, 600, length=600)
    del columns["episode"]
    return columns


RIVER = river_swim().model()
FEW = {"replicates": 100}

CASES = [
    Case(
        "river",
        "markov",
        {"model": RIVER, "stats": ["V[uniform](0)", "V[uniform](2)"], "half_width": 0.6, **FEW},
        lambda rng: river_swim().log(rng, 9000),
    ),
    Case("discovered", "markov", {"discount": 0.95, "relative": 0.3, **FEW}, interleaved),
    Case(
        "pivot",
        "markov",
        {"model": RIVER, "method": "pivot", "stats": ["J[optimal]-J[uniform]", "P"], **FEW},
        one_chain,
    ),
    Case(
        "episodic",
        "markov",
        {"discount": 0.9, "method": "episodic", "stats": ["V[uniform]", "J"], **FEW},
        lambda rng: river_swim(normal_noise).log(rng, 1500, length=30, rewards=True),
    ),
]
