"""The same data counts once in a stream, and different files count apart."""

import json
import subprocess
import sys

import numpy as np
import pytest

from streamci.errors import ServerUnavailable
from streamci.transport.keys import StreamKeys
from streamci.transport.producer import Producer
from studies.rigs.processes import COMMAND, environment, streamci
from tests.support.in_process import streamci as run

VALUES = np.random.default_rng(0).normal(size=(10, 3000)).round(4)


def write(path, values):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{value}\n" for value in values))
    return path


@pytest.fixture
def send(server, daemon):
    def send(*arguments, code=0):
        result = run("send", "s", *arguments, "--json", "--url", server.url, code=code)
        return json.loads(result.stdout) if not code else result.stderr

    return send


@pytest.mark.broad
@pytest.mark.parametrize("options", [{}, {"kind": "sequential"}, {"unit": "source"}])
def test_a_known_file_adds_nothing_and_a_grown_one_only_its_new_rows(
    client, send, tmp_path, options
):
    client.create("s", **options)
    assert send(write(tmp_path / "a.txt", VALUES[0, :2000]))["sent"] == 2000
    for rows in 2000, 1500, 40:
        again = send(write(tmp_path / "copy.txt", VALUES[0, :rows]))
        assert again["sent"] == 0 and "already has these" in again["notes"][0]
    grown = send(write(tmp_path / "moved.txt", VALUES[0]), write(tmp_path / "b.txt", VALUES[1]))
    assert grown["sent"] == 4000 and "the first 2,000 rows" in grown["notes"][0]
    assert send(tmp_path / "b.txt", tmp_path / "moved.txt")["sent"] == 0
    report = client.query("s")
    assert report.intervals[0].estimate == pytest.approx(VALUES[:2].mean())
    assert report.details.get("sources", report.n) == (6000 if "kind" in options else 2)


def test_repeats_count_on_request_in_coarse_data_and_in_an_earlier_stream(
    client, send, server, tmp_path
):
    client.create("s")
    path = write(tmp_path / "a.txt", VALUES[0])
    send(path)
    assert send(write(tmp_path / "b.txt", VALUES[0]), "--keep-repeats")["sent"] == 3000
    assert client.query("s")["mean"].status == "ok"
    assert [send(write(tmp_path / "c.txt", [1, 0, 1]))["sent"] for _ in "12"] == [3, 3]
    assert client.query("s").details["sources"] == 2
    stored = json.dumps(client.status("s").spec | {"version": 2})
    server.redis.hset(StreamKeys("s").meta, "spec", stored)
    assert send(path)["sent"] == 3000


def test_files_of_one_name_are_different_sources_though_they_start_alike(
    client, send, tmp_path, monkeypatch
):
    client.create("s", warmup=300)
    for number, values in enumerate(VALUES[:, :1000]):
        write(tmp_path / f"job{number % 5}" / "out.txt", [*VALUES[0, -50:], *values])
        monkeypatch.chdir(tmp_path / f"job{number % 5}")
        assert send("out.txt")["sent"] == 1050
    assert send("out.txt")["sent"] == 0
    report = client.query("s")
    assert (report.details["warmup"]["dropped"], report["mean"].status) == (3000, "ok")
    assert list(report.details["warmup"]["by_source"])[:2] == ["out.txt", "out.txt@2"]


def test_a_cut_last_line_is_no_difference_but_an_edit_is_refused(client, send, tmp_path):
    client.create("s")
    send(write(tmp_path / "a.txt", [*VALUES[0, :499], 7]))
    assert send(write(tmp_path / "a.txt", VALUES[0, :600]))["sent"] == 100
    edited = write(tmp_path / "a.txt", [*VALUES[0, :450], 9, *VALUES[0, 451:700]])
    assert "--keep-repeats" in send(edited, code=2)
    assert client.query("s").n == 600


@pytest.mark.long
def test_a_send_that_broke_off_is_finished_by_sending_again(client, send, tmp_path, monkeypatch):
    client.create("s")
    values = np.random.default_rng(1).normal(size=(2, 90_000)).round(3)
    paths, append = [write(tmp_path / f"{at}.txt", values[at]) for at in (0, 1)], Producer._store

    def fail_later(producer, attempt, timeout):
        if attempt.args[0] > 1:
            producer.outbox.chunks.clear()
            raise ServerUnavailable("gone")
        return append(producer, attempt, timeout)

    with monkeypatch.context() as patch:
        patch.setattr(Producer, "_store", fail_later)
        send(*paths, code=1)
    assert 0 < (before := client.query("s").n) < values.size
    assert send(*paths)["sent"] == values.size - before
    assert client.query("s")["mean"].estimate == pytest.approx(values.mean())


@pytest.mark.long
def test_senders_of_one_file_at_once_send_it_once_between_them(client, server, daemon, tmp_path):
    client.create("s")
    path = write(tmp_path / "a.txt", np.random.default_rng(2).normal(size=400_000).round(3))
    command = [*COMMAND, "send", "s", path, "--url", server.url]
    senders = [subprocess.Popen(command, env=environment()) for _ in range(4)]
    assert [sender.wait(120) for sender in senders] == [0] * 4
    report = client.query("s")
    assert (report.n, report.lost, report.details["sources"]) == (400_000, 0, 1)


@pytest.mark.long
def test_the_same_pipe_twice_counts_once(client, server, daemon):
    client.create("s")
    text = "".join(f"{value}\n" for value in VALUES[0])
    for _ in "12":
        streamci("send", "s", "--url", server.url, input=text)
    assert client.query("s").n == 3000


@pytest.mark.long
@pytest.mark.parametrize("kind", ["series", "sequential"])
def test_requeued_jobs_with_a_fixed_seed_make_no_stop(client, server, daemon, kind):
    program = "import random\nrandom.seed(1)\nfor _ in range(1500): print(random.gauss(0, 1))"
    options = ("--stream", "s", "--kind", kind, "--half-width", 0.035, "--url", server.url)
    for _ in range(4):
        streamci("run", *options, "--", sys.executable, "-c", program, code=3)
    report = client.query("s")
    if kind == "sequential":
        assert (report.n, report["mean"].status) == (1500, "ok")
        return
    assert report["mean"].codes[0] == "sources-repeat"
    run(*report["mean"].notes[0].split("`")[1].split()[1:], "--url", server.url)
    report = client.query("s")
    assert (report.n, report["mean"].status, report.decision.action) == (1500, "ok", "continue")


@pytest.mark.broad
@pytest.mark.parametrize(
    "rows", [VALUES[0, 1:], VALUES[:2].ravel(), [*VALUES[0, :500], 9, *VALUES[0, 501:]]]
)
def test_a_trimmed_merged_or_edited_file_is_refused(client, send, tmp_path, rows):
    client.create("s", "sequential")
    send(write(tmp_path / "a.txt", VALUES[0]), write(tmp_path / "b.txt", VALUES[1]))
    error = send(write(tmp_path / "new.txt", VALUES[2]), write(tmp_path / "c.txt", rows), code=2)
    assert "c.txt repeats" in error and client.query("s").n == 6000


def test_a_small_file_that_grows_by_one_result_counts_each_once(client, send, tmp_path):
    client.create("s", "sequential")
    for rows in (*range(1, 14), 13):
        send(write(tmp_path / "a.txt", VALUES[0, :rows]))
    for _ in "12":
        send(write(tmp_path / "b.txt", VALUES[1, :5]))
        send(write(tmp_path / "c.txt", [0.75]))
    assert client.query("s").n == 13 + 5 + 2


def test_small_files_of_one_name_are_units_of_their_own(client, send, tmp_path):
    client.create("s", unit="source")
    for values in VALUES[:3, :5]:
        send(write(tmp_path / "out.txt", values))
    assert client.query("s").n == 3


@pytest.mark.long
def test_a_requeued_pipe_counts_once_and_a_doubt_goes_with_its_source(client, server, daemon):
    client.create("s")
    for source, values in ("a", VALUES[0]), ("a", VALUES[0]), ("z", [*VALUES[1], *VALUES[1]]):
        text = "".join(f"{value}\n" for value in values)
        streamci("send", "s", "--source", source, "--url", server.url, input=text)
    assert client.query("s")["mean"].status == "unreliable"
    report = client.drop_source("s", "z")
    assert (report.n, report["mean"].status) == (3000, "ok")
