import numpy as np

from studies.series_models import AR1, MM1
from tests.support.cases import Case


def chains(rng):
    """Three interleaved chains of unequal length that start far from their mean."""
    source = rng.choice(3, 6000, p=[0.5, 0.3, 0.2])
    value = np.empty(len(source))
    for number in range(3):
        value[source == number] = AR1(0.5).sample(rng, (source == number).sum(), first=500)
    return {"value": value, "source": np.array(["a", "b", "c"])[source]}


CASES = [
    Case("mean", "series", {"half_width": 0.04}, lambda rng: {"value": rng.normal(5, 1, 12_000)}),
    Case(
        "chains",
        "series",
        {"stats": ["mean", "variance", "ar:2"], "warmup": "auto", "targets": ["mean=0.1"]},
        chains,
    ),
    Case(
        "blocks",
        "series",
        {"stats": ["quantile:0.9", "cvar:0.9", "exceed:2"], "warmup": 100, "method": "ob2"},
        lambda rng: {"value": MM1(0.5).sample(rng, 70_000)},
    ),
]
