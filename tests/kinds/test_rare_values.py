"""What a sample may lack: a very long tail, the far side of a gap, a burst or a rare reward."""

import numpy as np
import pytest

from streamci import Grouped, Markov, Sequential, Series
from studies import tails


def report_of(values, kind=Sequential, **options):
    accumulator = kind(**options)
    accumulator.update_many(values)
    return accumulator.report()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tail_without_a_variance_is_named_and_the_remedies_work(sign):
    values = sign * np.random.default_rng(0).pareto(1.2, 20_000)
    report = report_of(values, relative=0.05)
    assert report.decision.action == "continue"
    assert (report["mean"].status, report["mean"].codes[0]) == (
        "unreliable",
        "mean-without-variance",
    )
    assert report_of(values, relative=0.05, estimator="median").decision.action == "stop"
    assert report_of(np.clip(values, -20, 20), relative=0.05).decision.action == "stop"


def test_a_wider_proposal_gives_a_stop_that_covers():
    found = tails.stopped(tails.weighted(1.5, 2), 20, relative=0.1)
    assert found.trusted == 1 and found.wrong <= 0.2


def test_a_very_long_tail_lengthens_its_own_side_only():
    values = np.random.default_rng(0).lognormal(0, 1.7, 1000)
    item, mirrored = report_of(values)["mean"], report_of(-values)["mean"]
    student = report_of(values, skew_correction=False)["mean"]
    assert "tail-unseen" in item.codes and "tail-unseen" not in student.codes
    assert item.low == pytest.approx(student.low) and item.high > student.high
    assert (mirrored.low, mirrored.high) == pytest.approx((-item.high, -item.low))


@pytest.mark.long
def test_pareto_means_are_seldom_trusted_and_wrong():
    """Without the checks of the tail these are 0.15 and 0.3."""
    assert tails.live(tails.pareto(1.5), 1000, 400, seed=1).wrong < 0.1
    assert tails.stopped(tails.pareto(1.5), 60, seed=1, relative=0.1, max_n=10_000).wrong < 0.15


@pytest.mark.long
@pytest.mark.parametrize("source", [tails.lognormal(1), tails.misses(0.02)])
def test_skew_and_slow_runs_are_not_taken_for_a_tail_without_a_variance(source):
    found = tails.live(source, 1000, 200, seed=1)
    assert found.trusted > 0.95 and found.noted["mean-without-variance"] < 0.02


@pytest.mark.long
def test_a_quantile_near_a_gap_does_not_stop_on_one_side_by_chance():
    options = {"kind": Grouped, "stats": "quantile:0.95", "relative": 0.2, "seed": 1}
    assert tails.stopped(tails.misses_on_hosts(0.048), 60, max_n=10_000, **options).wrong < 0.07
    further = tails.stopped(tails.misses_on_hosts(0.04), 30, **options)
    assert further.trusted == 1 and further.wrong < 0.1 and further.noted["gap-widened"] > 0.5


@pytest.mark.parametrize("options", [{"half_width": 0.01}, {"require": "proportion < 0.01"}])
def test_a_stop_with_no_failure_says_what_it_assumed(options):
    report = report_of(np.zeros(3000), estimator="proportion", **options)
    assert report.decision.action == "stop"
    assert "--kind series" in report.notes[report.codes.index("bursts-unseen")]
    assert report_of(np.zeros(3000), Series, half_width=0.01).decision.action == "continue"


def test_a_stop_with_many_failures_has_checked_for_bursts():
    values = np.random.default_rng(0).random(3000) < 0.1
    report = report_of(values, estimator="proportion", half_width=0.02)
    assert report.decision.action == "stop" and "bursts-unseen" not in report.codes


def test_a_chain_says_what_share_of_steps_it_could_have_missed():
    rows = tails.rare_reward(0.005, 10)[0](np.random.default_rng(0), 400)
    report = report_of(rows, Markov, discount=0.9, replicates=50)
    assert report.details["unseen"] == pytest.approx(1 - 0.05 ** (1 / 400))
    assert "3,000 values" in report.notes[report.codes.index("outliers-unseen")]
