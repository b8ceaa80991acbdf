import numpy as np
import pytest

from streamci import Accumulator, Sequential
from tests.kinds.sequential.test_procedures import PROCEDURES, X, run

NOISE = (X - 10) / 2


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("d", [1e-6, 0.5])
def test_an_interval_closed_on_one_value_is_an_answer(procedure, d):
    report = run(np.round(20 + 2 * NOISE), half_width=d, estimator="median", procedure=procedure)
    (live,), (final,) = report.intervals, report.decision.intervals
    assert (live.low, live.high, live.status) == (20, 20, "ok")
    assert (report.decision.action, final.low, final.high) == ("stop", 20 - d, 20 + d)
    assert report.decision.n < 600


def test_a_median_between_two_values_does_not_stop_on_either():
    for seed in range(5):
        dice = np.random.default_rng(seed).integers(1, 7, 3000)
        decision = run(dice, half_width=0.4, estimator="median").decision
        assert decision.action == "continue" and "tied" in decision.reason


def test_a_median_on_an_atom_among_continuous_values_stops():
    decision = run(np.maximum(NOISE - 0.5, 0), half_width=1e-4, estimator="median").decision
    assert (decision.action, decision.intervals[0].estimate) == ("stop", 0)


def test_a_median_of_rounded_data_stops_only_with_the_sign_tests_support():
    for seed in range(20):
        x = np.round(np.random.default_rng(seed).normal(0, 10, 1500))
        decision = run(x, half_width=1.5, estimator="median", critical="normal").decision
        (ordinary,) = run(x[: decision.n], estimator="median").intervals
        (final,) = decision.intervals
        assert final.low <= ordinary.low and ordinary.high <= final.high


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_time_outs_count_as_large_values(procedure):
    options = {"half_width": 0.4, "estimator": "median", "procedure": procedure, "replicates": 99}
    timed, capped = (run(np.where(X > 12.2, top, X), **options) for top in (np.inf, 1e6))
    assert (timed.n, timed.rejected, timed.decision.action) == (len(X), 0, "stop")
    assert timed.intervals == capped.intervals
    assert timed.decision == capped.decision


@pytest.mark.parametrize("share", [0.495, 0.6, 1])
def test_too_many_time_outs_leave_no_median(share):
    experiment = Sequential(estimator="median", half_width=0.001)
    experiment.update_many(np.where(np.quantile(X, 1 - share) <= X, np.inf, X))
    report = Accumulator.restore(experiment.snapshot().to_bytes()).report()
    assert (report.intervals[0].status, report.decision.action) == ("insufficient", "continue")
    assert "infinite" in report.intervals[0].notes[0]


def test_a_mean_with_time_outs_is_not_ok():
    assert run(np.where(X > 12.2, np.inf, X)).intervals[0].status == "unreliable"
