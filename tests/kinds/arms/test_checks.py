import numpy as np
import pytest
from scipy.signal import lfilter

from streamci import Arms

GAP = "mean(1)-mean(0)"


def fed(arm, values=None, **options):
    test = Arms(arms=[0, 1], **options)
    noise = np.random.default_rng(0).normal(size=len(arm))
    test.update_many(noise if values is None else values, arm=1 * arm)
    return test


def ramp(size=4000):
    return np.random.default_rng(1).random(size) < np.repeat([0.1, 0.5], size // 2)


@pytest.mark.parametrize("rule", [{"stop_on_sign": True}, {"best": "max", "tolerance": 0.1}])
def test_serial_dependence_is_flagged_and_names_no_winner(rule):
    noise = lfilter([1], [1, -0.9], np.random.default_rng(2).normal(size=(2, 300)))
    test = fed(np.arange(600) % 2, (noise.T + np.array([0, 5])).ravel(), **rule)
    assert test.report()[GAP].status == "unreliable"
    assert test.decision.action == "continue"
    assert "autocorrelated" in test.decision.reason


def test_a_split_that_drifts_spoils_the_comparison_unless_it_is_declared_harmless():
    report = fed(ramp()).report()
    assert (report["mean(1)"].status, report[GAP].status) == ("ok", "unreliable")
    assert "the split drifts" in report[GAP].notes[0]
    assert fed(ramp(), fixed_split=False).report()[GAP].status == "ok"


def test_a_rise_that_comes_with_a_late_arm_does_not_pass_for_its_lead():
    rng = np.random.default_rng(5)
    arm = np.append(np.zeros(20_000, int), rng.integers(2, size=10_000))
    rate = np.repeat([0.02, 0.035], [20_000, 10_000])
    decision = fed(arm, rng.random(30_000) < rate, stop_on_sign=True).decision
    assert decision.action == "continue"
    assert "the split drifts: the share of '1' against '0' went from" in decision.reason


@pytest.mark.parametrize(
    "arm",
    [
        np.append(np.arange(1000) % 2, np.zeros(5000, int)),
        np.repeat([0, 1], [3000, 700]),
        np.arange(6000) // 250 % 2,
        np.random.default_rng(3).random(6000) < 0.1,
    ],
    ids=["ends early", "sorted", "in bursts", "90/10"],
)
def test_arms_of_unequal_length_are_no_drift(arm):
    assert fed(arm).report()[GAP].status == "ok"


def test_an_arm_that_is_sampled_less_once_it_rests_is_no_drift():
    rng, test = np.random.default_rng(4), Arms(arms=[0, 1, 2], stop_on_sign=True, min_n=600)
    for shares in ([1 / 3] * 3, [0.48, 0.04, 0.48]):
        arm = rng.choice(3, 1500, p=shares)
        test.update_many(rng.normal(1.0 * (arm == 1)), arm=arm)
    assert test.report().details["active"] == ["0", "2"]
    assert test.report()[GAP].status == "ok"
