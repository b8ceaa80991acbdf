from tests.support.cases import Case

CASES = [
    Case("mean", "series", {"half_width": 0.04}, lambda rng: {"value": rng.normal(5, 1, 12_000)}),
]
