"""``--each`` on files, in ``run``, and on a server."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from streamci import InputError, Sequential, replicate
from studies.cases import assert_same_report
from studies.rigs.processes import (
    Server,
    closing_client,
    daemon_threads,
    eventually,
    streamci,
    streamci_json,
)
from studies.sweeps import clinic

pytestmark = pytest.mark.long

AWK = "BEGIN { srand(seed); print (10 + rand()) / n }"
SIMULATOR = ["awk", "-v", "seed={seed}", "-v", "n={nurses}", AWK]
SWEEP = ["run", "--repeat", "--each", "nurses=1,10", "--half-width", 0.1]


def table(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def by_name(report):
    return {item["name"]: item for item in report["intervals"]}


def test_a_benchmark_that_is_in_one_file_only_gets_a_note_and_spoils_no_other(tmp_path):
    rng = np.random.default_rng(0)
    deal, sort, new_deal = rng.normal([[50], [700], [51]], 1, (3, 30))
    old = table(tmp_path / "old.csv", name=["sort"] * 30 + ["deal"] * 30, ns=[*sort, *deal])
    new = table(tmp_path / "new.csv", name="deal", ns=new_deal)
    options = ("--kind", "two-sample", "--stat", "ratio", "--each", "name")
    found = by_name(streamci_json("analyze", old, new, *options))
    assert found["ratio at name=deal"]["estimate"] == pytest.approx(deal.mean() / new_deal.mean())
    assert found["ratio at name=deal"]["status"] == "ok"
    assert found["ratio at name=sort"]["status"] == "insufficient"
    assert "two samples" in found["ratio at name=sort"]["notes"][0]


def test_a_gate_over_benchmarks_in_any_order_counts_them_and_has_one_control(tmp_path):
    rng, names = np.random.default_rng(0), np.repeat(["a", "b", "c"], 200)
    one = table(tmp_path / "x.csv", name=names, ns=rng.normal(100, 3, 600))
    other = table(tmp_path / "y.csv", name=names[::-1], ns=rng.normal(100 + 20 * (names == "a"), 3))
    options = ("--kind", "arms", "--each", "name", "--joint", "--require", "ratio < 1.1")
    report = streamci_json("analyze", one, other, *options, code=4)
    assert [own["verdict"] for own in report["details"]["scenarios"]] == ["pass", "pass", "fail"]
    assert "the confidence level holds for all 3 scenarios together" in report["notes"]


def test_a_file_is_checked_scenario_by_scenario(tmp_path):
    """Two scenarios share their seeds and their results, and the third repeats itself."""
    values = np.random.default_rng(0).normal(size=200)
    sites, seeds = np.repeat(["a", "b", "c"], 200), np.tile(np.arange(200) * 7919 % 1009, 3)
    path = table(
        tmp_path / "x.csv", site=sites, seed=seeds, x=[*values, *values, *np.tile(values[:25], 8)]
    )
    report = streamci_json(
        "analyze", path, "--kind", "sequential", "--each", "site", "--half-width", 0.5
    )
    assert [item["status"] for item in report["intervals"]] == ["ok", "ok", "unreliable"]
    assert [own["action"] for own in report["details"]["scenarios"]] == ["stop", "stop", "continue"]


def test_a_field_with_too_many_labels_is_refused(tmp_path):
    path = table(tmp_path / "x.csv", user=np.arange(9000) * 7, x=np.sin(np.arange(9000)))
    result = streamci("analyze", path, "--kind", "sequential", "--each", "user", code=2)
    assert "limit of 2,500 scenarios" in result.stderr


def test_run_gives_the_same_report_for_any_jobs_and_resumes_from_its_log(tmp_path):
    alone, log = streamci_json(*SWEEP, "--", *SIMULATOR), tmp_path / "runs.csv"
    busy, calm = alone["details"]["scenarios"]
    assert (alone["kind"], busy["n"] > 2 * calm["n"]) == ("sequential", True)
    assert by_name(alone)["mean at nurses=10"]["estimate"] == pytest.approx(1.05, abs=0.03)
    assert streamci_json(*SWEEP, "--jobs", 3, "--log", log, "--", *SIMULATOR) == alone
    log.write_text(log.read_text()[:2000])
    assert streamci_json(*SWEEP, "--log", log, "--", *SIMULATOR) == alone
    assert (
        "another seed"
        in streamci(*SWEEP, "--seed", 1, "--log", log, "--", *SIMULATOR, code=2).stderr
    )
    assert (
        "other settings" in streamci(*SWEEP, "--log", log, "--", *SIMULATOR, "x=1", code=2).stderr
    )


@pytest.mark.parametrize(
    "options",
    [
        ["--max-n", 6, "--unit", "run", "--command", "echo a,b; echo {seed},{n}; echo 7,9"],
        [
            "--max-n",
            6,
            "--per-unit",
            "a=sum",
            "--unit",
            "run",
            "--command",
            "echo a; echo {seed}; echo {n}",
        ],
        ["--max-n", 6, "--command", "echo {seed}", "--command", "echo 1{n}{seed}"],
        ["--max-n", 6, "--command", "echo n,a; echo {n},{seed}"],
        ["--max-n", 6, "--command", "echo n,a; echo 1,{seed}; echo 2,1{seed}"],
    ],
)
def test_a_finished_log_gives_the_report_again_with_no_new_run(tmp_path, options):
    command = (
        "run",
        "--repeat",
        "--each",
        "n=1,2",
        "--log",
        log := tmp_path / "runs.csv",
        *options,
    )
    first, logged = streamci_json(*command, code=3), log.read_text()
    again = streamci_json(*command, code=3)
    assert (first["n"], log.read_text()) == (12, logged)
    assert_same_report(again, first, ignore=["notes", "codes"])


@pytest.mark.parametrize("changed", [[], ["--unit", "run", "--variable", "b"]])
def test_a_log_is_refused_if_other_things_are_to_be_read(tmp_path, changed):
    command = ("run", "--repeat", "--each", "n=1", "--max-n", 4, "--log", tmp_path / "runs.csv")
    command += ("--command", "echo a,b; echo {seed},{n}; echo 7,9")
    streamci(*command, "--unit", "run", "--variable", "a", code=3)
    assert "other settings" in streamci(*command, *changed, code=2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("echo {n}.5", "ignore their seed: the first 20 runs"),
        ("echo n,x; echo 1,{seed}", "20 rounds gave no result for n=2"),
    ],
)
def test_a_sweep_that_would_never_end_says_why(line, message):
    options = ("--each", "n=1,2", "--half-width", 0.1, "--command", line)
    assert message in streamci("run", "--repeat", *options, code=2).stderr


def test_placeholders_are_filled_only_under_each_and_never_after_a_dollar():
    script = "import sys; print(len(sys.argv[1]) + len(sys.argv[2]) / 100)"
    command = ("--max-n", 1, "--", sys.executable, "-c", script, "{seed}", "${n}{n}")
    plain = streamci_json("run", "--repeat", "--kind", "sequential", *command, code=3)
    swept = streamci_json("run", "--repeat", "--each", "n=a", *command, code=3)
    assert [x["intervals"][0]["estimate"] for x in (plain, swept)] == [6.07, 10.05]


def test_a_suite_that_prints_its_scenarios_runs_until_each_has_a_verdict():
    def suite(slow):
        lines = f'print "name,ns"; print "a," 9 + rand(); print "b," {slow} + rand()'
        return ("--command", f"awk 'BEGIN {{ srand({{seed}} % 9999 + {slow}); {lines} }}'")

    options = ("--repeat", "--each", "name", "--require", "ratio < 1.2", *suite(5), *suite(8))
    report = streamci_json("run", *options, code=4)
    assert [own["verdict"] for own in report["details"]["scenarios"]] == ["pass", "fail"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--each", "n=1,2", "--", "echo", "{n}"], "goes with --repeat"),
        (["--repeat", "--each", "n", "--", "echo", "{n}"], "list the labels"),
        (["--repeat", "--each", "n=1", "--each", "m=1", "--", "echo", "{n}"], "has no {m}"),
        (["--repeat", "--wall-time", "--each", "n=1,2", "--", "true"], "write {n} in the command"),
        (["--repeat", "--each", "n=1,2", "--", "echo", "5"], "write {n} in the command"),
        (["--log", "x.csv", "--", "echo", "5"], "--log goes with --repeat"),
    ],
)
def test_a_sweep_that_cannot_work_is_refused(words, message):
    assert message in streamci("run", "--max-n", 5, *words, code=2).stderr


@pytest.fixture(scope="module")
def client():
    with Server() as server, daemon_threads(server.url), closing_client(server.url) as client:
        yield client


@pytest.mark.server
def test_a_producer_learns_of_its_own_scenario_and_the_stream_equals_an_accumulator(client):
    options = {"each": {"temperature": [2.0, 2.2]}, "half_width": 0.3}
    client.create("sweep", "sequential", **options)
    assert not client.create("sweep", "sequential", each="temperature=2,2.2", half_width=0.3)
    values, local = np.random.default_rng(0).normal(size=200), Sequential(**options)
    for value in values.tolist():
        client.send("sweep", value, temperature=2.2)
    eventually(lambda: client.should_stop("sweep", at={"temperature": 2.2}))
    assert not client.should_stop("sweep", at={"temperature": 2}) and not client.should_stop(
        "sweep"
    )
    with pytest.raises(InputError, match="no scenario has temperature=3"):
        client.should_stop("sweep", at={"temperature": 3})
    client.send_many("sweep", values, temperature="2.0")
    local.update_many(np.tile(values, 2), temperature=np.repeat([2.2, 2], 200))
    assert_same_report(client.wait("sweep", 30), local.report())


@pytest.mark.server
def test_send_doubts_one_scenario_and_can_say_that_no_other_follows(client, tmp_path):
    rng, url = np.random.default_rng(0), ("--url", client.connection.url)
    launches = np.repeat(np.arange(10), 30)
    x = [*rng.normal(size=300), *(rng.normal(size=10)[launches] * 9 + rng.normal(size=300))]
    path = table(
        tmp_path / "x.csv", site=np.repeat(["a", "b"], 300), launch=np.tile(launches, 2), x=x
    )
    client.create("open", "sequential", each="site", half_width=0.3, max_n=300)
    streamci("send", "open", path, "--column", "x", *url)
    assert client.query("open").decision.action == "continue"
    streamci("send", "open", "--finish", *url)
    report = client.wait("open", 30)
    assert [own["action"] for own in report.details["scenarios"]] == ["stop", "exhausted"]
    assert [item.status for item in report.intervals] == ["ok", "unreliable"]


@pytest.mark.server
def test_machines_share_one_stream_and_one_stop_with_different_seeds(client):
    calls, options = [[], []], {"each": {"nurses": [2, 6], "rate": [0.5]}, "relative": 0.03}

    def machine(own):
        with closing_client(client.connection.url) as mine:
            counted = lambda **given: own.append(tuple(given.values())) or clinic(**given)  # noqa: E731
            return replicate(counted, into="shared", client=mine, **options)

    with ThreadPoolExecutor() as pool:
        one, other = pool.map(machine, calls)
    assert one.decision == other.decision and one.decision.action == "stop"
    assert all(calls) and not set(calls[0]) & set(calls[1])
    assert client.query("shared").n == len(calls[0]) + len(calls[1])
    assert machine(late := []).decision == one.decision and not late
    with pytest.raises(InputError, match="other scenarios or options"):
        replicate(clinic, into="shared", client=client, **options | {"relative": 0.01})
    with pytest.raises(InputError, match="other scenarios"):
        replicate(clinic, into="shared", client=client, each={"nurses": [1], "rate": [1]}, max_n=5)


@pytest.mark.server
def test_run_sweeps_into_a_stream(client):
    url = ("--url", client.connection.url)
    report = json.loads(
        streamci(*SWEEP, "--json", "--stream", "swept", *url, "--", *SIMULATOR).stdout
    )
    assert [own["action"] for own in report["details"]["scenarios"]] == ["stop", "stop"]
