import numpy as np
import pytest

from streamci import Arms
from streamci.kinds.arms.spec import MAX_ARMS, MAX_WAITING

GAP = "mean(1)-mean(0)"


def subjects(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 10, (count, 1)) + rng.normal([0, 0.5], 1, (count, 2))


def report_of(table, rows, label=lambda pair: pair, **options):
    test, (pair, arm) = Arms(arms=[0, 1], **options), np.divmod(rows, 2)
    test.update_many(table[pair, arm], arm=arm, pair=label(pair))
    return test.report()


@pytest.mark.parametrize("label", [lambda pair: pair, lambda pair: [f"user {at}" for at in pair]])
def test_pairs_in_any_order_give_their_differences_and_the_rest_are_counted(label):
    table, rows = subjects(6000), np.random.default_rng(1).permutation(12_000)[:11_000]
    report = report_of(table, rows, label)
    gaps = np.diff(table[np.bincount(rows // 2, minlength=6000) == 2]).ravel()
    assert (report[GAP].method, report[GAP].status) == ("anytime-paired", "ok")
    assert report[GAP].estimate == pytest.approx(gaps.mean())
    assert report[GAP].details["standard_error"] == pytest.approx(
        gaps.std(ddof=1) / len(gaps) ** 0.5
    )
    assert report.details["unmatched"] == 11_000 - 2 * len(gaps)
    assert report["mean(0)"].estimate == pytest.approx(table.ravel()[rows[rows % 2 == 0]].mean())


def test_partners_that_come_too_late_still_count_in_their_arms():
    table = subjects(4 * MAX_WAITING)
    report = report_of(table, np.arange(table.size).reshape(-1, 2).T.ravel())
    assert report[GAP].estimate == pytest.approx(np.diff(table).mean())
    assert report.details["unmatched"] == table.size
    assert "the latest 10,000 are sure to wait" in report.notes[0]


def test_a_subject_that_is_measured_again_and_again_is_flagged():
    table, rows = subjects(300), np.arange(600).repeat(3)
    gap = report_of(table, rows)[GAP]
    assert gap.status == "unreliable"
    assert "one value for each arm and pair" in gap.notes[0]


def test_a_trend_that_the_pairs_share_spoils_only_the_means():
    report = report_of(subjects(500) + np.arange(500)[:, None], np.arange(1000))
    assert (report["mean(0)"].status, report[GAP].status) == ("unreliable", "ok")


def test_pairs_that_were_not_named_are_pointed_out():
    table, rows = subjects(300), np.arange(600)
    assert "the arms move together" in report_of(table, rows, lambda _: None).notes[0]
    opposed = report_of(table * [1, -1], rows, lambda _: None)[GAP]
    assert opposed.status == "unreliable"
    assert "move against each other" in opposed.notes[0]


def test_the_largest_state_is_under_a_megabyte():
    """The most arms, with the longest wait for partners, and the intervals of a final decision."""
    rng, size = np.random.default_rng(2), 5 * 8192 - 1
    test = Arms(arms=range(MAX_ARMS), best="max", stats="ratio", min_n=size, max_n=size)
    pair, arm = np.divmod(np.arange(size), MAX_ARMS)
    pair[20_000:] = np.arange(20_000, size)
    test.update_many(rng.normal(5, 1, size), arm=arm, pair=pair)
    assert 700_000 < len(test.snapshot().to_bytes()) < 1_000_000
