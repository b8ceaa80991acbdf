import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from streamci.registry import spec_class
from streamci.transport.catalog import queues_without_spec
from studies.cases import assert_same_report, first_cases, over
from studies.rigs.processes import free_port, streamci, streamci_json
from tests.support.shared import shared_file


def analysed(*arguments):
    """The report of ``analyze``, without the last note, on the columns that it read."""
    report = streamci_json("analyze", *arguments)
    if report["codes"][-1:] == ["columns-read"]:
        del report["codes"][-1], report["notes"][-1]
    return report


def as_arguments(case, folder):
    """Return the case's spec as flags, and its data as a CSV file with the flags to read it."""
    spec, flags = spec_class(case.kind), ["--kind", case.kind]
    for name, value in case.options.items():
        if spec.hints(name)["from_file"]:
            (folder / name).write_text(json.dumps(value))
            value = folder / name
        if isinstance(value, bool):
            flags.append(spec.flag(name).replace("--", "--" if value else "--no-"))
        else:
            for item in value if isinstance(value, list | tuple) else [value]:
                flags += [spec.flag(name), item]
    table, reading = {}, [folder / "data.csv"]
    for name, column in case.columns.items():
        if column.ndim == 1:
            table[name] = column.tolist()
        for at in range(column.shape[1] if column.ndim == 2 else 0):
            table[f"{name}{at + 1}"] = column[:, at].tolist()
            reading += ["--column", f"{name}={name}{at + 1}"]
    with reading[0].open("w", newline="") as file:
        csv.writer(file).writerows([table, *zip(*table.values(), strict=True)])
    return flags, reading


@over(first_cases())
@pytest.mark.long
def test_every_kind_works_from_the_shell(case, server, daemon, tmp_path, monkeypatch):
    flags, reading = as_arguments(case, tmp_path)
    assert_same_report(analysed(*reading, *flags), case.expected)
    streamci("create", "s", *flags, "--url", server.url)
    assert streamci_json("send", "s", *reading, "--url", server.url)["sent"] == case.size
    assert streamci("wait", "s", "--url", server.url).stdout.startswith("You can stop (at ")
    assert_same_report(streamci_json("query", "s", "--url", server.url), case.expected)


@pytest.mark.long
def test_a_stan_chain_gives_the_same_interval_by_either_route(server, daemon):
    path, env = shared_file("data/bern1.csv"), {"STREAMCI_URL": server.url}
    streamci("create", "chain", env=env)
    streamci("send", "chain", path, "--column", "theta", env=env)
    report = streamci_json("query", "chain", env=env)
    assert report["n"] == 1000
    assert_same_report(report, analysed(path, "--column", "theta"))


@pytest.mark.long
def test_wait_ends_with_3_without_the_precision(server, client, daemon):
    client.create("s", half_width=1e-6, max_n=500)
    env = {"STREAMCI_URL": server.url}
    assert streamci_json("wait", "s", "--timeout", 0.1, code=3, env=env)["n"] == 0
    client.send_many("s", np.random.default_rng(0).normal(size=600))
    assert streamci_json("wait", "s", code=3, env=env)["decision"]["action"] == "exhausted"


@pytest.mark.long
def test_list_query_and_delete_with_the_daemon_gone(server, client, daemon):
    env = {"STREAMCI_URL": server.url}
    client.create("s", half_width=1)
    streamci("send", "s", input="1\n2\n", env=env)
    client.query("s")
    daemon.stop()
    result = streamci("query", "s", code=1, env=env)
    assert "STALE" in result.stdout
    assert "streamci serve" in result.stderr
    assert "streamci serve" in streamci("wait", "s", code=1, env=env).stderr
    (row,) = streamci_json("list", env=env)
    assert (row["stream"], row["n"], row["state"]) == ("s", 2, "stale")
    streamci("delete", "s", env=env)
    assert "streamci create s" in streamci("query", "s", code=2, env=env).stderr


def test_list_shows_a_queue_that_has_no_spec(server, client):
    client.create("s")
    client.send_many("s", [1.0])
    for key in ("streamci:{a:b}:in", "streamci:{a:b}:in", "streamci:{no name}:in"):
        server.redis.xadd(key, {"value": 1})
    result = streamci("list", "--json", "--url", server.url)
    stream, queue = json.loads(result.stdout)
    assert stream.keys() == queue.keys()
    assert (queue["stream"], queue["state"], queue["backlog"]) == ("a:b", "no spec", 2)
    assert "streamci delete NAME" in result.stderr
    client.delete("a:b")
    assert not queues_without_spec(client.connection)


@pytest.mark.broad
@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["query", "s"], 1, "streamci serve"),
        (["query", "s", "--url", "redis://:hunter2@127.0.0.1:{port}"], 1, "cannot reach"),
        (["query", "s", "--url", "http://:hunter2@nowhere"], 2, "malformed"),
        (["create", "s", "--level", "95"], 2, "--level"),
        (["create", "s", "--kind", "serie"], 2, "series"),
        (["create", "s", "--half-widht", "1"], 2, "--half-width"),
        (["analyze", "absent.csv"], 2, "absent.csv"),
        (["qeury"], 2, "query"),
    ],
)
def test_an_error_is_short_and_names_the_remedy(arguments, code, message):
    result = streamci(*(word.format(port=free_port()) for word in arguments), code=code)
    assert message in result.stderr
    assert "hunter2" not in result.stderr
    assert len(result.stderr.splitlines()) <= 2
    assert not result.stdout


@pytest.mark.broad
@pytest.mark.parametrize("command", ["query s", "wait s", "list"])
def test_the_quick_commands_import_no_numerics(command, server, client, daemon):
    client.create("s", half_width=1)
    client.send_many("s", np.random.default_rng(0).normal(size=5000))
    words = [sys.executable, "-X", "importtime", "-m", "streamci_cli", *command.split()]
    result = subprocess.run([*words, "--url", server.url], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "redis" in imported
    assert not imported & {"numpy", "scipy", "river"}


@pytest.mark.server
@pytest.mark.long
def test_the_demo_stops_near_the_true_mean_and_cleans_up(tmp_path):
    report = streamci_json("demo", env={"TMPDIR": tmp_path})
    assert report["decision"]["action"] == "stop"
    assert report["decision"]["intervals"][0]["estimate"] == pytest.approx(4, abs=0.3)
    assert not list(tmp_path.iterdir())
