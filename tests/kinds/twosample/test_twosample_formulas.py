from itertools import combinations

import numpy as np
import pytest

from streamci import TwoSample
from streamci.kinds.twosample.spec import DELETED_UNITS, RESAMPLED_UNITS

GRAVITY = (
    [78, 78, 78, 86, 87, 81, 73, 67, 75, 82, 83],
    [84, 86, 85, 82, 77, 76, 80, 83, 81, 78, 78, 78],
)
CHILDREN = (
    [52.95, 55.72, 56.14, 54.24, 58.19, 55.32, 54.45],
    [52.55, 54.08, 54.25, 52.92, 56.31, 53.63, 52.52],
)
STATS = [
    "graybill-deal",
    "nair",
    "elfessi-pal",
    "chang",
    "chang:1",
    "kubokawa",
    "kubokawa:0.8,2,3",
    "difference",
    "ratio",
]


def interval_of(first, second, stat="graybill-deal", **options):
    both = TwoSample(stats=stat, **options)
    both.update_many(first, sample="a")
    both.update_many(second, sample="b")
    return both.report().intervals[0]


def error_of(*arguments, **options):
    return interval_of(*arguments, **options).details["standard_error"]


def batch_statistic(stat, x, y):
    n1, n2, s1, s2 = len(x), len(y), x.var(ddof=1), y.var(ddof=1)
    if stat in ("difference", "ratio"):
        return x.mean() - y.mean() if stat == "difference" else x.mean() / y.mean()
    weight, share = n1 * s2 / (n1 * s2 + n2 * s1), n1 / (n1 + n2)
    if stat.startswith("kubokawa"):
        a, b, c = (1, 1, 1) if stat == "kubokawa" else (0.8, 2, 3)
        r = (b * s2 + c * (x.mean() - y.mean()) ** 2) / s1
        psi = (n1 / n2 + 1 / r) / b
        weight = 1 - a / (b * r * psi)
    elif s1 > s2:
        weight = {
            "graybill-deal": weight,
            "nair": share,
            "elfessi-pal": s1 / (s1 + s2),
            "chang": min(1, (3 * share - weight) / 2),
            "chang:1": min(1, 2 * share - weight),
        }[stat]
    return weight * x.mean() + (1 - weight) * y.mean()


def batch_error(stat, x, y, variance):
    if variance == "paired":
        left = [batch_statistic(stat, np.delete(x, i), np.delete(y, i)) for i in range(len(x))]
        return np.sqrt((len(x) - 1) * np.var(left))
    n = len(x) + len(y)
    left = [batch_statistic(stat, np.delete(x, i), y) for i in range(len(x))]
    left += [batch_statistic(stat, x, np.delete(y, i)) for i in range(len(y))]
    if variance == "pooled":
        return np.sqrt((n - 1) * np.var(left))
    pseudo = n * batch_statistic(stat, x, y) - (n - 1) * np.array(left)
    return np.sqrt(sum(len(p) / n * p.var(ddof=1) for p in np.split(pseudo, [len(x)])) / n)


@pytest.mark.parametrize(
    ("data", "stat", "estimate", "errors"),
    [
        (
            GRAVITY,
            "graybill-deal",
            80.26123,
            {"jackknife": 0.8567086, "pooled": 0.8492987, "clt": 0.8455307},
        ),
        (
            GRAVITY,
            "nair",
            79.82609,
            {"jackknife": 0.9807391, "pooled": 0.9752919, "clt": 0.9807391},
        ),
        (
            CHILDREN,
            "graybill-deal",
            54.34878,
            {"jackknife": 0.7868514, "paired": 0.6874476, "clt": 0.3921168},
        ),
        (
            CHILDREN,
            "nair",
            54.51929,
            {"jackknife": 0.3671844, "paired": 0.5593932, "clt": 0.4021566},
        ),
    ],
)
def test_the_worked_examples(data, stat, estimate, errors):
    for variance, error in errors.items():
        interval = interval_of(*data, stat, variance=variance, skew_correction=False)
        assert interval.estimate == pytest.approx(estimate, abs=5e-6)
        assert interval.details["standard_error"] == pytest.approx(error, abs=5e-8)
        assert interval.half_width == pytest.approx(1.959964 * error, rel=1e-6)


@pytest.mark.parametrize("stat", STATS)
@pytest.mark.parametrize("variance", ["jackknife", "pooled", "paired"])
def test_closed_forms_equal_deleting_each_value(stat, variance):
    rng = np.random.default_rng(1)
    for spread in (0.3, 1, 3):
        x = rng.normal(10, spread, 15 if variance == "paired" or stat == "elfessi-pal" else 26)
        y = rng.normal(10.3, 1, 15)
        interval = interval_of(x, y, stat, variance=variance)
        assert interval.estimate == pytest.approx(batch_statistic(stat, x, y), rel=1e-12)
        assert interval.details["standard_error"] == pytest.approx(
            batch_error(stat, x, y, variance)
        )


def test_one_huge_outlier_costs_no_accuracy():
    x, y = np.random.default_rng(2).normal(size=(2, 30))
    x[7] = 1e9
    assert error_of(x, y) == pytest.approx(
        batch_error("graybill-deal", x, y, "jackknife"), rel=1e-5
    )


@pytest.mark.parametrize("variance", ["jackknife", "pooled", "paired"])
def test_an_offset_of_1e9_costs_no_accuracy(variance):
    x, y = np.random.default_rng(3).normal(1e9, [[1], [2]], (2, 200_000))
    for stat in ("graybill-deal", "difference"):
        far = interval_of(x, y, stat, variance=variance)
        near = interval_of(x - 1e9, y - 1e9, stat, variance=variance)
        error = near.details["standard_error"]
        assert far.details["standard_error"] == pytest.approx(error, rel=1e-9)
        assert far.estimate - 1e9 * (stat != "difference") == pytest.approx(near.estimate, abs=3e-7)
    assert error_of(x, y - 1e9, "difference", variance=variance) == pytest.approx(error, rel=1e-9)
    assert error_of(x, y, "ratio", variance=variance) * 1e9 == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_unit_does_not_matter(scale):
    x, y = np.random.default_rng(4).normal(5, 1, (2, 40))
    assert error_of(x * scale, y * scale) / scale == pytest.approx(error_of(x, y))


def test_delete_d_approaches_the_average_over_all_subsets():
    x, y = np.random.default_rng(5).normal(10, 1, (2, 9))
    whole = batch_statistic("nair", x, y)
    kept = map(list, combinations(range(9), 6))
    exact = 6 / 3 * np.mean([(batch_statistic("nair", x[s], y[s]) - whole) ** 2 for s in kept])
    found = error_of(x, y, "nair", variance="delete-d", delete_fraction=1 / 3, replicates=20_000)
    assert found == pytest.approx(np.sqrt(exact), rel=0.02)


def difference(x, y):
    return x.mean() - y.mean()


@pytest.mark.parametrize("stat", ["difference", difference])
@pytest.mark.parametrize("size", [40, RESAMPLED_UNITS + 2000])
def test_resampled_errors_approach_the_known_ones_even_on_sorted_data(stat, size):
    rng = np.random.default_rng(6)
    x = np.sort(rng.normal(0, 2, size))
    y = x + rng.normal(0, 1, size)
    apart = np.sqrt((x.var() + y.var()) / size)
    together = np.sqrt((x - y).var(ddof=1) / size)
    assert error_of(x, y, stat, variance="bootstrap") == pytest.approx(apart, rel=0.08)
    assert error_of(x, y, stat, variance="delete-d") == pytest.approx(together, rel=0.08)


def test_the_bootstrap_of_a_common_mean_equals_a_plain_one():
    rng = np.random.default_rng(7)
    x, y = rng.normal(0, 2, 12), rng.normal(1, 1, 20)
    plain = [
        batch_statistic("graybill-deal", rng.choice(x, 12), rng.choice(y, 20)) for _ in range(4000)
    ]
    assert error_of(x, y, variance="bootstrap", replicates=9000) == pytest.approx(
        np.std(plain), rel=0.05
    )


@pytest.mark.parametrize("variance", ["jackknife", "pooled", "paired"])
def test_a_function_has_the_jackknife_of_the_built_in(variance):
    x, y = np.random.default_rng(8).normal(5, 1, (2, 2 * DELETED_UNITS + 500))
    for size, tolerance in [(50, 1e-9), (len(x), 0.06)]:
        own, built_in = (
            error_of(x[:size], y[:size], stat, variance=variance)
            for stat in (difference, "difference")
        )
        assert own == pytest.approx(built_in, rel=tolerance)


def test_the_delta_method_for_a_ratio():
    x, y = np.random.default_rng(9).normal([[3], [8]], 1, (2, 50))
    relative = np.sqrt(sum(v.var(ddof=1) / v.mean() ** 2 / 50 for v in (x, y)))
    assert error_of(x, y, "ratio", variance="clt") == pytest.approx(x.mean() / y.mean() * relative)
