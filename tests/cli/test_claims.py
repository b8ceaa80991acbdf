"""Verdicts and their exit codes from the shell, and the gate for continuous integration."""

import numpy as np
import pytest

from tests.support.in_process import streamci, streamci_json

VERDICTS = pytest.mark.parametrize(
    ("claim", "verdict", "code"),
    [("mean < 11", "pass", 0), ("mean > 11", "fail", 4), ("mean < 10", None, 3)],
)
NOISE = "$((STREAMCI_SEED % 11))"


@pytest.fixture
def times(tmp_path):
    np.savetxt(path := tmp_path / "times.txt", np.random.default_rng(0).normal(10, 1, 2000))
    return path


@VERDICTS
def test_analyze_exits_with_the_verdict(times, claim, verdict, code):
    decision = streamci_json("analyze", times, "--require", claim, code=code)["decision"]
    assert decision["verdict"] == decision["claims"][0]["verdict"] == verdict


@pytest.mark.broad
@VERDICTS
def test_wait_exits_with_the_verdict(times, claim, verdict, code, server, daemon):
    url = "--url", server.url
    streamci("create", "s", "--require", claim, "--max-n", 2000, *url)
    streamci("send", "s", times, *url)
    assert streamci_json("wait", "s", *url, code=code)["decision"]["verdict"] == verdict
    assert (verdict or "exhausted") in streamci("list", *url).stdout


@pytest.mark.broad
@VERDICTS
def test_run_exits_with_the_verdict(times, claim, verdict, code):
    report = streamci_json("run", "--require", claim, "--", "cat", times, code=code)
    assert report["decision"]["verdict"] == verdict


def test_a_pass_that_the_rest_of_the_file_discredits_is_no_pass(times):
    np.savetxt(times, np.append(np.loadtxt(times), np.random.default_rng(1).normal(15, 1, 4000)))
    printed = streamci("analyze", times, "--kind=sequential", "--require", "mean < 11", code=3)
    assert printed.stdout.startswith("Passed, but later data disagree")


def test_a_name_that_the_file_does_not_give_lists_the_nearest(tmp_path):
    (path := tmp_path / "t.csv").write_text("wait,queue\n1,2\n2,5\n3,3\n")
    assert "wait" in streamci("analyze", path, "--require", "mean(wiat) < 3", code=2).stderr


@pytest.mark.broad
@pytest.mark.parametrize(("new", "opening", "code"), [(990, "**Pass**", 0), (2000, "**Fail**", 4)])
def test_the_gate_prints_a_sentence_and_then_the_table(new, opening, code):
    commands = [f"--command=echo $(({x} + STREAMCI_SEED % {y}))" for x, y in ((1000, 7), (new, 11))]
    options = "--repeat", "--require", "ratio < 1.02 +- 0.01", "--markdown", "--arm=a", "--arm=b"
    sentence, _, *table = streamci("run", *options, *commands, code=code).stdout.splitlines()
    assert sentence.startswith(opening) and "mean(b)/mean(a)" in sentence
    assert table[0].startswith("| name | estimate |")


def test_a_claim_is_checked_before_anything_runs(tmp_path):
    options = "--repeat", "--command", "touch a", "--command", "touch b", "--require", "rato < 1"
    assert "ratio" in streamci("run", *options, code=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_repeated_runs_under_a_claim_are_independent_values():
    report = streamci_json(
        "run", "--repeat", "--require", "mean < 20", "--command", f"echo {NOISE}"
    )
    assert (report["kind"], report["decision"]["verdict"]) == ("sequential", "pass")


def test_warmup_runs_come_first_and_do_not_count(tmp_path):
    script = "echo $STREAMCI_SOURCE $STREAMCI_SEED >> log; wc -l < log"
    options = "--repeat", "--warmup-runs", 3, "--max-n", 2, "--command", script
    assert streamci_json("run", *options, code=3, cwd=tmp_path)["intervals"][0]["estimate"] == 4.5
    sources, seeds = zip(*map(str.split, (tmp_path / "log").read_text().splitlines()), strict=True)
    assert sources == ("warmup-1", "warmup-2", "warmup-3", "run-1", "run-2")
    assert len(set(seeds)) == 5


def test_a_warmup_run_that_crashes_is_named():
    options = "--repeat", "--warmup-runs", 1, "--max-n", 2, "--command", "exit 7"
    assert "warmup-1" in streamci("run", *options, code=1).stderr


@pytest.mark.parametrize("repeat", [[], ["--repeat"]])
def test_max_time_ends_a_command_that_hangs(repeat):
    options = "--max-time", "200ms", "--require", "mean < 1", *repeat
    result = streamci("run", *options, "--", "sleep", "600", code=3)
    assert "--max-time ran out before there was a verdict" in result.stderr


def test_markdown_and_json_do_not_go_together(times):
    assert "give one" in streamci("analyze", times, "--json", "--markdown", code=2).stderr
