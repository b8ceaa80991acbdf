"""Results as CSV, and the commands that show streams with scenarios or several streams."""

import csv
import io
import time

import numpy as np
import pandas as pd
import pytest

from studies.cases import HOSTILE
from studies.rigs.web import call
from tests.support.in_process import streamci, streamci_json
from tests.support.sweeps import CLINIC, clinic, clinic_rows
from tests.support.web import web_threads

OPTIONS = "--kind=sequential", "--each=nurses=2,3,4,5", "--each=rate=0.8,1", "--require=mean < 2.9"


@pytest.fixture
def url(server, client, daemon):
    """Streams that have passed, failed and not yet decided, and one with scenarios."""
    values = np.random.default_rng(0).normal(size=300)
    for name, line in (("passed", 1), ("failed", -1), ("open", 0)):
        client.create(name, "sequential", require=[f"mean < {line}"])
        client.send_many(name, values)
    client.create("clinic", "sequential", **CLINIC)
    client.send_many("clinic", **clinic_rows())
    for name in ("passed", "failed", "open", "clinic"):
        client.query(name)
    return f"--url={server.url}"


@pytest.mark.long
def test_csv_is_the_frame_and_the_words_go_to_standard_error(tmp_path):
    pd.DataFrame(clinic_rows()).to_csv(tmp_path / "d.csv", index=False)
    result = streamci("analyze", tmp_path / "d.csv", *OPTIONS, "--csv", code=4)
    printed = pd.read_csv(io.StringIO(result.stdout))
    pd.testing.assert_frame_equal(printed, clinic().report().to_frame(), rtol=1e-12)
    assert result.stderr.startswith("Fail, while other scenarios go on")
    assert "give one" in streamci("analyze", tmp_path / "d.csv", "--csv", "--json", code=2).stderr


@pytest.mark.long
def test_csv_has_every_row_and_no_formula(url, client):
    labels = [HOSTILE, "a;=1", *(f"x{at}" for at in range(30))]
    client.create("s", "sequential", each=["name"])
    client.send_many("s", np.arange(96.0), name=labels * 3)
    rows = list(csv.DictReader(streamci("query", "s", "--csv", url).stdout.splitlines()))
    found = {row["scenario_name"][:6] for row in rows}
    assert len(rows) == len(found) == 32 and {"'=1+<i", "a;'=1"} < found


@pytest.mark.long
def test_wait_for_several_exits_with_the_worst(url):
    for names, code in (("passed passed", 0), ("open passed", 3), ("open failed passed", 4)):
        reports = streamci_json("wait", *names.split(), "--timeout", 0.1, url, code=code)
        assert [report["stream"] for report in reports] == names.split()
    both = "wait", "passed", "clinic", "--timeout", 0, url
    result = streamci(*both, "--csv", code=4)
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [(x["stream"], x["nurses"]) for x in rows[:2]] == [("passed", ""), ("clinic", "2")]
    assert "clinic has no final decision after 0 s" in result.stderr
    assert "### clinic" in streamci(*both, "--markdown", code=4).stdout
    assert "\n\nclinic (sequential)" in streamci(*both, code=4).stdout


@pytest.mark.long
def test_wait_for_several_has_one_timeout_and_checks_all_names_first(url, client):
    client.create("aimless")
    client.send("aimless", 1.0)
    client.query("aimless")
    start = time.monotonic()
    for name, words in (("opne", "no stream opne"), ("aimless", "no precision target")):
        assert words in streamci("wait", "open", name, "--timeout", 60, url, code=2).stderr
    streamci("wait", *["open"] * 60, "--timeout", 1, url, code=3)
    assert time.monotonic() - start < 30


@pytest.mark.long
def test_list_shows_the_leading_estimate(url, client):
    client.create("new")
    rows = {row["stream"]: row for row in streamci_json("list", url)}
    stop = client.query("passed").decision
    assert rows["passed"]["leading"].items() >= {"low": stop.intervals[0].low, "n": stop.n}.items()
    assert (rows["clinic"]["scenarios"], rows["new"]["scenarios"]) == (
        {"total": 8, "done": 7},
        None,
    )
    line = streamci("list", url).stdout.splitlines()[1]
    assert "fail (7 of 8 done)" in line and "mean at nurses=2, rate=0.8 4." in line


@pytest.mark.long
def test_watch_history_and_the_metrics_of_scenarios(url, server, tmp_path):
    line = streamci("watch", "clinic", "--once", url).stdout
    assert "| 7 of 8 scenarios done" in line and "| final: mean at nurses=2, rate=0.8" in line
    table = streamci("history", "clinic", "--plot", tmp_path / "a.svg", url).stdout
    assert "mean at nurses=5, rate=0.8" in table
    assert "<!-- nurses -->" in (tmp_path / "a.svg").read_text()
    with web_threads(server.url) as page:
        metrics = call(page, "GET", "/metrics").text
    assert 'streamci_scenarios{outcome="fail",stream="clinic"} 4.0' in metrics
    assert 'streamci_verdict{stream="clinic",verdict="fail"} 1.0' in metrics
    assert 'streamci_low{interval="mean at nurses=3, rate=1",stream="clinic"}' in metrics
