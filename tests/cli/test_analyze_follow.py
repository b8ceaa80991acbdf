"""``analyze --follow`` reads what is there, and then whatever the files gain."""

import json
import subprocess

import numpy as np
import pytest

from studies.rigs.processes import COMMAND, environment, streamci_json
from tests.support import in_process

VALUES = np.random.default_rng(0).normal(10, 1, (3, 4000))


def append(path, values, header=""):
    with path.open("a") as file:
        file.write(header + "".join(f"{value:.4f}\n" for value in values))


@pytest.mark.long
def test_old_rows_grown_files_and_new_ones_all_count_until_the_stop(tmp_path):
    append(tmp_path / "a.csv", VALUES[0, :500], "wait\n")
    (tmp_path / "empty.csv").touch()
    command = [*COMMAND, "analyze", "--follow", "*.csv", "b.csv", "--relative", "0.0033", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), **pipes) as process:
        try:
            assert "waiting for a file that matches b.csv" in process.stderr.readline()
            append(tmp_path / "a.csv", VALUES[0, 500:2000])
            append(tmp_path / "b.csv", VALUES[1], "wait\n")
            report = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert (process.returncode, report["decision"]["action"]) == (0, "stop")
    assert report["details"]["sources"] == 2 and report["decision"]["n"] > 2000


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "code"),
    [(["--require", "mean > 11"], 4), (["--relative", "1e-5", "--max-time", "0.5s"], 3)],
)
def test_the_exit_codes_are_those_of_run(tmp_path, options, code):
    append(tmp_path / "a.csv", VALUES[0])
    assert (
        streamci_json("analyze", tmp_path / "a.csv", "--follow", *options, code=code)["n"] == 4000
    )


@pytest.mark.long
def test_a_copy_among_the_old_files_takes_back_the_stop(tmp_path):
    for name in "ab":
        append(tmp_path / f"{name}.csv", VALUES[0])
    options = ("--follow", "--relative", 0.01, "--max-time", "1s")
    report = streamci_json("analyze", tmp_path / "*.csv", *options, code=3)
    assert (report["n"], report["intervals"][0]["status"]) == (8000, "unreliable")


@pytest.mark.long
def test_runs_that_each_write_one_result_to_a_file_of_their_own(tmp_path):
    for number, value in enumerate(VALUES[0, :1200]):
        append(tmp_path / f"{number}.csv", [value], "wait\n")
    options = ("--follow", "--kind", "sequential", "--half-width", 0.06, "--max-time", "60s")
    assert streamci_json("analyze", tmp_path / "*.csv", *options)["n"] == 1200


def test_the_parts_of_a_resumed_run_count_each_step_once(tmp_path):
    for name, steps in ("a", range(300)), ("b", range(200, 500)):
        (tmp_path / name).write_text("step,x\n" + "".join(f"{i},{VALUES[0, i]}\n" for i in steps))
    report = in_process.streamci_json(
        "analyze", tmp_path / "?", "--source", "run", "--step", "step"
    )
    assert (report["n"], report["details"]["sources"]) == (500, 1)
