"""When a run stops, and which arms stay active."""

import numpy as np
import pytest

from streamci import Arms


def rounds(means, count=300, seed=0, **options):
    values = np.random.default_rng(seed).normal(means, 1, (count, len(means)))
    test = Arms(**options)
    test.update_many(values.ravel(), arm=list("abcd"[: len(means)]) * count)
    return test


def test_a_sign_is_needed_of_every_arm_and_a_settled_one_rests():
    test = rounds([0, 1, 0], stop_on_sign=True)
    assert test.decision.action == "continue"
    assert test.report().details["active"] == ["a", "c"]
    assert "mean(c)-mean(a) still holds 0" in test.decision.reason
    decision = rounds([0, 1, -1], stop_on_sign=True).decision
    assert (decision.action, decision.reason) == ("stop", "'b' is above 'a'; 'c' is below 'a'")
    assert len(decision.intervals) == 5


def test_a_target_settles_equal_arms_without_naming_a_winner():
    decision = rounds([0, 0], stop_on_sign=True, half_width=0.5).decision
    assert decision.action == "stop"
    assert decision.reason == "'b' is not shown to differ from 'a', and the target is met"


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"half_width": 0.5}, "mean(b)-mean(a)"),
        ({"half_width": 0.5, "stats": "mean"}, "mean(b)"),
        ({"targets": {"mean(a)": 0.5}}, "mean(a)"),
    ],
)
def test_a_target_applies_to_the_intervals_that_are_asked_for(options, name):
    (item,) = (item for item in rounds([0, 0], **options).decision.intervals if item.name == name)
    assert 0.45 < max(item.high - item.estimate, item.estimate - item.low) <= 0.5


@pytest.mark.parametrize(("best", "winner"), [("max", "b"), ("min", "c")])
def test_the_best_is_the_last_active_arm(best, winner):
    details = rounds([0, 1, -1, 0], best=best, tolerance=0.2).report().details
    assert (details["best"], details["active"]) == (winner, [winner])


def test_a_tie_ends_only_with_a_tolerance():
    tied = rounds([1, 1, -1], best="max")
    assert tied.report().details["active"] == ["a", "b"]
    assert "best" not in tied.report().details
    assert rounds([1, 1, -1], best="max", tolerance=0.3).report().details["best"] in "ab"


def test_an_arm_is_not_dropped_before_its_variance_can_be_trusted():
    rng, test = np.random.default_rng(1), Arms(arms="steady,jackpot", best="max", tolerance=0.1)
    values = np.column_stack([rng.normal(1, 0.1, 300), 400.0 * (np.arange(300) == 299)])
    test.update_many(values.ravel(), arm=["steady", "jackpot"] * 300)
    assert test.report().details["active"] == ["steady", "jackpot"]


def test_an_arm_that_comes_after_the_first_look_is_rejected_and_allows_no_stop():
    test = rounds([0, 0], 100, stop_on_sign=True)
    test.update(1.0, arm="late")
    test.update_many(np.random.default_rng(2).normal([0, 3] * 100), arm=["a", "b"] * 100)
    assert (test.rejected, test.decision.action) == (1, "continue")
    assert "name the arms with --arm" in test.report()["mean(a)"].notes[0]


def test_an_arm_that_was_not_named_is_only_rejected_unless_it_looks_misspelt():
    test = rounds([0, 0, 0], arms="a,b")
    assert (test.rejected, test.report()["mean(a)"].status) == (300, "ok")
    test.update(1.0, arm="B ")
    assert test.report()["mean(a)"].status == "unreliable"
