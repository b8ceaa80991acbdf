import json
import re
from dataclasses import replace

import numpy as np
import pytest

from streamci import InputError, Sequential, Series
from streamci.results.formatting import printable
from streamci.views.document import view
from streamci.views.html import check_html_path
from studies.cases import HOSTILE, first_cases, over, send_hostile_labels
from studies.rigs.processes import streamci
from studies.rigs.web import call
from tests.support.web import web_threads


def viewed(rows, **options):
    series = Series(**options)
    series.update_many(rows)
    return view(series.report(), series.spec, "title"), series


def saved(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text())[1])


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("options", "headline", "holder"),
    [
        ({}, "No target", None),
        ({"half_width": 0.1}, "Keep going", "mean(a: b)"),
        ({"targets": {"mean(a)": 0.001}}, "Keep going", "mean(a)"),
        ({"half_width": 0.1, "max_n": 3000}, "Limit reached", "mean(a: b)"),
        ({"half_width": 2}, "You can stop", None),
    ],
)
def test_the_verdict_names_what_holds_up_the_stop(options, headline, holder):
    shown, _ = viewed(normal(3000, 3) * [1, 9, 2], variables=["a", "a: b", "c"], **options)
    verdict, first = shown["verdict"], shown["tables"][0]["rows"][0]["name"]
    assert (verdict["headline"], verdict["holder"], first) == (headline, holder, holder or first)
    assert "mean(" not in verdict["reason"]
    assert (verdict["progress"] is not None) == (headline == "Keep going")


def test_the_doubtful_come_first_then_the_widest_and_a_constant_last():
    rows = normal(3000, 20) * np.arange(1, 21)
    rows[:, 3], rows[:, 5] = 1, rows[:, 5].cumsum() / 1000
    names = [f"v{at}" for at in range(20)]
    shown, _ = viewed(rows, variables=names, targets={"mean(v0)": 0.001, "mean(v9)": 0.5})
    order = [row["name"] for row in shown["tables"][0]["rows"]]
    assert (order[:2], order[-1]) == (["mean(v0)", "mean(v5)"], "mean(v3)")
    assert order.index("mean(v9)") < order.index("mean(v19)")
    assert re.fullmatch(r"\d of 20 intervals not ok", shown["verdict"]["problems"][0])


def test_live_and_final_intervals_are_labelled_and_a_contradicted_stop_is_not_green():
    shown, series = viewed(normal(5000), half_width=0.1)
    stop, report = series.decision, series.report()
    captions = [(table["label"], table["caption"]) for table in shown["tables"]]
    assert captions == [("final", f"at the stop, n = {stop.n:,}"), ("live", "at n = 5,000")]
    assert shown["tables"][0]["rows"][0]["numbers"][1] == stop.intervals[0].low
    verbose = report.to_text(verbose=True)
    assert re.search(r"(?s)can stop.*final intervals.*live intervals, at n = 5,000:", verbose)
    at_stop = replace(report, n=stop.n, intervals=stop.intervals).to_text(verbose=True)
    assert "final intervals" in at_stop and "live" not in at_stop
    series.update_many(normal(50_000) + 5)
    verdict = view(series.report(), series.spec, "")["verdict"]
    assert verdict["style"] != "stop" and "disagree" in verdict["headline"]


def test_the_scenario_that_holds_up_the_stop_comes_first_and_is_named_once():
    sweep = Sequential(each={"x": [1, 2]}, variables=["a", "b"], half_width=0.5)
    sweep.update_many(normal(1000, 2), x=[1] * 1000)
    sweep.update_many(normal(100, 2) * [1, 5], x=[2] * 100)
    shown = view(sweep.report(), sweep.spec, "")
    verdict, (table,) = shown["verdict"], shown["tables"]
    assert verdict["holder"] == table["rows"][0]["name"] == "mean(b) at x=2"
    assert "x=2" not in verdict["reason"] and "mean(" not in verdict["reason"]
    assert re.fullmatch(r"n = 1,100 of about 1,[2-9]00", verdict["facts"][0])
    assert [row["scenario"]["outcome"] for row in table["rows"]] == ["continue"] * 2 + ["stop"] * 2


@over(first_cases())
def test_every_kind_has_a_view(case):
    for report in (case.new().report(), case.expected):
        shown = view(report, case.new().spec, "title")
        json.dumps(shown, allow_nan=False)
    rows = shown["tables"][-1]["rows"]
    assert {row["name"] for row in rows} == {item.name for item in case.expected.intervals}
    assert all(row["axis"] for row in rows) == (case.kind in ("markov", "arms"))


@pytest.mark.long
def test_analyze_saves_the_history_of_the_worst_and_the_named(tmp_path):
    rows = normal(2000, 30) * np.arange(1, 31)
    header = ",".join(f"v{at}" for at in range(30))
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header=header, comments="")
    options = ("--half-width", 0.01, "--target", "mean(v1)=5")
    streamci("analyze", tmp_path / "d.csv", *options, "--html", tmp_path / "a.html")
    document = saved(tmp_path / "a.html")
    worst, charts = document["view"]["verdict"]["holder"], dict(document["charts"])
    followed = {name for name, found in charts.items() if found["course"]}
    assert len(followed) == 12 and {worst, "mean(v1)"} < followed
    counts = [row[0] for row in charts[worst]["course"]["rows"]]
    assert (counts[0], counts[-1]) == (10, 2000) and len(counts) > 15
    assert all(found["trace"] for found in charts.values()) and len(charts) == 30
    assert str(tmp_path) not in (tmp_path / "a.html").read_text()


@pytest.mark.long
def test_the_page_says_that_it_counts_units(tmp_path):
    rows = np.column_stack([np.arange(600) // 10, normal(600)])
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="launch,ns", comments="")
    streamci("analyze", tmp_path / "d.csv", "--unit", "launch", "--html", tmp_path / "a.html")
    document = saved(tmp_path / "a.html")
    assert document["view"]["verdict"]["facts"][0] == "n = 60 units (600 rows)"
    assert document["charts"][0][1]["course"]["counted"] == "units"


@pytest.mark.long
def test_history_saves_what_the_page_is_served(server, client, tmp_path):
    path, label = tmp_path / "s.html", "</script><!--" + HOSTILE
    client.create("s", half_width=0.1)
    client.send_many("s", normal(3000), source=[label, "b"] * 1500)
    with web_threads(server.url) as page:
        client.query("s")
        streamci("history", "s", "--html", path, "--url", server.url)
        ((name, charts),) = saved(path)["charts"]
        assert charts == call(page, "GET", f"/page/chart/s?interval={name}").json
        assert saved(path)["view"]["tables"] == call(page, "GET", "/page/view/s").json["tables"]
        send_hostile_labels(client, "labels")
        assert client.traces("labels", ["any"]) == {}
    assert charts["trace"]["lines"][0]["source"] == printable(label)
    assert "<img" not in path.read_text() and path.read_text().count("</script>") == 2
    streamci("history", "s", "--html", path, "--url", server.url)
    assert "STALE" in saved(path)["view"]["alarm"]
    assert saved(path)["charts"] == [[name, {**charts, "trace": None}]]


@pytest.mark.parametrize(
    ("name", "words"), [("chain1.csv", "end in .html"), ("a/b.html", "folder")]
)
def test_a_page_goes_only_where_it_can_and_over_no_data(name, words, tmp_path):
    with pytest.raises(InputError, match=words):
        check_html_path(tmp_path / name)


@pytest.mark.long
def test_a_saved_page_names_no_folder_of_the_files(tmp_path):
    paths = [tmp_path / "private" / name / "out.csv" for name in "ab"]
    for level, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        path.write_text("x\nnone\n" + "\n".join(map(str, normal(2000) * (level + 1) + level)))
    streamci("analyze", *paths, "--html", tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert "b/out.csv" in text and "private" not in text and str(tmp_path) not in text
