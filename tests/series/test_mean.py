import csv

import numpy as np
import pytest

from streamci import Series
from streamci.series.critical import ob1_critical_value
from tests.support.shared import shared_file


def interval_of(values, **options):
    series = Series(**options)
    series.update_many(values)
    return series.report().intervals[0]


def test_critical_values_match_the_reference():
    with shared_file("reference/ob_critical_values.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "ob1"]
    assert rows
    for row in rows:
        found = ob1_critical_value(
            float(row["batch_fraction"]), int(row["batches"]), float(row["probability"])
        )
        assert found == pytest.approx(float(row["critical_value"]), abs=0.002)


def test_the_interval_equals_the_batch_formula():
    values = np.random.default_rng(0).normal(size=1000)
    means = np.array([values[round(j * 9) :][:100].mean() for j in range(101)])
    variance = 100 * np.mean((means - values.mean()) ** 2) / 0.9
    expected = ob1_critical_value(0.1, 101, 0.975) * np.sqrt(variance / 1000)
    assert interval_of(values).half_width == pytest.approx(expected)


def test_a_huge_offset_leaves_the_half_width():
    values = np.random.default_rng(0).normal(size=100_000)
    assert interval_of(values + 1e9).half_width == pytest.approx(
        interval_of(values).half_width, rel=1e-4
    )


def test_the_state_does_not_grow():
    series, sizes = Series(), []
    for count in (10_000, 2_000_000):
        series.update_many(np.random.default_rng(0).normal(size=count))
        sizes.append(len(series.snapshot().to_bytes()))
    assert sizes[1] < sizes[0] + 100
