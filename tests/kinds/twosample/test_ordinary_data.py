"""Data that bends the assumptions: skewed values, a third label and pairs with gaps."""

import numpy as np
import pytest

from streamci import TwoSample
from streamci.kinds.twosample import pairing
from studies import twosample_models as models
from tests.kinds.twosample.test_twosample import assert_flagged, in_turns, normal
from tests.support.coverage import assert_rate_at_least


def fed(columns, **options):
    both = TwoSample(**{"stats": "difference", "samples": "0,1", **options})
    both.update_many(**columns)
    return both


@pytest.mark.long
def test_skewed_revenue_in_an_uneven_split_is_covered():
    rng, name = np.random.default_rng(1), "5% buy, lognormal(1.2)"
    found = [fed(models.revenue(rng, name, 3000)[0]).report().intervals[0] for _ in range(400)]
    hits = [item.low <= 0 <= item.high for item in found if item.status == "ok"]
    assert len(hits) > 200
    assert_rate_at_least(sum(hits), len(hits), 0.95)


def test_only_the_side_of_the_tail_is_stretched_and_without_that_the_skew_is_flagged():
    columns = models.revenue(np.random.default_rng(2), "15% buy, exponential", 1000)[0]
    plain = fed(columns, skew_correction=False)
    symmetric, stretched = plain.report().intervals[0], fed(columns).report().intervals[0]
    assert stretched.low < symmetric.low < symmetric.high == stretched.high
    assert stretched.status == "ok"
    assert_flagged(plain, "unreliable", "--skew-correction")


@pytest.mark.parametrize(
    ("third", "samples", "phrase"),
    [("c", None, "--samples A,B"), ("B ", None, "spell"), ("B", "a,b", "spell"), ("c", "a,b", "")],
)
def test_a_third_label_bars_the_stop_unless_two_were_chosen(third, samples, phrase):
    both = TwoSample(stats="difference", samples=samples, half_width=1)
    both.update_many(normal(150).ravel(), sample=["a", "b", third] * 100)
    if phrase:
        assert_flagged(both, "unreliable", phrase)
    else:
        assert both.decision.action == "stop"


def test_named_pairs_lose_only_themselves_to_a_missing_value():
    columns = models.pairs_with_gaps(np.random.default_rng(3), 200)
    complete = np.bincount(columns["pair"])[columns["pair"]] == 2
    expected = fed({key: columns[key][complete] for key in ("sample", "value")}, variance="paired")
    order = np.random.default_rng(4).permutation(398)
    report = fed({key: item[order] for key, item in columns.items()}, variance="paired").report()
    found, wanted = report.intervals[0], expected.report().intervals[0]
    assert (found.low, found.high) == pytest.approx((wanted.low, wanted.high))
    assert (found.status, report.details["pairs"]) == ("ok", 198)
    assert "2 values have no partner" in report.notes[1]


def test_pairs_by_order_that_a_missing_value_has_shifted_are_flagged():
    x, y = normal(200) + 20 * normal(200, seed=2)[0]
    both = in_turns(np.delete(x, 20), np.delete(y, 150), stats="difference", variance="paired")
    assert_flagged(both, "unreliable", "the field pair")


def test_a_pair_that_repeats_is_flagged():
    columns = models.pairs_with_gaps(np.random.default_rng(5), 100, 0)
    assert_flagged(
        fed(
            columns | {"sample": np.arange(200) // 2 % 2, "pair": np.arange(200) // 4},
            variance="paired",
        ),
        "unreliable",
        "label of its own",
    )


def test_pairs_that_are_not_used_get_notes():
    report = fed(models.pairs_with_gaps(np.random.default_rng(6), 100, 0)).report()
    assert report.intervals[0].status == "ok"
    assert report.intervals[0].codes[0] == "pairs-would-narrow"
    assert "pair is not used" in report.notes[1]


@pytest.mark.parametrize("pair", [None, np.arange(400) % 200])
def test_too_many_waiting_values_are_given_up_with_a_note(pair, monkeypatch):
    for name, limit in {"BLOCK": 64, "MAX_WAITING": 150, "MAX_WAITING_PAIRS": 150}.items():
        monkeypatch.setattr(pairing, name, limit)
    columns = {"sample": np.arange(400) // 200, "value": normal(200).ravel(), "pair": pair}
    assert_flagged(fed(columns, variance="paired"), "unreliable", "waited for partners")
