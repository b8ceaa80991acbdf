import numpy as np
import pytest

from streamci import Grouped
from streamci.registry import load_spec


def test_groups_that_look_alike_get_a_note():
    grouped = Grouped()
    grouped.update_many([1, 2, 3], group=["web1", "web2", "Web1 "])
    assert any("look alike" in note and "'Web1 '" in note for note in grouped.report().notes)


def median(group, **options):
    grouped = Grouped(**options)
    grouped.update_many(np.random.default_rng(1).normal(group % 8), group=group)
    return grouped.report().intervals[0]


ROWS = np.arange(2000)
DRAWN = np.random.default_rng(2).integers(8, size=2000)


@pytest.mark.parametrize(
    "group",
    [
        ROWS % 8,
        ROWS % 2,
        ROWS % 700,
        ROWS // 2,
        ROWS // 10 % 8,
        np.sort(DRAWN),
        np.resize([0, 0, 0, 1, 2, 2], 2000),
        np.random.default_rng(3).permutation(ROWS % 8),
        DRAWN[:40].repeat(50),
    ],
)
def test_labels_that_follow_a_design_get_the_narrow_interval(group):
    assert median(group) == median(group, sizes="fixed")


def test_labels_drawn_at_random_get_the_wide_interval_and_are_shown_the_narrow_one():
    found, iid, fixed = median(DRAWN), median(DRAWN, method="iid"), median(DRAWN, sizes="fixed")
    assert (found.status, found.low, found.high) == ("ok", iid.low, iid.high)
    assert (found.details["fixed_low"], found.details["fixed_high"]) == (fixed.low, fixed.high)
    assert fixed.half_width < 0.7 * found.half_width
    assert "--sizes fixed" in found.notes[0]


def test_sizes_can_be_declared_random_and_bursts_widen_the_interval():
    turns = median(ROWS % 8, sizes="random")
    assert (turns.low, turns.high) == (turns.details["iid_low"], turns.details["iid_high"])
    assert 3 < median(DRAWN[:400].repeat(5)).details["variance"] / 0.25 < 5


def test_a_stored_stream_keeps_its_sizes_fixed():
    stored = Grouped().spec.to_dict()
    del stored["sizes"]
    assert load_spec(stored).sizes == "fixed"
