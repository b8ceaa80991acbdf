"""A stream on a server is changed once, in order with its data, and only by those who may."""

import inspect
import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from redis import Redis
from redis.exceptions import NoPermissionError

from streamci import InputError, Series, StreamciError
from streamci.errors import ServerUnavailable
from streamci.transport.changes import MARK, Request
from streamci.transport.keys import StreamKeys
from streamci_daemon.state import changes
from studies.cases import assert_same_report
from studies.rigs import ROOT
from studies.rigs.processes import closing_client, daemon_threads, eventually
from studies.rigs.topologies import as_user, shipped_server
from tests.support.in_process import streamci as run

KEYS = StreamKeys("s")
VALUES = np.random.default_rng(0).normal(size=(4, 2000))


def test_changes_without_a_daemon_keep_their_places_also_through_an_export(
    client, server, tmp_path
):
    client.create("s", half_width=0.2)
    twin = Series(half_width=0.2)
    calls = [
        ("set", {"half_width": 0.001}),
        ("drop_source", {"source": 0}),
        ("set", {"warmup": 9}),
    ]
    for number, (method, keywords) in enumerate(calls):
        client.send_many("s", VALUES[number], source=number)
        twin.update_many(VALUES[number], source=number)
        assert getattr(client, method)("s", **keywords) is None
        getattr(twin, method)(**keywords)
    client.export_stream("s", tmp_path / "queued")
    with daemon_threads(server.url):
        assert_same_report(client.query("s"), twin.report())
    client.export_stream("s", tmp_path / "applied")
    for name in "queued", "applied":
        client.import_stream(tmp_path / name, name)
        assert not client.create(name, half_width=0.001, warmup=9)
    with daemon_threads(server.url):
        for name in "s", "queued", "applied":
            assert_same_report(client.query(name), twin.report())


def test_a_tighter_target_lets_producers_go_on_at_once_and_a_looser_one_stops_them(client, server):
    client.create("s", half_width=0.2)
    client.send_many("s", VALUES[0])
    with daemon_threads(server.url):
        assert client.wait("s").decision.action == "stop"
    client.set("s", half_width=0.001)
    assert not client.should_stop("s") and client.query("s").codes[-1] == "change-waits"
    with daemon_threads(server.url):
        with pytest.raises(TimeoutError):
            client.wait("s", timeout=0.1)
        assert client.set("s", half_width=0.3).decision.n == 2000
        assert client.should_stop("s")
    assert [fields[b"type"] for _, fields in server.redis.xrange(KEYS.output)].count(
        b"decision"
    ) == 2


def test_the_first_and_the_present_options_can_be_declared_again(client, daemon):
    client.create("s", half_width=0.2)
    client.set("s", stats=["median"], half_width=0.1)
    assert not client.create("s", half_width=0.2)
    assert not client.create("s", half_width=0.1, stats="median")
    assert client.status("s").spec["half_width"] == 0.1
    with pytest.raises(InputError, match="streamci set s"):
        client.create("s", half_width=0.3)


def test_a_refusal_reaches_the_caller_or_else_the_report(client, server):
    client.create("s")
    client.send_many("s", VALUES[0], source="a")
    with pytest.raises(InputError, match="present statistics"):
        client.set("s", stats=["median"])
    client.drop_source("s", "b")
    with daemon_threads(server.url):
        assert client.query("s").codes[-1] == "change-refused"
        with pytest.raises(InputError, match="no source 'c' has sent rows; there is only 'a'"):
            client.change("s", {"warmup": 100}, ["c"])
        report = client.query("s")
    assert client.status("s").spec["warmup"] == 0
    assert "change-refused" not in report.codes and "changes" not in report.details


def test_a_dropped_unit_stays_out_of_the_checkpoint(client, server):
    client.create("s", "arms", unit="user")
    client.send_many("s", VALUES[0, :61], user=np.arange(61), arm=["a", "b"] * 30 + ["c"])
    with daemon_threads(server.url):
        client.query("s")
        before = client.drop_source("s", 60)
    client.send("s", 1.0, user=60, arm="c")
    with daemon_threads(server.url):
        after = client.query("s")
    assert (after.n, after.rejected, after.intervals) == (60, 1, before.intervals)
    assert len(after.intervals) == 3


def test_a_change_whose_mark_was_trimmed_away_is_still_made(client, server):
    client.create("s")
    client.set("s", level=0.9)
    server.redis.xtrim(KEYS.input, 0)
    with daemon_threads(server.url):
        eventually(lambda: client.query("s").intervals[0].level == 0.9)


def test_what_an_earlier_release_leaves_of_a_deleted_stream_does_not_change_the_next(
    client, server
):
    client.create("s")
    client.set("s", level=0.9)
    server.redis.delete(*KEYS.all[:8])
    client.create("s")
    with daemon_threads(server.url):
        assert "changes" not in client.query("s").details
        assert len(client.set("s", max_n=9).details["changes"]) == 1


def test_a_producer_can_neither_make_a_change_nor_move_one(tmp_path):
    with (
        shipped_server(tmp_path) as server,
        closing_client(as_user(server.url, "admin")) as admin,
        closing_client(as_user(server.url, "producer"), timeout=0) as producer,
    ):
        admin.create("s")
        with pytest.raises((StreamciError, NoPermissionError), match=r"(?i)perm"):
            producer.set("s", level=0.5)
        with producer.connection.use() as redis:
            redis.xadd(KEYS.input, {"chunk": MARK + b"0" * 24})
            redis.hset(KEYS.meta, "present", json.dumps(admin.status("s").spec | {"level": 0.5}))
        producer.send_many("s", VALUES[0])
        admin.set("s", max_n=10**6)
        server.redis.xadd(KEYS.input, server.redis.xrevrange(KEYS.input, count=1)[0][1])
        with daemon_threads(as_user(server.url, "daemon")):
            report = admin.query("s")
        assert (report.intervals[0].level, producer.status("s").spec["level"]) == (0.95, 0.95)
        assert (report.rejected, [change["n"] for change in report.details["changes"]]) == (
            1,
            [2000],
        )


def command_in(text):
    return text.split("`streamci ")[1].split("`")[0].split()


def test_the_commands_that_the_notes_give_work(client, server, daemon):
    client.create("s", half_width=0.1)
    values = VALUES + np.array([[0], [0], [0], [1]])
    values[:, :100] += 9
    client.send_many("s", values.T.ravel(), source=["a", "b", "c", "d"] * 2000)
    client.send_many("s", values[0], source="again")
    client.send("s", np.inf, source="a")
    followed = []
    while (interval := (report := client.query("s"))["mean"]).status != "ok":
        words = command_in(" ".join([*interval.notes, *report.notes]))
        followed.append(words[2])
        run(*words, "--url", server.url)
        assert len(followed) < 8
    assert {"--trust", "--drop-source", "--warmup"} <= set(followed)
    assert client.query("s").decision.action == "stop" and interval.low < 0 < interval.high


@pytest.mark.long
def test_the_command_takes_an_option_away_and_refuses_what_is_fixed(client, server, daemon):
    client.create("s", half_width=0.001, max_n=1000)
    client.send_many("s", VALUES[0])
    shown = run("set", "s", "--max-n", "none", "--relative", "0.5", "--json", "--url", server.url)
    assert json.loads(shown.stdout)["decision"]["action"] == "continue"
    assert "`--half-width none`" in shown.stderr
    refused = run("set", "s", "--by", "name", "--url", server.url, code=2)
    assert "--by cannot be changed" in refused.stderr


@pytest.mark.long
def test_the_daemon_of_the_last_release_sets_a_changed_stream_aside(client, server, tmp_path):
    tree = subprocess.run(["git", "archive", "dda35dd"], cwd=ROOT, capture_output=True)
    if tree.returncode:
        pytest.skip("the history does not reach back to the last release")
    if "driver_info" not in inspect.signature(Redis.__init__).parameters:
        pytest.skip("the last release needs a later redis package")
    subprocess.run(["tar", "x", "-C", tmp_path], input=tree.stdout, check=True)
    paths = {
        "PYTHONPATH": f"{tmp_path}:{tmp_path}/cli:{tmp_path}/daemon",
        "STREAMCI_URL": server.url,
    }
    old = [sys.executable, "-m", "streamci_cli"]
    subprocess.run([*old, "create", "s"], env=paths, cwd=tmp_path, check=True)
    client.send_many("s", VALUES[0])
    with subprocess.Popen([*old, "serve"], env=paths, cwd=tmp_path) as process:
        try:
            eventually(lambda: client.query("s").n == 2000)
            assert client.set("s", level=0.9) is None
            client.send_many("s", VALUES[1])
            assert "upgrade" in eventually(lambda: client.status("s").error)
        finally:
            process.terminate()
    with daemon_threads(server.url):
        report = eventually(lambda: client.query("s"))
    assert (report.n, report.details["changes"][0]["n"], report["mean"].level) == (4000, 2000, 0.9)


def test_a_failed_read_of_the_changes_counts_no_row_twice(client, server, monkeypatch):
    read, failures = changes.read_changes, [ServerUnavailable("cut")]

    def fail_once(connection, keys):
        if (found := read(connection, keys)) and failures:
            raise failures.pop()
        return found

    client.create("s")
    monkeypatch.setattr(changes, "read_changes", fail_once)
    with daemon_threads(server.url):
        client.query("s")
        with server.redis.pipeline() as both:
            request = Request("set", {"level": 0.9})
            both.xadd(KEYS.input, {"value": 1}).rpush(KEYS.changes, json.dumps(asdict(request)))
            both.hset(KEYS.meta, "present", json.dumps(client.status("s").spec))
            both.xadd(KEYS.input, {"chunk": MARK + request.id.encode()}).execute()
        report = eventually(lambda: client.query("s"))
    assert (report.n, report.intervals[0].level, failures) == (1, 0.9, [])
