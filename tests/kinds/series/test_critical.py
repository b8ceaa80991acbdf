import csv

import numpy as np
import pytest
from scipy.special import stdtrit

from streamci.kinds.series.inference.critical import critical_value, ob2_bias
from tests.support.shared import shared_file


def test_critical_values_match_the_reference():
    with shared_file("reference/ob_critical_values.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == {"ob1", "ob2", "ob3"}
    for row in rows:
        arguments = float(row["batch_fraction"]), int(row["batches"]), float(row["probability"])
        expected = float(row["critical_value"])
        assert critical_value(row["method"], *arguments) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("probability", [0.2, 0.6, 0.975, 0.99999])
@pytest.mark.parametrize("batches", [2, 5, 40])
def test_batches_that_tile_the_run_give_students_t(batches, probability):
    for method, freedom in [("ob1", batches - 1), ("ob2", batches - 1), ("ob3", batches)]:
        found = critical_value(method, 1 / batches, batches, probability)
        assert found == pytest.approx(stdtrit(freedom, probability), rel=1e-3)


def test_the_ob2_value_has_its_probability_on_simulated_brownian_motion():
    runs, starts = 40_000, np.arange(0, 41, 2)
    walks = np.random.default_rng(0).normal(size=(runs, 51)).cumsum(axis=1)
    means = (walks[:, starts + 10] - walks[:, starts]) / 10
    errors = np.sqrt(0.2 * means.var(axis=1) / ob2_bias(0.2, 21))
    covered = abs(means.mean(axis=1)) < critical_value("ob2", 0.2, 21, 0.95) * errors
    assert covered.mean() == pytest.approx(0.9, abs=3.3 * np.sqrt(0.09 / runs))


def test_small_batches_use_the_normal_quantile():
    assert critical_value("ob2", 0, 101, 0.975) == pytest.approx(1.959964)
