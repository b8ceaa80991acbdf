"""Units through files, commands, the queue and HTTP."""

import json
import os
import sys

import numpy as np
import pandas as pd
import pytest

from streamci import Sequential
from streamci_cli.config import read_config
from studies import unit_models as models
from studies.cases import assert_same_report
from studies.rigs.web import call
from tests.support.in_process import streamci, streamci_json
from tests.support.web import web_threads

LAUNCH = "for i in 1 2 3 4; do echo $((100 + STREAMCI_SEED % 7 + i)); done"
GOAL = {"unit": "unit", "per_unit": "sum", "relative": 0.3}

needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="run needs Linux or macOS")


@pytest.fixture
def visits():
    rng = np.random.default_rng(1)
    user = models.visitors(rng, 150)
    return pd.DataFrame({"unit": user, "arm": user % 2, "value": rng.normal(10, 1, len(user))})


@pytest.fixture
def finished(visits):
    runs = Sequential(**GOAL)
    runs.update_many(visits)
    runs.finish()
    assert runs.decision.action == "stop"
    return runs.report()


def test_analyze_needs_no_kind_and_looks_at_the_end(visits, finished, tmp_path):
    visits.to_csv(path := tmp_path / "visits.csv", index=False)
    options = ("--unit", "unit", "--per-unit", "sum", "--relative", 0.3)
    assert_same_report(streamci_json("analyze", path, *options), finished, ("notes", "codes"))
    assert (
        streamci_json("analyze", path, "--unit", "unit", "--arm", 0, "--arm", 1)["kind"] == "arms"
    )


def test_analyze_does_not_stop_on_the_sums_of_a_first_session(tmp_path):
    user = np.tile(np.arange(60).repeat(3), 2)
    values = np.random.default_rng(2).normal(10, 1, 360)
    pd.DataFrame({"user": user, "ms": values}).to_csv(path := tmp_path / "a.csv", index=False)
    options = ("--unit", "user", "--per-unit", "sum", "--relative", 0.1)
    (final,) = streamci_json("analyze", path, *options)["decision"]["intervals"]
    assert final["estimate"] == pytest.approx(values.sum() / 60)


@pytest.mark.parametrize("options", [("--column", "rev"), ("--variable", "rev")])
def test_a_blank_cell_of_a_file_adds_nothing_to_a_sum(options, tmp_path):
    (path := tmp_path / "a.csv").write_text("user,rev\na,4\nb,\na,2\nc,NA\nd,2\n")
    report = streamci_json("analyze", path, "--unit", "user", "--per-unit", "rev=sum", *options)
    assert (report["n"], report["rejected"], report["intervals"][0]["estimate"]) == (4, 0, 2)
    assert "value-missing" not in report["codes"]


def test_analyze_says_when_the_warm_up_took_every_row(visits, tmp_path):
    visits.to_csv(path := tmp_path / "visits.csv", index=False)
    result = streamci("analyze", path, "--unit", "unit", "--warmup", 500, code=2)
    assert "dropped as the warm-up" in result.stderr


@needs_a_shell
@pytest.mark.parametrize("jobs", [1, 3])
def test_each_repeated_run_is_a_unit_and_counts_as_soon_as_it_ends(jobs):
    options = ("--repeat", "--unit", "launch", "--warmup", 1, "--half-width", 1.5, "--jobs", jobs)
    report = streamci_json("run", *options, "--command", LAUNCH)
    assert report["decision"]["n"] == report["n"] == report["details"]["rows"] / 4
    assert report["decision"]["intervals"][0]["estimate"] == pytest.approx(106, abs=3)


@needs_a_shell
def test_several_commands_are_arms_and_a_round_is_their_pair():
    other = LAUNCH.replace("100", "101 + STREAMCI_SEED % 2")
    options = ("--repeat", "--unit", "seed", "--max-n", 24, "--command", LAUNCH, "--command", other)
    report = streamci_json("run", *options, code=3)
    assert (report["kind"], report["n"], report["details"]["rows"]) == ("arms", 24, 192)
    assert report["decision"]["intervals"][-1]["details"]["pairs"] == 24


@needs_a_shell
def test_a_run_that_prints_several_figures_gives_them_all():
    line = '{"wait": %d, "lost": 0, "busy": 1.%d}'
    script = f"printf '{line}\\n' $((50 + STREAMCI_SEED % 7)) $STREAMCI_SEED"
    options = ("--repeat", "--kind", "sequential", "--relative", 0.2, "--command", script)
    names = [item["name"] for item in streamci_json("run", *options)["intervals"]]
    assert names == ["mean(wait)", "mean(lost)", "mean(busy)"]


@needs_a_shell
def test_copies_are_units_and_there_is_a_look_when_they_end():
    options = ("--jobs", 5, "--unit", "copy", "--per-unit", "sum", "--half-width", 200)
    report = streamci_json("run", *options, "--command", LAUNCH)
    assert (report["decision"]["n"], report["details"]["rows"]) == (5, 20)


@needs_a_shell
def test_repeated_runs_feed_a_stream(server, client, daemon):
    options = ("--repeat", "--unit", "launch", "--max-n", 3, "--stream", "s", "--url", server.url)
    decision = streamci_json("run", *options, "--command", LAUNCH, code=3)["decision"]
    assert (decision["action"], decision["n"]) == ("exhausted", 3)


@pytest.mark.broad
@pytest.mark.parametrize("way", ["client", "send", "xadd", "http"])
def test_a_stream_is_told_that_its_input_has_ended(
    way, visits, finished, server, client, daemon, tmp_path
):
    client.create("s", **GOAL)
    rows = visits[["unit", "value"]]
    if way == "client":
        client.send_many("s", rows)
        assert client.query("s").decision.action == "continue"
        client.finish("s")
    elif way == "send":
        rows.to_csv(path := tmp_path / "visits.csv", index=False)
        streamci("send", "s", path, "--finish", "--url", server.url)
    elif way == "xadd":
        pipeline = server.redis.pipeline(transaction=False)
        for row in [*rows.to_dict("records"), {"streamci:finished": 1}]:
            pipeline.xadd("streamci:{s}:in", row)
        pipeline.execute()
    else:
        with web_threads(server.url, ingest=True) as page:
            body, form = json.dumps(rows.to_dict("records")), "application/json"
            for query, text in ("", body), ("?finish=true", ""):
                answer = call(page, "POST", f"/api/observations/s{query}", text, Content_Type=form)
                assert answer.status == 202
    assert_same_report(client.query("s"), finished)


def test_a_file_that_is_written_anew_is_a_new_unit(server, client, daemon, tmp_path):
    client.create("s", unit="launch")
    paths = [tmp_path / name for name in "abc"]
    for day in range(2):
        for at, path in enumerate(paths):
            np.savetxt(path, np.random.default_rng([day, at]).normal(size=8))
            os.utime(path, (day, day))
        streamci("send", "s", *paths, "--url", server.url)
    assert "--source" in streamci("send", "s", paths[0], "--url", server.url, code=2).stderr
    np.savetxt(paths[0], np.random.default_rng(9).normal(size=8))
    streamci("send", "s", paths[0], "--source", "again", "--url", server.url)
    assert client.query("s").n == 7


def test_rows_whose_unit_is_written_as_missing_are_rejected(tmp_path):
    (path := tmp_path / "a.csv").write_text("user,ms\na,4\nNA,5\nb,2\nnull,1\n,7\n")
    report = streamci_json("analyze", path, "--unit", "user")
    assert (report["n"], report["rejected"]) == (2, 3)


def test_a_configuration_needs_no_kind(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        '[streams.a]\nunit = "user"\n[streams.b]\nunit = "user"\narm = ["x", "y"]\n'
    )
    assert [spec.kind for spec in read_config(path).values()] == ["sequential", "arms"]
