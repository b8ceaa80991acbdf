import sys

import numpy as np
import pytest

from tests.readers.support import write_table
from tests.support.in_process import streamci, streamci_json


def test_create_like_a_file_and_send_by_name(server, client, daemon, tmp_path):
    a, b, c = np.random.default_rng(0).normal([[0], [100], [7]], 1, (3, 80))
    first = write_table(tmp_path / "f", step=range(80), a=a, b=b)
    other = write_table(tmp_path / "g", c=c, b=b + 2, a=a[::-1])
    streamci("create", "s", "--like", first, "--url", server.url)
    error = streamci(
        "send", "s", first, write_table(tmp_path / "h", a=a, b=b), "--url", server.url, code=2
    )
    assert "nothing was sent" in error.stderr
    streamci("send", "s", first, other, "--url", server.url)
    report = client.query("s")
    assert report.n == 160
    found = {item.name: item.estimate for item in report.intervals}
    assert found == pytest.approx({"mean(a)": a.mean(), "mean(b)": b.mean() + 1})


@pytest.mark.long
def test_a_quick_job_does_not_stop_the_run_before_a_slow_one_is_seen():
    code = """
import os, random, time
late = os.environ["STREAMCI_SOURCE"] == "job-2"
time.sleep(0.7 * late)
print("step,a,b")
for step in range(3000):
    print(step, random.gauss(3 * late, 1), random.random(), sep=",")
"""
    options = ("--jobs", 2, "--half-width", 0.3, "--", sys.executable, "-S", "-c", code)
    report = streamci_json("run", *options, code=3)
    assert report["n"] == 6000
    statuses = {item["name"]: item["status"] for item in report["intervals"]}
    assert (list(statuses), statuses["mean(a)"]) == (["mean(a)", "mean(b)"], "unreliable")


def test_two_columns_are_paired_by_row_across_empty_cells(tmp_path):
    rng = np.random.default_rng(0)
    old, new = rng.normal(0, 10, 60) + rng.normal(size=(2, 60))
    cells = np.array([old, new]).astype(str)
    cells[0, 5] = cells[1, 40] = ""
    path = tmp_path / "pairs.csv"
    path.write_text("old,new\n" + "".join(f"{a},{b}\n" for a, b in cells.T))
    options = ("--kind", "two-sample", "--stat", "difference", "--variance", "paired")
    (found,) = streamci_json("analyze", path, *options)["intervals"]
    assert found["estimate"] == pytest.approx(np.delete(old - new, [5, 40]).mean())
    assert found["high"] - found["low"] < 1


def test_samples_names_two_files(tmp_path):
    values = np.random.default_rng(0).normal([[0], [5]], 1, (2, 50))
    paths = [
        write_table(tmp_path / name, value=row) for name, row in zip("zy", values, strict=True)
    ]
    options = ("--kind", "two-sample", "--stat", "difference", "--samples", "A,B")
    report = streamci_json("analyze", *paths, *options)
    assert report["intervals"][0]["estimate"] == pytest.approx(values[0].mean() - values[1].mean())
    assert "first sample 'A'" in " ".join(report["notes"])
