"""The rows of a report, as a frame and as tables."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from streamci import Arms, InputError, Interval, Report, Sequential, Series
from streamci.results.layout import Layout
from streamci.results.markdown import as_markdown
from streamci.results.rows import columns, leading_row
from studies.cases import first_cases, over
from tests.support.sweeps import clinic, made_up

FIXED = ["name", "estimate", "low", "high", "status", "n"]


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


@over(first_cases())
def test_the_frame_of_every_kind_has_the_final_intervals(case):
    report, empty = case.expected, case.new().report().to_frame()
    frame, final = report.to_frame(), report.decision.intervals
    assert list(frame) == FIXED + ["arm"] * (case.kind == "arms")
    assert frame[FIXED[:5]].to_numpy().tolist() == [[vars(x)[k] for k in FIXED[:5]] for x in final]
    assert frame.n.max() == report.decision.n < report.n
    assert frame.equals(Report.from_dict(report.to_dict()).to_frame())
    assert (empty.low.dtype, empty.n.dtype, empty.n.sum()) == (float, np.int64, 0)


def test_each_variable_of_a_series_has_its_name_and_its_own_count():
    rows = normal(300, 3)
    rows[:, 1], rows[5:, 2] = 1, np.nan
    series = Series(variables=["a", "flat", "rare"], stats=["mean", "r=mean(a)/mean(flat)"])
    series.update_many(rows)
    table = columns([series.report()])
    assert (table["variable"], table["n"]) == (["a", "flat", "rare", "r"], [300, 300, 5, 300])


def test_the_cheapest_scenario_that_passes_is_one_line():
    report = clinic().report()
    frame = report.to_frame()
    assert list(frame) == [*FIXED, "nurses", "rate", "action", "verdict"]
    assert frame[frame.verdict == "pass"].nurses.min() == 4
    assert (frame.nurses.dtype, frame.rate.dtype) == (np.int64, float)
    assert frame.action.tolist() == ["stop"] * 7 + ["continue"]
    assert frame.n.tolist() == [x["decided_n"] or x["n"] for x in report.details["scenarios"]]
    quoted = *report.decision.intervals, report.intervals[-1]
    assert frame.estimate.tolist() == [item.estimate for item in quoted]


def test_a_doubt_marks_only_its_own_scenario():
    report = clinic(is_doubted=True).report()
    table = columns([report])
    assert table["status"][3:7] == ["ok", "unreliable", "ok", "ok"]
    assert table["verdict"][3:] == ["fail", "pass, in doubt", "pass", "pass", None]
    assert "IN DOUBT: at nurses=4, rate=0.8" in repr(report)
    markdown = as_markdown(report, Layout())
    assert markdown.startswith("**Fail, while") and "- in doubt: at nurses=4" in markdown


def test_a_discredited_stop_does_not_read_ok():
    accumulator = Sequential(require=["mean < 1"])
    accumulator.update_many(normal(200))
    assert columns([accumulator.report()])["verdict"] == ["pass"]
    accumulator.update_many(normal(2000) + 5)
    table = columns([accumulator.report()])
    assert (table["status"], table["verdict"]) == (["unreliable"], ["pass, in doubt"])


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        (["0", "-2", "10"], [0, -2, 10]),
        (["0.10", "1e-05", "2"], [0.1, 1e-5, 2]),
        (["007", "8"], None),
        (["3.1", "3.10"], None),
        (["1", "nan"], None),
        (["1", "1_000"], None),
        (["1", "12345678901234567890"], None),
    ],
)
def test_a_field_is_numeric_only_if_that_loses_nothing(labels, values):
    assert columns([made_up(x=labels)])["x"] == (values or labels)


def test_a_field_named_like_a_column_keeps_both():
    table = columns([made_up(n=[5], name=["a"], scenario_n=[7], arm=["b"])])
    assert (table["n"], table["name"][0][:4]) == ([10], "mean")
    own = [table[key] for key in ("scenario_scenario_n", "scenario_name", "scenario_n", "arm")]
    assert own == [[5], ["a"], [7], ["b"]]


def test_another_kind_may_mean_something_else_by_the_same_details():
    interval = Interval("x", 1, 0, 2, 0.95, "own", details={"scenario": "storm", "n": None})
    report = Report(None, "own", 7, 0, (interval,), None, details={"scenarios": 3})
    assert (list(table := columns([report])), table["n"]) == (FIXED, [7])
    assert repr(report).splitlines()[1].split()[-3:] == ["low", "high", "status"]


def test_a_frame_without_pandas_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"needs pandas.*\[frame\]"):
        made_up(x=[1]).to_frame()


def test_scenarios_print_as_one_table_with_few_claims():
    lines = repr(clinic().report()).splitlines()
    assert lines[0].startswith("Fail, while other scenarios go on")
    assert "7 of 8 scenarios done, and 4 failed" in lines[0]
    (header,) = (line.split() for line in lines if line.startswith("name"))
    assert header[-3:] == ["n", "status", "decision"]
    assert [x.split()[-1] for x in lines[2:10]] == ["fail"] * 4 + ["pass"] * 3 + ["continue"]
    assert sum("mean < 2.9" in line for line in lines) == 3


def test_a_long_table_keeps_the_scenario_that_failed():
    report = made_up(x=range(50))
    report.details["scenarios"][40].update(action="stop", verdict="fail")
    for text in (repr(report), as_markdown(report, Layout())):
        assert "x=40 " in text and "x=23 " not in text and "26 more, 0 not ok" in text


def test_the_leading_row_is_the_one_that_was_asked_about():
    arms = Arms(arms=["a", "b"])
    arms.update_many(normal(100), arm=["a", "b"] * 50)
    assert leading_row(arms.report()).interval.name == "mean(b)-mean(a)"
    assert leading_row(arms.report(), ["mean(b)"]).interval.name == "mean(b)"
    report = clinic().report()
    backwards = replace(report, intervals=report.intervals[::-1])
    assert leading_row(backwards).interval.name == "mean at nurses=3, rate=1"
