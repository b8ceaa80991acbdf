"""The log of ``replicate``: it resumes, it loses nothing, and it fits only its own runs."""

import csv
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamci import InputError, replicate
from studies.rigs.processes import eventually, is_running
from studies.sweeps import clinic

SWEEP = {"each": {"nurses": [2, 6], "rate": [0.5]}, "relative": 0.2}


def counting(calls, function=clinic):
    return lambda **given: calls.append(given) or function(**given)


@pytest.mark.long
def test_the_same_call_makes_no_run_and_a_tighter_target_only_the_new_ones(tmp_path):
    log, calls, tighter = tmp_path / "runs.csv", [], SWEEP | {"relative": 0.1}
    first = replicate(clinic, log=log, **SWEEP)
    frame = pd.read_csv(log)
    assert list(frame) == ["nurses", "rate", "round", "seed", "wait", "busy", "settings"]
    assert len(frame) == first.n
    assert replicate(counting(calls), log=log, **SWEEP) == first
    assert not calls
    second = replicate(counting(calls), log=log, **tighter)
    assert second == replicate(clinic, **tighter)
    assert len(calls) == second.n - first.n > 0
    assert replicate(clinic, log=log, **SWEEP) == first


@pytest.mark.broad
@pytest.mark.parametrize("kept", [0, 5, 60, 700])
def test_a_log_that_was_cut_anywhere_ends_with_the_unbroken_report(tmp_path, kept):
    log = tmp_path / "runs.csv"
    expected, whole = replicate(clinic, log=log, **SWEEP), log.read_text()
    log.write_text(whole[:kept])
    assert replicate(clinic, log=log, **SWEEP) == expected
    assert sorted(log.read_text().splitlines()) == sorted(whole.splitlines())


@pytest.mark.long
def test_a_run_of_many_rows_and_of_arms_has_one_row(tmp_path):
    def waits(seed, arm):
        return {"wait": np.random.default_rng(seed).exponential(len(arm), 20_000)}

    log, calls = tmp_path / "runs.csv", []
    options = {"arms": ["x", "yy"], "max_n": 4, "log": log}
    first = replicate(waits, **options)
    assert len(log.read_text().splitlines()) == 9
    assert replicate(counting(calls, waits), **options) == first
    assert (calls, csv.field_size_limit()) == ([], 131072)


@pytest.mark.broad
@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"seed": 1}, "another seed"),
        ({"each": {"nurses": [2, 7], "rate": [0.5]}}, "has runs at nurses=6, rate=0.5"),
        ({"each": {"rate": [0.5], "nurses": [2, 6]}}, "has the columns nurses, rate"),
        ({"patients": 9}, r"other settings \(patients=50, and now patients=9\)"),
    ],
)
def test_a_log_of_other_runs_is_refused_and_left_alone(tmp_path, changed, message):
    log, changed = tmp_path / "runs.csv", dict(changed)
    replicate(partial(clinic, patients=50), log=log, **SWEEP)
    before, function = log.read_bytes(), partial(clinic, patients=changed.pop("patients", 50))
    with pytest.raises(InputError, match=message):
        replicate(function, log=log, **SWEEP | changed)
    assert log.read_bytes() == before


@pytest.mark.parametrize("text", [b"my notes", b"a,b\n1,2\n3", b"\x00\xff\n\x00"])
def test_another_file_is_refused_and_left_alone(tmp_path, text):
    (log := tmp_path / "data.csv").write_bytes(text)
    with pytest.raises(InputError, match=r"data\.csv"):
        replicate(clinic, log=log, **SWEEP)
    assert log.read_bytes() == text


def test_two_calls_cannot_share_a_log(tmp_path):
    log = tmp_path / "runs.csv"
    with pytest.raises(InputError, match="in use by another call"):
        replicate(lambda seed: replicate(clinic, log=log, **SWEEP), max_n=5, log=log)


def test_a_run_that_failed_is_made_again_once_the_function_is_mended(tmp_path):
    log, calls = tmp_path / "runs.csv", []
    with pytest.raises(InputError, match="NaN"):
        broken = counting(calls, lambda **x: clinic(**x) | ({"wait": np.nan} if calls[9:] else {}))
        replicate(broken, log=log, **SWEEP)
    assert len(log.read_text().splitlines()) == 10
    assert replicate(clinic, log=log, **SWEEP) == replicate(clinic, **SWEEP)


def test_labels_stay_text_in_a_spreadsheet_and_still_resume(tmp_path):
    log, labels = tmp_path / "runs.csv", ["=1+1", "@a", "'x", "two\nlines", "a,b", -1]
    options = {"each": {"label": labels}, "max_n": 2, "log": log}
    first = replicate(lambda seed, label: {"=x": seed, "text": "=2"}, **options)
    header, *rows = csv.reader(log.read_text().splitlines())
    assert [row[0] for row in rows[:6]] == ["'=1+1", "'@a", "''x", "two\\nlines", "a,b", "-1"]
    assert (header[3], rows[0][4]) == ("'=x", '"=2"')
    assert replicate(lambda seed, label: 1 / 0, **options) == first


SCRIPT = """
import os, sys, time
from streamci import replicate
from studies.sweeps import clinic

def slow(**given):
    with open(sys.argv[1] + ".calls", "a") as calls:
        print(os.getpid(), file=calls)
    time.sleep(0.1)
    return clinic(**given)

each = {"nurses": [2, 6], "rate": [0.5]}
print(replicate(slow, each=each, relative=0.2, jobs=2, log=sys.argv[1]).n)
"""


@pytest.mark.long
@pytest.mark.parametrize("signal", [9, 2])
def test_after_a_kill_only_the_runs_in_flight_are_lost_and_no_worker_is_left(tmp_path, signal):
    log, calls = tmp_path / "runs.csv", tmp_path / "runs.csv.calls"
    with subprocess.Popen([sys.executable, "-c", SCRIPT, log], stdout=subprocess.PIPE) as process:
        eventually(lambda: log.exists() and log.read_text().count("\n") > 8)
        process.send_signal(signal)
        printed = process.stdout.read()
    eventually(lambda: not any(map(is_running, set(calls.read_text().split()))))
    logged = log.read_text().count("\n") - 1
    assert len(calls.read_text().split()) - logged <= 4
    assert printed == b"" if signal == 9 else logged - 2 <= int(printed) <= logged
    again = []
    assert replicate(counting(again), log=log, **SWEEP) == (unbroken := replicate(clinic, **SWEEP))
    assert len(again) == unbroken.n - logged


class Ward:
    def __init__(self, beds):
        self._beds = beds


@pytest.mark.parametrize(
    "make",
    [
        Ward,
        stats.norm,
        lambda beds: lambda: beds,
        lambda beds: pd.DataFrame({"x": np.where(np.arange(99) == 50, beds, 0)}),
        lambda beds: np.where(np.arange(2000) == 999, beds, 0),
    ],
)
def test_objects_that_print_alike_are_told_apart_by_their_content(tmp_path, make):
    def run(seed, model):
        np.random.random()  # noqa: NPY002
        return seed

    options = {"max_n": 2, "log": tmp_path / "runs.csv"}
    first = replicate(run, each={"model": [make(1), make(2)]}, **options)
    assert (
        replicate(lambda seed, model: 1 / 0, each={"model": [make(1), make(2)]}, **options) == first
    )
    with pytest.raises(InputError, match="not among these settings"):
        replicate(run, each={"model": [make(1), make(3)]}, **options)


@pytest.mark.long
def test_a_function_that_returns_its_seed_and_its_settings_resumes(tmp_path):
    def run(**given):
        return clinic(**given) | given

    replicate(run, log=tmp_path / "runs.csv", **SWEEP)
    tighter = SWEEP | {"relative": 0.15}
    assert replicate(run, log=tmp_path / "runs.csv", **tighter) == replicate(clinic, **tighter)
