"""Whoever names no kind, or the wrong one, is told which kind does what they ask."""

import numpy as np
import pytest

from tests.support.in_process import streamci


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / "old.txt", tmp_path / "new.txt"]
    for path, values in zip(paths, np.random.default_rng(0).random((2, 300)) < 0.5, strict=True):
        np.savetxt(path, values, fmt="%d")
    return paths


@pytest.mark.broad
@pytest.mark.parametrize(
    ("options", "kind"),
    [
        (["--stat", "proportion"], "sequential"),
        (["--estimator", "median"], "sequential"),
        (["--require", "proportion > 0.1"], "sequential"),
        (["--stat", "difference"], "arms"),
        (["--require", "ratio < 3"], "arms"),
        (["--kind", "sequential", "--stat", "quantile:0.9"], "series"),
    ],
)
def test_an_error_names_the_kind_that_takes_the_options(files, options, kind):
    error = streamci("analyze", *files, *options, code=2).stderr
    assert f"with --kind {kind}" in error and len(error.splitlines()) <= 2
    streamci("analyze", *files, *options, "--kind", kind)


@pytest.mark.parametrize(
    "options",
    [
        ["--stat", "meen"],
        ["--require", "meen < 3"],
        ["--stat", "huber", "--ess", "100"],
        ["--stat", "mean", "--target", "mean(typo)=1"],
    ],
)
def test_no_kind_is_named_for_a_fault_that_it_would_not_mend(files, options):
    assert "--kind" not in streamci("analyze", *files, *options, code=2).stderr


@pytest.mark.parametrize(
    ("options", "is_told"),
    [
        ([], True),
        (["--kind", "series"], False),
        (["--kind", "sequential"], False),
        (["--stat", "quantile:0.9"], False),
    ],
)
def test_repeated_runs_are_told_of_the_kind_that_needs_fewer(options, is_told):
    command = ["--", "sh", "-c", "echo $STREAMCI_SEED"]
    told = streamci("run", "--repeat", "--max-n", "3", *options, *command, code=3).stderr
    assert told.startswith("note: if the runs are independent, add --kind sequential") == is_told
