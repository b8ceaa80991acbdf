import json
from itertools import pairwise

import numpy as np
import pytest

from streamci import Series
from studies.cases import all_cases, assert_same_report, over


def assert_block_means(line, values, weights=None):
    edges = list(pairwise(line["edges"]))
    expected = [
        np.average(values[a:b], weights=None if weights is None else weights[a:b]) for a, b in edges
    ]
    assert line["means"] == pytest.approx(expected, abs=2e-3)
    assert line["edges"][-1] == len(values) and 10 < len(edges) <= 82


@pytest.mark.parametrize("size", [900, 90_000])
@pytest.mark.parametrize("warmup", [0, 40])
def test_a_trace_has_the_block_means_of_each_source(size, warmup):
    rng = np.random.default_rng(0)
    rows, sources = rng.normal(1e6, 1, (size, 2)), rng.choice(["a", "b", "c"], size)
    weights = rng.random(size)
    stats = ["mean", "mean(y)/mean(x)"]
    series = Series(variables=["x", "y"], stats=stats, warmup=warmup, weight="w")
    series.update_many(rows, source=sources, w=weights)
    found = series.traces(["mean(y)", "mean(y)/mean(x)", "absent"])
    assert [trace["variable"] for trace in found.values()] == ["y", "y"]
    assert {line["source"] for line in found["mean(y)"]["lines"]} == set("abc")
    for line in found["mean(y)"]["lines"]:
        own = sources == line["source"]
        assert line["warmup"] == line["edges"][0] == warmup
        assert_block_means(line, rows[own, 1], weights[own])


def test_the_automatic_warmup_stays_in_the_trace():
    values = np.random.default_rng(0).normal(size=5000) + 30 * np.exp(-np.arange(5000) / 50)
    series = Series(stats="quantile:0.5", warmup="auto")
    series.update_many(values)
    (line,) = series.traces(["quantile:0.5"])["quantile:0.5"]["lines"]
    assert line["warmup"] == series.report().details["warmup"]["dropped"] > 0
    assert line["warmup"] in line["edges"] and line["edges"][0] == 0
    assert_block_means(line, values)


def test_levels_are_traced_against_time():
    times = np.random.default_rng(0).exponential(size=3000).cumsum()
    series = Series(time_weighted="t", warmup_time=100)
    series.update_many((times > times[1500]) * 1.0, t=times)
    trace = series.traces(["mean"])["mean"]
    (line,) = trace["lines"]
    assert (trace["axis"], line["warmup"], line["means"][0], line["means"][-1]) == (
        "time",
        100,
        0,
        1,
    )
    assert line["edges"][-1] == pytest.approx(times[-1] - times[0])


def test_of_many_sources_the_extreme_ones_are_shown():
    sources, series = np.arange(20_000) % 50, Series()
    noise = np.random.default_rng(0).normal(size=20_000)
    series.update_many(noise + 3 * (sources == 31) - 3 * (sources == 17), source=sources)
    trace = series.traces(["mean"])["mean"]
    assert (trace["sources"], len(trace["lines"])) == (50, 8)
    assert {"17", "31"} < {line["source"] for line in trace["lines"]}


@pytest.mark.broad
@over([case for case in all_cases() if case.kind == "series"])
def test_a_trace_is_strict_json_at_any_count_and_changes_nothing(case):
    series, names = case.new(), [interval.name for interval in case.expected.intervals]
    for cut in pairwise([0, 0, 1, 2, 30, case.size]):
        series.update_many(**case.rows(*cut))
        json.dumps(found := series.traces(names), allow_nan=False)
    assert list(found) == names
    assert_same_report(series.report(), case.expected)
