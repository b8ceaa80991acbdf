import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from studies.rigs import processes
from studies.rigs.processes import is_running
from tests.support.in_process import streamci, streamci_json
from tests.support.terminal import Terminal

NORMAL = """
import os, random
random.seed(int(os.environ["STREAMCI_SEED"]))
with open("started", "a") as file:
    print(os.environ["STREAMCI_SOURCE"], os.environ["STREAMCI_SEED"], os.getpid(), file=file)
def forever():
    while True:
        print(random.gauss(5, 1))
"""


def python(code):
    return "--", sys.executable, "-S", "-c", NORMAL + code


def started(folder):
    return [line.split() for line in (folder / "started").read_text().splitlines()]


@pytest.mark.long
def test_the_whole_group_is_asked_to_end_and_then_killed(tmp_path):
    code = """
import signal, subprocess, sys
child = subprocess.Popen(["sh", "-c", "trap '' USR1; echo; exec sleep 600"], stdout=subprocess.PIPE)
child.stdout.readline()
open("child", "w").write(str(child.pid))
signal.signal(signal.SIGUSR1, lambda *_: (open("asked", "w").close(), os._exit(0)))
forever()
"""
    options = ("--half-width", 0.1, "--signal", "usr1", "--grace", 1)
    report = streamci_json("run", *options, *python(code), cwd=tmp_path)
    assert report["decision"]["action"] == "stop"
    assert (tmp_path / "asked").exists()
    assert not is_running((tmp_path / "child").read_text())


def test_jobs_are_separate_sources_with_their_own_seeds(tmp_path):
    code = "for _ in range(500): print(random.gauss(5, 1))"
    assert streamci_json("run", "--jobs", 3, *python(code), cwd=tmp_path)["n"] == 1500
    sources, seeds, _ = zip(*started(tmp_path), strict=True)
    assert sorted(sources) == ["job-1", "job-2", "job-3"]
    assert len(set(seeds)) == 3


def test_jobs_that_ignore_their_seeds_are_refused(tmp_path):
    code = "random.seed(1)\nfor _ in range(12): print(random.random())"
    result = streamci("run", "--jobs", 2, *python(code), cwd=tmp_path, code=2)
    assert "STREAMCI_SEED" in result.stderr
    assert not result.stdout


def test_repeated_runs_count_in_launch_order(tmp_path):
    script = 'n=${STREAMCI_SOURCE#run-}; [ $n -le 2 ] && sleep 0.5; echo "result: $n"'
    options = ("--repeat", "--jobs", 4, "--max-n", 3)
    report = streamci_json("run", *options, "--", "sh", "-c", script, code=3)
    assert (report["n"], report["intervals"][0]["estimate"]) == (3, 2)


def test_a_staged_experiment_by_repeated_runs():
    script = "echo $((STREAMCI_SEED % 100))"
    options = ("--kind", "sequential", "--half-width", 10, "--repeat", "--jobs", 2)
    report = streamci_json("run", *options, "--", "sh", "-c", script)
    assert report["n"] == report["decision"]["n"] > 20


@pytest.mark.parametrize(
    ("script", "options", "code", "message", "n"),
    [
        ("seq 5", (), 3, "ended before the precision was reached", 5),
        ("echo 5", (), 3, "add --repeat", 1),
        ("seq 5; printf 6; exit 7", (), 1, "exit status 7", 5),
        ("seq 5; sleep 600 & kill -9 $$", (), 1, "signal 9", 5),
        ("echo usage: sim; echo try again; exit 2", (), 1, "exit status 2", 0),
        ("echo hello", (), 2, "without printing an observation", None),
        ("sleep 600 & seq 5", ("--grace", 0.2), 3, "ended before", 5),
        ("echo Seed: 7; echo Mean wait: 4.2", ("--repeat",), 2, "pick it with --match", None),
        ("seq 2", ("--repeat",), 2, "takes one from each run", None),
    ],
)
def test_the_ways_of_ending_early_are_told_apart(script, options, code, message, n):
    result = streamci(
        "run", "--json", "--relative", 0.01, *options, "--", "sh", "-c", script, code=code
    )
    assert message in result.stderr
    assert (json.loads(result.stdout)["n"] if result.stdout else None) == n


@pytest.mark.long
def test_a_buffering_program_shows_progress_and_ctrl_c_leaves_nothing(tmp_path):
    # Into a pipe, sed would hold these few lines back.
    script = f"(seq 50; echo $$ > {tmp_path}/pid; sleep 600) | sed s/a/b/"
    with Terminal("run", "--half-width", 0.001, "--", "sh", "-c", script) as terminal:
        terminal.wait_for("n = 50  mean")
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.exit_code() == 3
        assert "(50 observations)" in terminal.output
        assert "interrupted" in terminal.output
    assert not is_running((tmp_path / "pid").read_text().strip())


@pytest.mark.long
def test_runs_that_feed_one_stream_stop_together(server, client, daemon, tmp_path):
    code = """
import time
while len(open("started").readlines()) < 2:
    time.sleep(0.01)
forever()
"""
    arguments = ("--stream", "s", "--half-width", 0.02, "--url", server.url, *python(code))
    with ThreadPoolExecutor() as pool:
        run = partial(processes.streamci_json, "run", *arguments, cwd=tmp_path)
        runs = [pool.submit(run) for _ in range(2)]
    assert runs[0].result()["decision"] == runs[1].result()["decision"]
    sources, seeds, pids = zip(*started(tmp_path), strict=True)
    assert len(set(sources)) == len(set(seeds)) == 2
    assert not any(map(is_running, pids))
