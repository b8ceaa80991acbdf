import json
import math
import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtri

from streamci import Grouped, InputError
from streamci.errors import StateError
from streamci.kinds.grouped import accumulator, block
from streamci.kinds.grouped.runs import SortedRuns
from tests.support.shared import shared_file


def fed(group, value, **options):
    grouped = Grouped(**options)
    grouped.update_many(group=group, value=value)
    return grouped


def batch_interval(group, value, probability, level=0.95):
    def quantile(p):
        return np.quantile(value, p, method="inverted_cdf") if 0 < p < 1 else None

    estimate, total = quantile(probability), 0.0
    for label in set(group.tolist()):
        own = value[group == label]
        below = np.sum(own <= estimate)
        if len(own) == 1:
            total += (below - probability) ** 2
        else:
            total += below * (len(own) - below) / (len(own) - 1)
    variance = total / len(value)
    margin = ndtri((1 + level) / 2) * math.sqrt(variance / len(value))
    return estimate, quantile(probability - margin), quantile(probability + margin), variance


@pytest.mark.parametrize("groups", [1, 3, 80, 20_000])
@pytest.mark.parametrize("drift", [0, 0.002, -0.002])
def test_every_report_equals_the_batch_formula(groups, drift):
    rng = np.random.default_rng(groups)
    size = 1500 if groups > 100 else 12_000
    group = rng.integers(groups, size=size)
    value = rng.normal(group % 3 + drift * np.arange(size), 1).round(3)
    grouped = Grouped(stats=["quantile:0.1", "median", "quantile:0.9"], sizes="fixed")
    for end in (size // 10, size // 2, size // 2 + 1, size - 300, size):
        grouped.update_many(group=group[grouped.n : end], value=value[grouped.n : end])
        for interval, p in zip(grouped.report(0.9).intervals, (0.1, 0.5, 0.9), strict=True):
            *expected, variance = batch_interval(group[:end], value[:end], p, 0.9)
            assert [interval.estimate, interval.low, interval.high] == expected
            assert interval.details["variance"] == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("distinct", [1, 4, 10**9])
def test_sorted_runs_select_every_rank(distinct):
    rng = np.random.default_rng(distinct)
    runs, values = SortedRuns(shortest=2, longest=64), np.empty(0)
    for size in (1, 1, 5, 150, 2, 40, 1, 300, 7):
        new = rng.integers(distinct, size=size).astype(float)
        runs.add(new, np.zeros(size, np.int32))
        values = np.sort(np.append(values, new))
        assert [runs.select(rank + 1) for rank in range(len(values))] == values.tolist()


def test_the_report_compares_with_the_iid_interval():
    rng = np.random.default_rng(1)
    group = np.arange(4000) % 10
    value = rng.normal(group, 1)
    interval = fed(group, value).report().intervals[0]
    iid = fed(group, value, method="iid").report().intervals[0]
    margin = ndtri(0.975) * math.sqrt(0.25 / 4000)
    expected = np.quantile(value, [0.5 - margin, 0.5 + margin], method="inverted_cdf").tolist()
    assert [iid.low, iid.high] == expected
    assert [interval.details["iid_low"], interval.details["iid_high"]] == expected
    gain = 1 - interval.half_width / iid.half_width
    assert interval.details["gain"] == pytest.approx(gain)
    assert gain > 0.3
    assert f"{gain:.0%} narrower than the iid interval" in interval.notes[0]


def test_groups_of_one_give_about_the_iid_interval_and_a_note():
    report = fed(np.arange(500), np.arange(500.0)).report()
    assert report.intervals[0].details["variance"] == 0.25
    assert report.details == {"groups": 500, "groups_of_one": 500, "largest_group": 1}
    assert "500 groups have only one value" in report.notes[1]


@pytest.mark.parametrize(("stat", "side"), [("quantile:0.99", "upper"), ("quantile:0.01", "lower")])
def test_a_side_without_a_bound_is_open_and_says_how_many_values_are_needed(stat, side):
    interval = fed("a", np.arange(200.0), stats=stat).report().intervals[0]
    assert interval.status == "insufficient"
    assert (interval.low is None, interval.high is None) == (side == "lower", side == "upper")
    assert interval.notes == (f"there is no {side} bound yet: about 381 values are needed",)


def test_groups_that_do_not_overlap_fall_back_to_iid_and_never_stop():
    group = np.arange(2000) % 2
    grouped = fed(group, 100 * group + np.linspace(0, 1, 2000), half_width=1000)
    interval = grouped.report().intervals[0]
    assert (interval.status, interval.method) == ("unreliable", "iid")
    assert interval.low < 1 < 100 < interval.high
    assert grouped.decision.action == "continue"


def test_heavy_ties_do_not_hide_the_variance_below_them():
    value = np.concatenate([np.arange(949.0), np.full(46, 2000), np.arange(3000.0, 3005)])
    interval = fed("a", value, stats="quantile:0.95").report().intervals[0]
    assert interval.low <= interval.details["iid_low"] < batch_interval(0 * value, value, 0.95)[1]


@pytest.mark.parametrize("cycle", [[19, 20, 20, 20, 21], [20, 20, 20, 21, 35], [3, 19, 20, 20, 20]])
def test_an_interval_that_has_closed_on_a_whole_number_is_an_answer(cycle):
    grouped = fed("a", np.resize(cycle, 3000), half_width=0.1)
    assert grouped.decision.action == "stop"
    for interval in (*grouped.report().intervals, *grouped.decision.intervals):
        assert (interval.low, interval.high, interval.status) == (20, 20, "ok")
        assert interval.codes[0] == "closed-on-ties"


def test_an_interval_that_has_only_just_closed_stops_at_the_resolution():
    value = np.resize(np.resize([19.0, 20, 19, 20, 21, 19, 20, 21], 50), 100)
    value[value == 19] = np.resize([19] * 18 + [20], 38)
    fine, coarse = (fed("a", value, half_width=target) for target in (0.5, 1))
    assert fine.report().intervals[0].half_width == 0
    assert fine.decision.action == "continue"
    (final,) = coarse.decision.intervals
    assert (coarse.decision.action, final.low, final.high) == ("stop", 19, 21)


def test_infinite_values_count_and_an_infinite_result_is_not_ok():
    value = np.random.default_rng(7).exponential(size=1000)
    value[value > np.quantile(value, 0.87)] = np.inf
    group, stats = np.arange(1000) % 4, ["median", "quantile:0.86", "quantile:0.95"]
    grouped = fed(group, value, stats=stats, half_width=100)
    median, near, beyond = Grouped.restore(grouped.snapshot()).report().intervals
    assert (median.estimate, median.low, median.high) == batch_interval(group, value, 0.5)[:3]
    assert (median.status, grouped.rejected, grouped.decision.action) == ("ok", 0, "continue")
    assert (near.status, near.high) == ("insufficient", None)
    assert "upper bound is infinite, as are 130" in near.notes[0]
    assert (beyond.status, beyond.estimate) == ("insufficient", None)
    assert "130 of the 1,000 values are inf" in beyond.notes[0]


def test_a_loose_target_still_waits_for_values_beyond_the_quantile():
    value = np.random.default_rng(2).random(4000)
    decision = fed("a", value, stats="quantile:0.99", half_width=10).decision
    assert decision.action == "stop"
    assert decision.n > 1900


def test_only_quantiles_with_a_target_hold_up_the_stop():
    value = np.random.default_rng(3).random(1000)
    decision = fed("a", value, stats=["median", "quantile:0.999"], targets={"median": 0.1}).decision
    assert decision.action == "stop"
    assert decision.intervals[0].half_width <= 0.1
    assert decision.intervals[1].status == "insufficient"


@pytest.mark.broad
@pytest.mark.parametrize("scale", [0, 5e-324, 1e-300, 1e300, 1.7e308])
def test_any_values_give_a_report_at_any_count(scale):
    grouped = Grouped(stats=["median", "quantile:0.9"], relative=0.1)
    for at, value in enumerate(np.random.default_rng(4).uniform(-1, 1, 130).tolist()):
        report = grouped.report(1 - 1e-16 if at % 2 else None)
        json.dumps(report.to_dict(), allow_nan=False)
        assert all(item.status == "ok" or item.notes for item in report.intervals)
        grouped.update(value * scale, group=at % 3)
    assert grouped.report()["median"].status == ("ok" if scale else "insufficient")


def test_groups_past_the_limit_are_rejected_however_they_arrive(monkeypatch):
    monkeypatch.setattr(accumulator, "MAX_GROUPS", 3)
    labels = list("abacdaebd")
    singly = Grouped()
    for label in labels:
        singly.update(1.0, group=label)
    assert singly.n == 6
    assert singly.report() == fed(labels, [1.0] * 9).report()
    assert "limit of 3 groups" in singly.rejections[-1].reason


def test_a_report_touches_only_new_values_and_those_the_quantile_passes(monkeypatch):
    rng = np.random.default_rng(5)
    grouped = fed(rng.integers(1000, size=100_000), rng.random(100_000))
    grouped.report()
    touched, add_at = [], np.add.at

    class Spy:
        def __getattr__(self, name):
            return self if name == "add" else getattr(np, name)

        def at(self, counts, groups, step):
            touched.append(len(groups))
            add_at(counts, groups, step)

    monkeypatch.setattr(block, "np", Spy())
    grouped.update_many(group=rng.integers(1000, size=100), value=rng.random(100))
    grouped.report()
    assert 100 < sum(touched) <= 300


def test_everything_held_is_within_32_bytes_a_value():
    rng = np.random.default_rng(6)
    grouped = Grouped(stats=["median", "quantile:0.99"])
    tracemalloc.start()
    try:
        for _ in range(5):
            grouped.update_many(group=rng.integers(3000, size=50_000), value=rng.random(50_000))
            grouped.report()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 12 < held / grouped.n <= 32


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("groups", np.array([0, 2], np.int32)),
        ("groups", np.array([-1, 1], np.int32)),
        ("groups", np.array([0.0, 1.0])),
        ("values", np.array([1.0])),
        ("summary", np.zeros((5, 2))),
        ("sizes", np.array([3])),
        ("values-latest", np.ones(3)),
        ("values", np.array([1.0, np.nan])),
    ],
)
def test_a_damaged_state_is_refused(name, content):
    snapshot = fed(["a", "b"], [1, 2]).snapshot()
    snapshot.logs[f"{name}@0"] = content
    with pytest.raises(StateError, match="damaged"):
        Grouped.restore(snapshot)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stats": "mean"}, "use quantile:P"),
        ({"stats": "quantile:95"}, "between 0 and 1"),
        ({"stats": "quantile:nan"}, "between 0 and 1"),
        ({"stats": ["median", "median"]}, "twice"),
        ({"stats": []}, "between 1 and 32"),
        ({"targets": ["median=1"]}, "the intervals are quantile:0.5"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        Grouped(**options)


def test_jmeter_results():
    path = shared_file("data/HTMLReportTestFile.csv")
    elapsed, label = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=(1, 2)).T
    value = elapsed.astype(float)
    report = fed(label, value, stats=["median", "quantile:0.99"]).report()
    median = report["median"]
    assert (median.estimate, median.low, median.high) == batch_interval(label, value, 0.5)[:3]
    assert (median.status, report["quantile:0.99"].status) == ("ok", "insufficient")
    assert report.details["largest_group"] == 252
