import json
import subprocess

import numpy as np
import pytest

from studies.rigs import processes
from studies.rigs.processes import COMMAND, environment, eventually
from tests.readers.support import write_table
from tests.support.in_process import streamci, streamci_json


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=environment(), text=True, **pipes)


@pytest.mark.long
def test_follow_resumes_after_being_killed(server, client, daemon, tmp_path):
    client.create("s")
    (path := tmp_path / "out.csv").write_text("t,w\n1,1\n2,2\n3,")
    arguments = ("send", "s", path, "--column", "w", "--follow", "--json", "--url", server.url)
    with start(*arguments) as first:
        try:
            eventually(lambda: client.query("s").n == 2)
        finally:
            first.kill()
    with path.open("a") as file:
        file.write("3\n4,6\n")
    with start(*arguments) as second:
        try:
            eventually(lambda: client.query("s").n >= 4)
        finally:
            second.terminate()
        assert json.loads(second.communicate()[0])["sent"] == 2
    report = client.query("s")
    assert (second.returncode, report.n, report.intervals[0].estimate) == (0, 4, 3)


@pytest.mark.long
def test_a_slow_pipe_is_forwarded_at_once(server, client, daemon):
    client.create("s")
    with start("send", "s", "--url", server.url) as sender:
        for count, line in enumerate(["starting\n1.5\n", "2.5\n"], 1):
            sender.stdin.write(line)
            sender.stdin.flush()
            eventually(lambda count=count: client.query("s").n == count)
        sender.communicate()
    assert client.query("s").intervals[0].estimate == 2


@pytest.mark.long
def test_what_is_sent_before_create_keeps_the_fields_of_its_kind(server, client, daemon):
    processes.streamci("send", "s", "--url", server.url, input="group,value\na,1\nb,2\n")
    client.create("s", "grouped")
    assert client.query("s").n == 2


@pytest.mark.long
def test_an_error_in_any_file_sends_nothing(server, client, daemon, tmp_path):
    client.create("s")
    files = tmp_path / "good", tmp_path / "bad"
    files[0].write_text("1\n2\n")
    files[1].write_text("1\n" * 200_000 + "oops\n")
    error = streamci("send", "s", *files, "--strict", "--url", server.url, code=2).stderr
    assert "bad: line 200001" in error
    assert client.query("s").n == 0
    assert "line 200001" in streamci_json("send", "s", *files, "--url", server.url)["notes"][0]
    assert client.query("s").rejected == 1
    assert "line 200001" in client.rejections("s")[0].observation


def test_analyze_tells_what_it_left_out_and_refuses_an_empty_input(tmp_path):
    report = processes.streamci_json("analyze", "-", input="w\n1\nNA\n3\n")
    assert (report["n"], report["rejected"]) == (2, 1)
    assert "line 3" in report["notes"][-1]
    (path := tmp_path / "f").write_text("w\n")
    assert "no observation" in streamci("analyze", path, code=2).stderr
    path.write_text("sample,value\na,1\nb,2\nc,3\n")
    assert "sample='c'" in streamci_json("analyze", path, "--kind", "two-sample")["notes"][-1]


@pytest.mark.broad
@pytest.mark.parametrize("way", ["send", "run"])
def test_a_stream_does_not_stop_on_pooled_groups_unless_meant(
    server, client, daemon, tmp_path, way
):
    rng = np.random.default_rng(0)
    codes = rng.integers(2, size=3000)
    path = write_table(
        tmp_path / "f", metric=np.array(["a", "b"])[codes], value=rng.normal(9 * codes)
    )
    for name, options in (("mixed", ()), ("meant", ("--pool",))):
        client.create(name, half_width=1)
        options = (*options, "--url", server.url)
        if way == "send":
            streamci("send", name, path, *options)
        else:
            streamci(
                "run", "--stream", name, *options, "--", "cat", path, code=3 * (name == "mixed")
            )
    mixed, meant = client.query("mixed"), client.query("meant")
    assert (mixed.n, mixed.rejected, mixed.decision.action) == (3000, 0, "continue")
    assert mixed["mean"].status == "unreliable"
    assert "--by metric" in " ".join(mixed["mean"].notes)
    assert (meant["mean"].status, meant.decision.action) == ("ok", "stop")
