"""Weights, time averages, infinite values, and formulas of means."""

from itertools import pairwise

import numpy as np
import pytest

from streamci import InputError, Series
from streamci.kinds.series.inference.critical import critical_value
from studies.cases import assert_same_report
from tests.kinds.series.reference import numbers
from tests.kinds.series.test_tables import assert_near, both_forms, report_of, table

WEIGHED = ["mean", "variance", "exceed:1", "quantile:0.8"]
PAPER = {"batch_fraction": 0.1, "skew_correction": False}


def weighted(stat, values, weights):
    if stat == "variance":
        return float(np.cov(values, aweights=weights))
    if stat == "quantile:0.8":
        return float(np.quantile(values, 0.8, weights=weights, method="inverted_cdf"))
    return np.average(values if stat == "mean" else values > 1, weights=weights)


def batch_interval(statistic, n):
    starts, centre = np.rint(np.linspace(0, n - n // 10, 101)).astype(int), statistic(slice(n))
    batches = np.array([statistic(slice(start, start + n // 10)) for start in starts])
    width = critical_value("ob1", 0.1, 101, 0.975) * np.sqrt(np.mean((batches - centre) ** 2) / 9)
    return centre, centre - width, centre + width


@both_forms
@pytest.mark.parametrize("unit", [1, 1e-40])
def test_a_weighted_interval_is_the_batch_formula(n, unit):
    values = table(n, 1)[:, 0]
    weights = unit * np.exp(values / 2) * np.random.default_rng(1).exponential(size=n)
    for found in report_of(values, {"w": weights}, weight="w", stats=WEIGHED, **PAPER).intervals:
        expected = batch_interval(lambda rows: weighted(found.name, values[rows], weights[rows]), n)  # noqa: B023
        tolerance = 1e-9 if n < 65_536 else 0.1 * found.half_width
        assert numbers(found) == pytest.approx(expected, abs=tolerance)
        assert found.status == "ok"


@both_forms
def test_equal_weights_change_nothing(n):
    values = table(n, 1)[:, 0]
    plain, even = (
        report_of(values, stats=WEIGHED),
        report_of(values, {"w": 0.3}, stats=WEIGHED, weight="w"),
    )
    for found, expected in zip(even.intervals, plain.intervals, strict=True):
        assert_near(found, expected, 0.03 if "quantile" in found.name else 1e-9)


def test_a_few_rows_with_all_the_weight_are_not_ok():
    values = table(5000, 3)[:, 2]
    report = report_of(values, {"w": np.exp(6 * values)}, weight="w", half_width=5)
    assert "nearly all the weight" in report.intervals[0].notes[-1]
    assert report.decision.action == "continue"


@pytest.mark.parametrize("by", [False, True])
def test_a_row_holds_until_the_next_of_its_source_after_the_warmup_time(by):
    rng = np.random.default_rng(0)
    values, lanes = table(4000, 1)[:, 0], rng.integers(0, 2, 4000)
    times, spans = np.empty(4000), np.empty(4000)
    for lane in (0, 1):
        own = times[lanes == lane] = 100 * lane + rng.integers(0, 3, (lanes == lane).sum()).cumsum()
        spans[lanes == lane] = np.diff(np.maximum(own, own[0] + 50.5), append=own[-1])
    field, options = ("m", {"by": "m"}) if by else ("source", {})
    timed = Series(time_weighted="t", warmup_time=50.5, stats=WEIGHED, **options)
    for start, end in pairwise([0, 1, 2, 700, 4000]):
        timed.update_many(values[start:end], t=times[start:end], **{field: lanes[start:end]})
        timed = Series.restore(timed.snapshot().to_bytes())
    expected = report_of(values, {"w": spans, field: lanes}, weight="w", stats=WEIGHED, **options)
    assert_same_report(timed.report(), expected, ignore=["notes", "codes"])
    assert "first 50.5 time units" in timed.report().notes[-1]


def test_a_negative_weight_or_an_earlier_time_rejects_its_row_singly_or_in_bulk():
    rows = {
        "t": [0, 1, 2, 1.5, 9, 3, 0, 3, 2.5, 4],
        "w": [1, 1, 1, 1, -1, 1, 1, 0, 1, 1],
        "source": list("aaaaaabaaa"),
    }
    bulk, single = (Series(time_weighted="t", weight="w") for _ in range(2))
    bulk.update_many(np.arange(10.0), **rows)
    for at in range(10):
        single.update(float(at), **{name: column[at] for name, column in rows.items()})
        assert single.n + single.rejected == at + 1
        assert single.rejected == sum(at >= row for row in (3, 4, 8))
    assert ["backwards" in item.reason for item in bulk.rejections] == [True, False, True]
    assert "negative" in bulk.rejections[1].reason
    assert_same_report(single.report(), bulk.report())


@both_forms
@pytest.mark.parametrize("sign", [1, -1])
def test_time_outs_count_for_quantiles_and_shares_and_leave_no_mean(n, sign):
    values = np.random.default_rng(0).exponential(size=n)
    capped, timed_out = sign * values, sign * np.where(values > 2, np.inf, values)
    stats = ["median", f"exceed:{sign}", f"quantile:{0.5 + sign * 0.45}", "mean", "variance"]
    found, expected = report_of(timed_out, stats=stats), report_of(capped, stats=stats)
    assert (found.n, found.rejected) == (n, 0)
    for one, other in zip(found.intervals[:2], expected.intervals, strict=False):
        assert_near(one, other, 0.05)
        assert one.status == "ok"
    for interval in found.intervals[2:]:
        assert interval.status == "insufficient" and "infinite" in interval.notes[0]


def test_an_infinite_cell_spoils_only_its_variable():
    values = table(2000, 3)
    values[7, 0] = np.inf
    report = report_of(values, variables=list("abc"))
    assert (report["mean(a)"].status, report["mean(c)"].status) == ("insufficient", "ok")


@both_forms
@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("mean(a)/mean(b)", lambda a, b: a.mean() / b.mean()),
        ("sqrt(variance(a)) / mean(a)", lambda a, b: a.std(ddof=1) / a.mean()),
        (
            "-log(mean(b))**2 + 1e-1*exp( mean(a) )",
            lambda a, b: 0.1 * np.exp(a.mean()) - np.log(b.mean()) ** 2,
        ),
    ],
)
def test_a_formula_has_the_interval_of_its_batches(n, text, formula):
    a, b = (table(n, 2) + 3).T
    found = report_of({"a": a, "b": b}, variables=["a", "b"], stats=text, **PAPER)[text]
    expected = batch_interval(lambda rows: formula(a[rows], b[rows]), n)
    assert numbers(found) == pytest.approx(
        expected, abs=1e-9 if n < 65_536 else 0.05 * found.half_width
    )
    assert found.status == "ok"


@both_forms
def test_a_formula_of_labels_is_that_of_columns(n):
    values = table(n, 2) + 3
    values[:, 1] += values[:, 0]
    wide = report_of(values, variables=["a", "b"], stats="mean(a)/mean(b)")
    long = report_of(values.ravel(), {"m": ["a", "b"] * n}, by="m", stats="mean(a)/mean(b)")
    assert_near(long.intervals[0], wide.intervals[0], 0.05)
    assert long.intervals[0].status == "ok"


def test_a_ratio_whose_divisor_may_be_zero_is_not_ok():
    a, _, b = table(5000).T
    report = report_of(
        {"a": a + 3, "b": b - b.mean() + 0.02}, stats="mean(a)/mean(b)", half_width=1e6
    )
    assert "divisor of 0" in report.intervals[0].notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "mean(a).real",
        "mean(a) + _0",
        "mean(a) if 1 else 2",
        "mean(a) // 2",
        "[mean(a)]",
        "abs(mean(a)) + 1",
        "log(2)",
        "mean() + 1",
        "mean(a) + median(a)",
        "mean(a) + 1j",
        "mean(a",
        "(" * 500 + "mean(a)" + ")" * 500,
        "mean(a)" + "+1" * 900,
    ],
    ids=lambda text: text[:20],
)
def test_what_is_outside_the_grammar_is_an_error(text):
    with pytest.raises(InputError, match="is not a statistic"):
        Series(variables=["a"], stats=text)


def test_a_huge_power_is_a_status_and_takes_no_time():
    report = report_of(table(200, 1)[:, 0], stats="9**9**9**9 + mean(value)")
    assert report.intervals[0].status == "insufficient"


def test_weight_or_an_input_in_a_short_part_of_the_run_is_not_ok():
    values, rows = table(10_000)[:, 2], np.arange(10_000)
    for report in (
        report_of(values, {"w": np.exp(-(((rows - 8000) / 300) ** 2))}, weight="w"),
        report_of(values, {"t": np.where(rows // 300 == 15, 1, 0.001).cumsum()}, time_weighted="t"),
        report_of(values, {"k": rows // 9600}, by="k", stats="mean(1)-mean(0)"),
    ):
        assert "short part of the run" in report.intervals[0].notes[-1]


def test_a_value_holds_through_a_gap_in_a_table_as_it_does_alone():
    values, fields = table(3001, 2), {"t": np.arange(3001.0), "source": np.arange(3001) // 1501}
    values[(np.arange(3001) % 3 == 1) & (fields["source"] == 0), 0] = np.nan
    alone, whole = (
        report_of(values[:, 0], fields, time_weighted="t"),
        Series(variables=["a", "b"], time_weighted="t"),
    )
    for rows in np.split(np.arange(3001), [1, 4, 2000]):
        whole.update_many(values[rows], **{name: column[rows] for name, column in fields.items()})
    assert whole.report()["mean(a)"].estimate == pytest.approx(alone.intervals[0].estimate)


def test_times_may_be_dates_and_no_weight_at_all_is_named():
    seconds = np.random.default_rng(0).integers(1, 9, 500).cumsum()
    values, dates = (
        table(500, 1)[:, 0],
        np.datetime64("2026-01-01T00:00:00.000000000") + seconds.astype("m8[s]"),
    )
    assert_same_report(*(report_of(values, {"t": t}, time_weighted="t") for t in (dates, seconds)))
    assert (
        "no row has had a weight" in report_of(values, {"w": 0}, weight="w").intervals[0].notes[0]
    )


def test_single_rows_that_take_turns_are_judged_at_once():
    series = Series(interleaved=2, time_weighted="t")
    for time in (10.0, 1.0, 5.0, 6.0):
        series.update(1.0, t=time)
    assert (series.n, series.rejected) == (3, 1)
