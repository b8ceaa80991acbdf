"""Many variables in one series: wide, with gaps, and in long format."""

import numpy as np
import pandas as pd
import pytest

from streamci import InputError, Series
from streamci.kinds.series.limits import MAX_LABELS
from streamci.results import history
from studies.cases import assert_close, assert_same_report
from studies.series_models import AR1, MM1
from tests.kinds.series.reference import STATS, numbers

both_forms = pytest.mark.parametrize("n", [3000, 70_000], ids=["values", "blocks"])


def table(n, width=3, seed=0):
    rng = np.random.default_rng(seed)
    models = [AR1(0.6), MM1(0.5), AR1(0)]
    return np.column_stack([models[at % 3].sample(rng, n) for at in range(width)])


def names(width):
    return [f"v{at}" for at in range(width)]


def report_of(values, fields=None, **options):
    series = Series(**options)
    series.update_many(values, **fields or {})
    return series.report()


def assert_near(found, alone, share):
    assert numbers(found) == pytest.approx(numbers(alone), abs=share * 2 * alone.half_width)


@both_forms
@pytest.mark.parametrize("options", [{}, {"batch_fraction": 0.2, "method": "ob2", "warmup": 9}])
def test_a_variable_in_a_table_has_its_interval_alone(n, options):
    values, source = table(n) + np.array([0, 0, 1e6]), {"source": np.arange(n) * 3 // n}
    whole = report_of(values, source, variables=list("abc"), stats=STATS, **options)
    for at, name in enumerate("abc"):
        for alone in report_of(values[:, at], source, stats=STATS, **options).intervals:
            found = whole[f"{alone.name}({name})"]
            assert_close(list(numbers(found)), list(numbers(alone)))
            assert found.status == alone.status


@pytest.mark.long
def test_a_wide_table_is_summarised_sooner_and_stays_within_a_twentieth():
    values = table(12_000, 600)
    whole = report_of(values, variables=names(600), stats=["mean", "median(v1)", "ar:1(v0)"])
    assert not whole.details["exact"]
    for at in range(60):
        assert_near(whole[f"mean(v{at})"], report_of(values[:, at]).intervals[0], 0.05)
    assert_near(whole["median(v1)"], report_of(values[:, 1], stats="median").intervals[0], 0.05)
    assert_near(whole["ar:1(v0)"], report_of(values[:, 0], stats="ar:1").intervals[0], 0.05)


@both_forms
def test_a_missing_cell_costs_only_its_own_variable(n):
    values = table(n)
    values[np.random.default_rng(1).random(n) < 0.3, 0] = np.nan
    values[: n // 2, 1] = np.nan
    whole = report_of(values, variables=list("abc"), stats=STATS)
    assert (whole.n, whole.rejected) == (n, 0)
    assert f"uses {n // 2:,} of the {n:,} rows" in whole.notes[0]
    for column, name in zip(values.T, "abc", strict=True):
        for alone in report_of(column[~np.isnan(column)], stats=STATS).intervals:
            assert_near(whole[f"{alone.name}({name})"], alone, 1e-9 if n < 65_536 else 0.05)


@both_forms
@pytest.mark.parametrize("mixed", [True, False], ids=["mixed", "in turn"])
def test_a_label_has_the_interval_of_its_rows_alone(n, mixed):
    labels = np.random.default_rng(1).choice(3, n, p=[0.6, 0.3, 0.1])
    labels = labels if mixed else np.sort(labels)
    values = table(n)[np.arange(n), labels]
    whole = report_of(values, {"metric": labels}, by="metric", stats=STATS[:3], warmup=20)
    for label in range(3):
        for alone in report_of(values[labels == label], stats=STATS[:3], warmup=20).intervals:
            assert_near(whole[f"{alone.name}({label})"], alone, 1e-9 if n < 65_536 else 0.05)


def test_a_label_that_first_comes_late_is_estimated_too():
    rng = np.random.default_rng(0)
    series, late = Series(by="m", stats=["mean", "median"]), 1e9 + rng.normal(size=300)
    series.update_many(rng.normal(size=70_000), m="early")
    for value in late:
        series.update_many([value, *rng.normal(size=99)], m=["late", *["early"] * 99])
    report = Series.restore(series.snapshot().to_bytes()).report()
    for alone in report_of(late, stats=["mean", "median"]).intervals:
        assert_near(report[f"{alone.name}(late)"], alone, 0.05)


def test_every_way_of_giving_rows_is_the_same():
    values = table(300, 2)
    expected = report_of(values, variables=["a", "value"])
    frame = pd.DataFrame({"value": values[:, 1], "other": "text", "a": values[:, 0]})
    keywords, lists = Series(variables=["a", "value"]), Series(variables=["a", "value"])
    for a, value in values:
        keywords.update(a=a, value=value)
        lists.update([a, value])
    for found in (keywords.report(), lists.report(), report_of(frame, variables=["a", "value"])):
        assert_same_report(found, expected)


def test_bad_rows_of_a_table_are_rejected_with_their_reasons():
    series = Series(variables=["a", "b"])
    series.update_many(a=[1, "x", None, None], b=[2, 3, 4, None])
    series.update([1.0, 2.0, 3.0])
    assert (series.n, series.rejected) == (2, 3)
    first, second, third = (item.reason for item in series.rejections)
    assert "a is not a number" in first and "every variable" in second and "row of 2" in third
    with pytest.raises(InputError, match="rows of 2 variables"):
        series.update_many(np.zeros((5, 3)))


def test_interleaved_rows_are_the_sources_in_turn_and_a_bad_row_keeps_its_turn():
    values = table(3200)
    values[100] = np.nan
    labelled = report_of(values, {"source": np.arange(3200) % 32}, variables=list("abc"))
    flat = Series(variables=list("abc"), interleaved=32)
    for part in np.array_split(values, 7):
        flat.update_many(part)
        flat = Series.restore(flat.snapshot().to_bytes())
    assert_same_report(flat.report(), labelled)
    flat.update_many(values, source="second file")
    assert flat.report().details["sources"] == 64


@pytest.mark.parametrize(("length", "tolerance"), [(1001, 1e-12), (30_001, 1e-3)])
def test_rhat_is_the_split_statistic(length, tolerance):
    chains = table(length, 9)[:, ::3].T + np.array([[0], [0.1], [0.6]])
    halves = np.vstack([chains[:, : length // 2], chains[:, -(length // 2) :]])
    ratio = halves.mean(axis=1).var(ddof=1) / halves.var(axis=1, ddof=1).mean()
    report = report_of(chains.T.ravel(), interleaved=3, stats=["mean", "median"])
    for interval in report.intervals:
        expected = np.sqrt(1 - 1 / (length // 2) + ratio)
        assert interval.details["rhat"] == pytest.approx(expected, abs=tolerance)
    assert "rhat" not in report_of(chains[0]).intervals[0].details


@pytest.mark.long
def test_a_shifted_chain_among_a_thousand_variables_leads_and_holds_up_the_stop():
    values, source = np.random.default_rng(0).normal(size=(4000, 1000)), np.arange(4000) % 4
    values[source == 3, 617] += 1
    report = report_of(values, {"source": source}, variables=names(1000), ess=200, min_n=4000)
    assert [item.name for item in report.intervals if item.status != "ok"] == ["mean(v617)"]
    assert report.intervals[0].name == "mean(v617)"
    assert "sources disagree, '3'" in report.intervals[0].notes[0]
    assert report.decision.reason.startswith("mean(v617): ")
    assert [item["name"] for item in history.point(report)["intervals"]][:2] == [
        "mean(v0)",
        "mean(v1)",
    ]
    assert "ess" in repr(report) and "rhat" in repr(report)


@pytest.mark.parametrize(
    "stat", ["mean", "quantile:0.8", "variance", "mean(a)/exp(mean(b))", np.std]
)
@pytest.mark.long
def test_an_ess_stop_shows_that_size_and_is_not_much_later(stat):
    decision = report_of(table(40_000, 2) + 1, variables=["a", "b"], stats=stat, ess=500).decision
    sizes = [interval.details["effective_size"] for interval in decision.intervals]
    assert decision.action == "stop"
    assert 500 <= min(sizes) < 4000


def test_a_run_short_of_its_effective_size_says_so():
    decision = report_of(table(4000, 1)[:, 0], ess=5000).decision
    assert "is not yet sure to be 5,000 or more" in decision.reason


def test_the_target_of_ess_is_what_so_many_independent_values_give():
    values = 7 * table(20_000, 1)[:, 0]
    decision = report_of(values, ess=400).decision
    assert decision.intervals[0].half_width == pytest.approx(
        1.96 * values[: decision.n].std() / 20, 1e-3
    )


@pytest.mark.parametrize(
    ("options", "action"),
    [
        ({"optional_variables": "*"}, "stop"),
        ({"optional_variables": "c"}, "stop"),
        ({}, "continue"),
        ({"optional_variables": "*", "targets": {"mean(c)": 1}}, "continue"),
        ({"optional_variables": "*", "stats": ["mean(a)", "mean(c)"]}, "continue"),
    ],
)
def test_a_constant_holds_up_a_stop_only_if_it_was_named(options, action):
    values = np.column_stack([table(3000, 1), np.full(3000, 2.5)])
    report = report_of(values, variables=["a", "c"], half_width=0.5, **options)
    assert report.decision.action == action
    assert (report["mean(c)"].estimate, "constant" in report["mean(c)"].notes[0]) == (2.5, True)


def test_constants_alone_never_stop():
    options = {"variables": ["a", "b"], "optional_variables": "*", "ess": 10}
    assert report_of(np.ones((500, 2)), **options).decision.action == "continue"


def test_joint_intervals_are_those_of_the_shared_level():
    values = table(5000, 5)
    joint, each = (
        report_of(values, variables=names(5), **o) for o in ({"joint": True}, {"level": 0.99})
    )
    for found, expected in zip(joint.intervals, each.intervals, strict=True):
        assert numbers(found) == pytest.approx(numbers(expected))
    assert joint.intervals[0].level == 0.95
    assert "all 5 intervals together" in joint.notes[0]


def test_labels_past_the_limit_or_not_asked_for_are_rejected():
    series = Series(by="m")
    series.update_many(np.ones(MAX_LABELS + 2), m=np.arange(MAX_LABELS + 2))
    assert series.rejected == 2
    assert "select fewer" in series.rejections[-1].reason
    chosen = report_of([1, 2, 3], {"m": ["req_a", "bytes", "Req_A"]}, by="m", variables=["?eq_*"])
    assert ([item.name for item in chosen.intervals], chosen.rejected) == (
        ["mean(req_a)", "mean(Req_A)"],
        1,
    )
    assert "look alike" in chosen.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": names(10_001)}, "limit of 10,000; select fewer"),
        ({"variables": names(200), "stats": ["median", "cvar:0.9"]}, "400, above the limit"),
        ({"variables": names(50), "stats": "mean(w17)"}, "the nearest are v17"),
        ({"variables": names(50), "targets": {"mean(w17)": 1}}, r"the nearest are mean\(v17\)"),
        ({"variables": ["a", "a"]}, "a has two uses"),
        ({"variables": ["a", "w"], "weight": "w"}, "w has two uses"),
        ({"variables": "theta*"}, "needs a header"),
        ({"variables": "a", "stats": ["mean", "mean(a)"]}, "twice"),
        ({"warmup_time": 5}, "goes with time_weighted"),
        ({"weight": "w", "stats": "cvar:0.9"}, "cannot be weighted"),
    ],
)
def test_bad_options_say_what_to_do(options, message):
    with pytest.raises(InputError, match=message):
        Series(**options)


@pytest.mark.long
def test_the_state_of_a_thousand_means_stays_small():
    series, values, sizes = Series(variables=names(1000)), table(4096, 1000), []
    values[5, 5] = np.nan
    for count in (4096, 4095, 4096, 4096):
        series.update_many(values[:count], source=np.arange(count) % 4)
        sizes.append(len(series.snapshot().to_bytes()))
    assert max(sizes) < 64e6


@pytest.mark.long
def test_chunks_and_restarts_change_nothing_in_a_wide_table_with_gaps():
    values = table(17_000, 260)
    values[np.random.default_rng(1).random(17_000) < 0.2, 1] = values[:9000, 2] = np.nan
    stats = ["mean", "ar:1(v1)", "cvar:0.9(v1)", "median(v2)", "variance(v3)/mean(v1)"]
    options = {"variables": names(260), "stats": stats, "interleaved": 3}
    series = Series(**options)
    for part in np.split(values, [1, 5000, 8192, 8193, 9001, 9007, 16_384]):
        series.update_many(part)
        series = Series.restore(series.snapshot().to_bytes())
    assert_same_report(series.report(), report_of(values, **options))


def test_a_named_formula_is_the_same_interval_under_that_name():
    values = np.random.default_rng(0).normal(5, 1, (3000, 2))
    plain, named = (
        report_of(values, stats=[stat, other], targets={name: 0.02})
        for name, stat, other in [
            ("mean(a)/mean(b)", "mean(a)/mean(b)", "median(a)"),
            ("per head", "per head = mean(a)/mean(b)", "middle=median(a)"),
        ]
    )
    assert [item.name for item in named.intervals] == ["per head", "middle"]
    assert [item.low for item in named.intervals] == [item.low for item in plain.intervals]
    assert (named.decision.action, named.decision.n) == ("stop", plain.decision.n)
    assert Series(stats="mean(a=1)").spec.columns == ["a=1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stats": ["r=mean(a)", "r=mean(b)"]}, "two intervals the name r"),
        ({"stats": ["r=mean(a)", "r=mean(b)"], "by": "k"}, "two intervals the name r"),
        ({"stats": ["mean", "mean=2*mean(value)"]}, "two intervals the name mean"),
        ({"stats": "r=mean(a)", "targets": {"mean(a)": 1}}, "there is only r"),
        ({"stats": "r=mean(a)/"}, "not a statistic"),
    ],
)
def test_names_of_formulas_that_clash_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Series(**options)
