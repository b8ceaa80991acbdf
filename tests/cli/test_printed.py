"""A printed report leads with its answer, has one table, and keeps the rest for --verbose."""

import sys

import numpy as np
import pytest

from streamci import Interval, Sequential, notes
from streamci.results.formatting import rounded
from tests.support.in_process import streamci, streamci_json


def write(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("ms\n" + "\n".join(map(str, values)) + "\n")
    return path


@pytest.fixture
def times(tmp_path):
    return write(tmp_path / "times.csv", np.random.default_rng(0).normal(10, 2, 5000))


@pytest.mark.parametrize(
    ("options", "code", "opening", "reason"),
    [
        ([], 0, "Result (5,000 observations)", "the confidence interval of mean is 9."),
        (["--relative=0.02"], 0, "You can stop (at ", "the precision target is met"),
        (["--half-width=0.001"], 0, "Keep going (5,000 observations, about ", "target is ±0.001"),
        (["--relative=1e-4", "--max-n=900"], 0, "Limit reached (at 900 of 5,000", "--max-n of 900"),
        (["--require=mean < 11"], 0, "Pass (at ", "the true mean is below 11"),
        (["--require=mean > 11"], 4, "Fail (at ", "the true mean is below 11"),
        (["--require=mean < 10"], 3, "Keep going, no verdict yet (", "mean lies between 9."),
    ],
)
def test_the_answer_comes_first_and_then_one_table(times, options, code, opening, reason):
    first, header, row, *rest = streamci("analyze", times, *options, code=code).stdout.splitlines()
    assert all(line.startswith("note: ") for line in rest)
    assert first.startswith(opening) and reason in first
    assert header.split() == ["name", "estimate", "low", "high", "status"]
    assert row.split()[::4] == ["mean", "ok"]


def test_after_a_stop_the_table_is_the_final_one_and_verbose_adds_the_rest(times):
    words = "analyze", times, "--relative=0.02"
    document = streamci_json(*words)
    final, live = (
        list(rounded(Interval.from_dict(part["intervals"][0])))
        for part in (document["decision"], document)
    )

    def rows(*more):
        lines = streamci(*words, *more).stdout.splitlines()
        return [line.split()[1:] for line in lines if line.startswith("mean")]

    assert final != live and rows() == [[*final, "ok"]]
    assert rows("--verbose") == [[*own, "95%", "ob1", "ok"] for own in (final, live)]
    (note,) = document["notes"]
    assert note in streamci(*words, "--verbose").stdout and note not in streamci(*words).stdout


def test_a_stopped_command_does_not_count_what_was_still_in_the_pipe():
    program = "import random\nrandom.seed(0)\nwhile True: print(random.gauss(10, 2))"
    words = "--relative=0.02", "--", sys.executable, "-c", program
    n = streamci_json("run", *words)["decision"]["n"]
    assert streamci("run", *words).stdout.startswith(f"You can stop ({n:,} observations): ")


def test_an_estimate_without_bounds_has_few_digits_and_a_short_run_names_sequential(tmp_path):
    path = write(tmp_path / "runs.csv", [3, 7, 4, 6, 5, 2, 8, 4, 5, 3, 6, 7, 4, 5, 2, 9, 3, 5, 4])
    first, _, row, hint = streamci("analyze", path).stdout.splitlines()
    assert first.startswith("No result yet (19 observations)")
    assert row.split() == ["mean", "4.842", "-", "-", "insufficient"]
    assert "--kind sequential" in hint
    assert streamci("analyze", path, "--kind=sequential").stdout.startswith("Result")


@pytest.mark.parametrize("line", [0, 0.25])
def test_a_bound_is_never_rounded_onto_the_line_that_it_is_above(line):
    assert float(rounded(Interval("x", 1, line + 1e-4, 2, 0.95, ""), [line])[1]) > line


def test_files_get_short_names_in_text_and_keep_their_paths_in_json(tmp_path):
    rng = np.random.default_rng(0)
    paths = [write(tmp_path / x / "out.csv", rng.normal(size=200)) for x in ("old", "new")]
    for form in [], ["--markdown"]:
        text = streamci("analyze", *paths, "--kind=arms", *form).stdout
        assert "mean(new/out.csv)-mean(old/out.csv)" in text and str(tmp_path) not in text
    assert streamci_json("analyze", *paths, "--kind=arms")["details"]["active"] == [
        str(path) for path in paths
    ]


def test_a_newline_in_a_name_stays_text(tmp_path):
    rng = np.random.default_rng(0)
    paths = [write(tmp_path / name, rng.normal(size=200)) for name in ("a\nPass.csv", "b.csv")]
    result = streamci("analyze", *paths, "--kind=arms")
    assert "mean(b.csv)-mean(a\\nPass.csv)" in result.stdout and "\nPass" not in result.stdout
    for words in [tmp_path / "no\nPass.csv"], [paths[0], "--variable=no\nPass"]:
        (error,) = streamci("analyze", *words, code=2).stderr.splitlines()
        assert "no\\nPass" in error


def test_a_caution_that_every_scenario_has_is_printed_once():
    sweep, rng = Sequential(each={"k": [1, 2, 3]}, relative=0.05), np.random.default_rng(0)
    for k in 1, 2, 3:
        sweep.update_many(rng.normal(10, k + 1, 1000), k=k)
    report = sweep.report()
    assert report.codes.count("outliers-unseen") == 3
    assert [report.to_text(verbose).count("--min-n") for verbose in (False, True)] == [1, 3]


def test_every_note_that_is_held_back_exists():
    codes = {code for cases in notes.catalogue().values() for code in cases}
    assert codes >= notes._BACKGROUND | notes._SAID_ONCE
