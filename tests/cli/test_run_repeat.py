"""Runs whose value is their exit status or their time, and several commands as arms."""

import json
from collections import Counter, defaultdict

import pytest

from tests.support.in_process import streamci, streamci_json

PROPORTION = ("--kind", "sequential", "--estimator", "proportion")


def arms(**scripts):
    """Return options for commands that also log their names and seeds."""
    return [
        word
        for name, script in scripts.items()
        for word in ("--arm", name, "--command", f"echo {name} $STREAMCI_SEED >> log; {script}")
    ]


def logged(folder):
    return [line.split() for line in (folder / "log").read_text().splitlines()]


def estimates(report):
    return {item["name"]: item["estimate"] for item in report["intervals"]}


@pytest.mark.parametrize("failure", ["exit 1", "kill -KILL $$"])
def test_a_flaky_command_gives_its_pass_rate(failure, tmp_path):
    script = f"echo $STREAMCI_SEED | tee -a log; [ $((STREAMCI_SEED % 4)) != 0 ] || {failure}"
    options = (*PROPORTION, "--half-width", 0.2, "--repeat", "--exit-status")
    report = streamci_json("run", *options, "--", "sh", "-c", script, cwd=tmp_path)
    passes = [int(seed) % 4 != 0 for (seed,) in logged(tmp_path)]
    assert (report["decision"]["action"], report["n"]) == ("stop", len(passes))
    assert 0 < estimates(report)["proportion"] == pytest.approx(sum(passes) / len(passes)) != 1


def test_a_program_that_the_shell_cannot_find_is_no_failed_test():
    options = ("--max-n", 5, "--repeat", "--exit-status", "--command", "./absent 2> /dev/null")
    result = streamci("run", "--json", *options, code=1)
    assert "exit status 127" in result.stderr
    assert json.loads(result.stdout)["n"] == 0


def test_a_printed_verdict_is_a_run_s_value():
    script = "[ $STREAMCI_SOURCE = run-2 ] && echo FAILED || echo passed"
    options = (*PROPORTION, "--max-n", 4, "--repeat", "--command", script)
    assert estimates(streamci_json("run", *options, code=3)) == {"proportion": 0.75}


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_commands_of_a_round_share_its_seed_as_their_pair(jobs, tmp_path):
    # Unpaired, a gap of 3 would be lost in a spread of 3,000.
    noise = "STREAMCI_SEED % 10000"
    commands = arms(old=f"echo $(({noise}))", new=f"echo $(({noise} + STREAMCI_SEED % 7))")
    options = ("--kind", "arms", "--stop-on-sign", "--max-n", 400, "--repeat", "--jobs", jobs)
    report = streamci_json("run", *options, *commands, cwd=tmp_path)
    rounds = defaultdict(list)
    for name, seed in logged(tmp_path):
        rounds[int(seed)].append(name)
    assert all(len(names) == len(set(names)) for names in rounds.values())
    assert report["details"]["pairs"] == report["n"] // 2
    assert 2 < estimates(report)["mean(new)-mean(old)"] < 4
    if jobs == 1:
        assert [names[0] for names in rounds.values()][:4] == ["old", "new"] * 2


@pytest.mark.long
def test_an_arm_that_has_lost_is_run_no_more(tmp_path):
    commands = arms(
        a="echo $((STREAMCI_SEED % 101))",
        b="echo $((STREAMCI_SEED / 101 % 101))",
        poor="echo $((STREAMCI_SEED % 103 - 200))",
    )
    options = ("--kind", "arms", "--best", "max", "--repeat", "--max-n", 200)
    report = streamci_json("run", *options, *commands, cwd=tmp_path, code=3)
    runs = Counter(name for name, _ in logged(tmp_path))
    assert report["details"]["active"] == ["a", "b"]
    assert runs == {arm["label"]: arm["n"] for arm in report["details"]["arms"]}
    assert runs["poor"] < runs["a"] - 10


def test_the_wall_time_is_the_value_whatever_is_printed():
    commands = ("--command", "echo 900; sleep 0.05", "--command", "sleep 0.1")
    options = ("--kind", "arms", "--max-n", 2, "--repeat", "--wall-time", "--jobs", 2)
    found = estimates(streamci_json("run", *options, *commands, code=3))
    # The shell's start is taken off, and on a busy machine that can be a little too much.
    assert 0.03 <= found["mean(echo 900; sleep 0.05)"] < 900
    assert found["mean(sleep 0.1)"] >= 0.08


def test_a_build_that_crashes_is_not_the_fastest(tmp_path):
    options = ("--kind", "arms", "--best", "min", "--repeat", "--wall-time")
    result = streamci("run", *options, *arms(old="true", new="exit 9"), cwd=tmp_path, code=1)
    assert "run-1 of new failed with exit status 9" in result.stderr


@pytest.mark.long
def test_commands_feed_the_arms_of_a_stream(server, daemon, client, tmp_path):
    commands = arms(a="exit $((STREAMCI_SEED % 9 == 0))", b="exit $((STREAMCI_SEED % 3 != 0))")
    options = ("--kind", "arms", "--best", "max", "--repeat", "--exit-status", "--max-n", 5000)
    streamci("run", "--stream", "s", "--url", server.url, *options, *commands, cwd=tmp_path)
    report = client.query("s")
    assert (report.decision.action, report.details["best"]) == ("stop", "a")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--exit-status -- true", "--exit-status goes with --repeat"),
        ("--command true --command false", "--command goes with --repeat"),
        ("--run-timeout 5 -- true", "--run-timeout goes with --repeat"),
        ("--repeat --run-timeout soon -- true", "such as 30s, 10m or 2h, and not 'soon'"),
        ("--repeat --command true -- true", "either one command"),
        ("--repeat --exit-status --wall-time -- true", "do not go together"),
        ("--repeat --follow f -- true", "do not go together"),
        ("--repeat --wall-time --column x -- true", "reads no output"),
        ("--kind series --repeat --command true --command false", "such as --kind arms"),
        ("--kind arms --repeat --command true --command true", "given twice"),
        ("--kind arms --repeat --wall-time -- true", "give a --command for each arm"),
        ("--kind arms --arm a --arm b --arm c --repeat --command true --command false", "a, b, c"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    assert message in streamci("run", "--max-n", 5, *options.split(), code=2).stderr
