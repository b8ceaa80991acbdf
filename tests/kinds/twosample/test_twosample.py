import json

import numpy as np
import pytest

from streamci import InputError, TwoSample
from streamci.errors import StateError
from studies import twosample_models as models
from studies.twosample_models import median_gap
from tests.support.coverage import assert_rate_at_least
from tests.support.shared import shared_file

VARIANCES = ["jackknife", "pooled", "paired", "delete-d", "clt", "bootstrap"]


def in_turns(first, second, **options):
    both = TwoSample(**options)
    both.update_many(np.column_stack([first, second]).ravel(), sample=["a", "b"] * len(first))
    return both


def normal(size, means=(10, 10), seed=1):
    return np.random.default_rng(seed).normal(means, 1, (size, 2)).T


def assert_flagged(both, status, phrase):
    interval = both.report().intervals[0]
    assert interval.status == status
    assert any(phrase in note for note in interval.notes), interval.notes
    assert (interval.half_width is None) == (status == "insufficient")
    assert both.decision is None or both.decision.action == "continue"


def test_a_third_label_is_rejected_by_name_however_it_arrives():
    labels = list("bbacabd")
    singly, together = TwoSample(), TwoSample()
    for label in labels:
        singly.update(1.0, sample=label)
    together.update_many([1.0] * 7, sample=labels)
    for both in (singly, together):
        assert (both.n, both.rejected) == (5, 2)
        assert (
            both.rejections[0].reason == "sample 'c' would be a third; the samples are 'b' and 'a'"
        )


@pytest.mark.parametrize("samples", ["1,0", "1, 0", ["1,0"], ["1", "0"], (1, np.int64(0))])
def test_samples_fixes_the_order_and_the_labels(samples):
    both = TwoSample(stats="difference", samples=samples)
    both.update_many([9, 1, 2, 3, 5, 6, 7], sample=[2, 0, 0, 0, 1, 1, 1])
    report = TwoSample.restore(both.snapshot()).report()
    assert (report.intervals[0].estimate, report.rejected) == (4, 1)
    samples, direction = report.notes
    assert samples == "first sample '1' (n = 3), second sample '0' (n = 3)"
    assert direction.startswith("difference is the mean of '1' minus that of '0'")
    assert report.details["samples"][0] == {"label": "1", "n": 3, "mean": 6, "sd": 1}


@pytest.mark.parametrize(
    ("size", "status", "phrase"),
    [
        (0, "insufficient", "at least 3"),
        (2, "insufficient", "at least 3"),
        (9, "unreliable", "at least 10"),
    ],
)
def test_too_few_values(size, status, phrase):
    assert_flagged(in_turns(*normal(size)), status, phrase)


@pytest.mark.parametrize("variance", VARIANCES)
def test_zero_variance(variance):
    x, flat = normal(200)[0], np.full(200, 0.1)
    options = {"variance": variance, "half_width": 10, "replicates": 50}
    assert_flagged(in_turns(flat, flat * 3, stats="ratio", **options), "insufficient", "zero")
    assert_flagged(in_turns(x, flat, **options), "insufficient", "'b' are constant")
    assert_flagged(in_turns(flat, x, stats="difference", **options), "unreliable", "'a' are const")


def test_pairs_that_differ_only_by_rounding_have_no_variance():
    x = normal(200)[0] * 1000
    both = in_turns(x, x + 0.1, stats="difference", variance="paired", half_width=1)
    assert_flagged(both, "insufficient", "variance is zero")


@pytest.mark.parametrize(
    "options", [{"variance": "paired"}, {"variance": "delete-d"}, {"stats": "elfessi-pal"}]
)
def test_unequal_sizes_where_pairs_are_needed(options):
    both = in_turns(*normal(40), **options)
    complete = both.report().intervals[0]
    both.update_many([50, 60], sample="b")
    assert complete.status == "ok"
    assert_flagged(both, "unreliable", "equal sizes, not 40 and 42")
    assert both.report().intervals[0].estimate == complete.estimate


def test_a_paired_run_stops_on_its_complete_pairs():
    both = TwoSample(stats="difference", variance="paired", half_width=0.2)
    x, y = normal(1000)
    both.update_many(x, sample="a")
    both.update_many(y, sample="b")
    pairs, (interval,) = both.decision.n - 1000, both.decision.intervals
    assert (both.decision.action, interval.status) == ("stop", "ok")
    assert interval.estimate == pytest.approx(np.mean((x - y)[:pairs]))
    assert f"only the first {pairs} of each" in interval.notes[0]


@pytest.mark.parametrize("stat", ["graybill-deal", "nair", "elfessi-pal", "chang", "kubokawa"])
def test_means_that_plainly_differ_have_no_common_mean(stat):
    both = in_turns(*normal(300, (10, 11)), stats=stat, half_width=5)
    assert_flagged(both, "unreliable", "no common mean")
    assert "no common mean" in both.decision.reason


def test_pairs_reveal_a_bias_that_their_shared_noise_hides():
    shared = normal(100, seed=2)[0] * 20
    x, y = normal(100, (0, 1)) + shared
    assert_flagged(in_turns(x, y), "unreliable", "too narrow: if they come in pairs")
    assert_flagged(in_turns(x, y, variance="paired"), "unreliable", "no common mean")


@pytest.mark.parametrize(
    ("mean", "status", "phrase"),
    [
        (0, "insufficient", "may be zero"),
        (0.1, "insufficient", "may be zero"),
        (-0.4, "unreliable", "near zero"),
    ],
)
def test_a_denominator_that_may_be_zero(mean, status, phrase):
    y = np.resize([1.0, -1.0], 100) + mean
    assert_flagged(in_turns(normal(100)[0], y, stats="ratio", half_width=1e6), status, phrase)


def test_a_variance_that_rests_on_few_values_is_flagged_and_does_not_stop():
    x, y = normal(500)
    x[0] = 300
    assert_flagged(in_turns(x, y, stats="difference", half_width=100), "unreliable", "one or two")
    events = np.arange(500) % 100 == 0
    both = in_turns(events, y, stats="difference", half_width=100)
    assert "too few values" in both.decision.reason
    assert both.decision.needed > 3000


def test_the_jackknife_of_a_median_is_flagged_and_its_bootstrap_is_not():
    assert_flagged(in_turns(*normal(60), stats=median_gap), "unreliable", "moves in steps")
    both = in_turns(*normal(60), stats=median_gap, variance="bootstrap", replicates=100)
    interval = both.report()["median_gap"]
    assert interval.status == "ok"
    assert interval.details["effective_count"] == pytest.approx(np.sqrt(60))


def test_a_function_stops_a_run_and_cannot_change_the_data():
    def spoiler(x, y):
        result = x.mean() - y.mean()
        x[:] = y[:] = 0
        return result

    both = in_turns(*normal(200), stats=[spoiler, "difference", spoiler], half_width=0.3)
    first, built_in, again = both.decision.intervals
    assert (both.decision.action, first.name, again.name) == ("stop", "spoiler#1", "spoiler#3")
    assert (first.low, first.high) == pytest.approx((built_in.low, built_in.high))
    with pytest.raises(InputError, match="Python function"):
        both.snapshot()


@pytest.mark.parametrize(
    ("function", "phrase"),
    [
        (lambda x, y: x[1000], "IndexError"),
        (lambda x, y: np.nan, "gave nan"),
        (lambda x, y: x, "TypeError"),
        (lambda x, y: 1, "does not move"),
    ],
)
def test_a_function_that_fails_loses_no_data(function, phrase):
    both = in_turns(*normal(60), stats=function, half_width=1)
    assert_flagged(both, "insufficient", phrase)
    assert both.n == 120


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("scales", [(0, 0), (5e-324, 1e-300), (1e300, 1e-300), (1.7e308, 1.7e308)])
def test_any_values_give_a_report_at_any_count(variance, scales):
    stats = ["graybill-deal", "elfessi-pal", "chang", "kubokawa", "difference", "ratio"]
    both = TwoSample(stats=stats, variance=variance, replicates=50, relative=0.1)
    values = np.random.default_rng(3).uniform(0, 1, 110) * np.resize(scales, 110)
    for end in (1, 2, 5, 6, 7, 110):
        both.update_many(values[both.n : end], sample=np.arange(both.n, end) % 2)
        report = both.report()
        json.dumps(report.to_dict(), allow_nan=False)
        for interval in report.intervals:
            assert interval.half_width if interval.status == "ok" else interval.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stats": "mean"}, "use graybill-deal"),
        ({"stats": "chang:2"}, "T from 0 to 1"),
        ({"stats": "kubokawa:1,x"}, "kubokawa:A,B,C"),
        ({"stats": "ratio:1"}, "ratio, with no argument"),
        ({"stats": ["nair", "nair"]}, "twice"),
        ({"stats": median_gap, "variance": "clt"}, "no formula"),
        ({"samples": "a"}, "two different labels"),
        ({"samples": "a,a"}, "two different labels"),
        ({"targets": ["ratio=1"]}, "the intervals are graybill-deal"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        TwoSample(**options)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("rows0@0-0", np.ones(4)),
        ("rows1@0-0", np.full(3, np.inf)),
        ("labels", np.empty(0, np.uint8)),
    ],
)
def test_a_damaged_state_is_refused(name, content):
    snapshot = in_turns(*normal(3)).snapshot()
    snapshot.logs[name] = content
    with pytest.raises(StateError, match="damaged"):
        TwoSample.restore(snapshot)


def test_jmeter_results():
    path = shared_file("data/HTMLReportTestFile.csv")
    elapsed, label = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=(1, 2)).T
    both = TwoSample(stats="difference")
    both.update_many(elapsed.astype(float), sample=label)
    assert_flagged(both, "unreliable", "only 3 values")


@pytest.mark.parametrize("noise", ["normal", "t(5)", "uniform"])
@pytest.mark.long
def test_coverage_and_width_at_fifty_values_each(noise):
    rng = np.random.default_rng(4)
    intervals = [models.fixed_run(rng, noise, 50) for _ in range(800)]
    assert_rate_at_least(sum(map(models.covers, intervals)), 800, 0.95)
    ideal = 1.96 * np.std([interval.estimate for interval in intervals])
    assert np.mean([interval.half_width for interval in intervals]) < 1.12 * ideal


@pytest.mark.long
def test_coverage_holds_at_the_stop_without_running_long():
    rng = np.random.default_rng(5)
    runs = [models.stopped_run(rng, "normal", half_width=0.15) for _ in range(500)]
    hits, total = np.sum(runs, axis=0)
    assert_rate_at_least(hits, 500, 0.95)
    known_variances = 1.6 * (1.96 / 0.15) ** 2
    assert known_variances < total / 500 < 1.25 * known_variances


@pytest.mark.parametrize("labels", [["old", "new", "New"], ["new", "New", "new"]])
def test_labels_that_look_alike_are_pointed_out(labels):
    both = TwoSample()
    both.update_many([1, 2, 3], sample=labels)
    said = [*both.report().notes, *(item.reason for item in both.rejections)]
    assert any("look" in text and "'New'" in text for text in said)
