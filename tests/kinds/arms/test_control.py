import numpy as np
import pytest

from streamci import Arms


def fed(first, second, **options):
    """The arm that comes first is higher by 1."""
    test, turns = Arms(**options), np.arange(400) % 2
    test.update_many(np.random.default_rng(0).normal(1.0 - turns), arm=[first, second] * 200)
    return test.report()


@pytest.mark.parametrize("control", ["control", "Baseline", "./main", "old", "A"])
def test_the_first_arm_stays_the_control_and_a_note_names_the_likelier_one(control):
    report = fed("B", control)
    assert report[f"mean({control})-mean(B)"].high < 0
    assert report.codes == ("control-came-first",) and "--arm" in report.notes[0]
    assert not fed(control, "B").notes and not fed("B", control, arms=["B", control]).notes


def test_under_a_claim_the_order_of_the_rows_does_not_decide():
    report = fed("new", "old", require="difference > 0")
    assert (report.decision.verdict, report["mean(new)-mean(old)"].low > 0) == ("pass", True)
    assert "control-found" in report.codes


def test_a_claim_waits_where_no_label_shows_the_control():
    report = fed("red", "blue", require="difference > 0")
    assert (report.decision.verdict, "control-unknown" in report.codes) == (None, True)
    for remedy in {"arms": ["red", "blue"]}, {"find_control": False}:
        assert fed("red", "blue", require="difference > 0", **remedy).decision.verdict == "fail"
