"""However ``run`` ends, its commands end too, and the report is not lost."""

import fcntl
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import termios
from contextlib import contextmanager, suppress

import pytest

from streamci_cli.running import launcher, repeats
from studies.rigs.processes import COMMAND, environment, eventually, is_running
from tests.support.in_process import streamci, streamci_json

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists descendants")

# It is silent after its first rows, so that closing its output does not end it.
SIMULATOR = "echo $$ > pid; seq 200; exec sleep 100"
WRAPPERS = {
    "plain": "sh sim",
    "timeout": "timeout 100 sh sim; true",
    "setsid": "setsid sh sim; true",
    "orphan": "setsid -f env -i sh sim; sleep 100",
    "stubborn": "trap '' TERM; setsid sh sim; true",
}
PROPORTION = ("--kind", "sequential", "--estimator", "proportion", "--repeat", "--exit-status")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sim").write_text(SIMULATOR)
    return tmp_path


def pid_in(folder, name="pid"):
    return int(eventually(lambda: (folder / name).exists() and (folder / name).read_text()))


@contextmanager
def running(folder, *arguments, **keywords):
    """Start ``run`` in a session of its own, with its report redirected to a file."""
    command = [*COMMAND, "run", "--json", *map(str, arguments)]
    with (folder / "report").open("w") as report:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment(),
            stdout=report,
            start_new_session=True,
            **keywords,
        )
    with process:
        try:
            yield process
        finally:
            process.kill()


def report_in(folder):
    return json.loads((folder / "report").read_text())


@pytest.mark.broad
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_stop_ends_every_descendant_and_no_other_process(wrapper, folder):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        options = ("--max-n", 100, "--grace", 0.3, "--command", WRAPPERS[wrapper])
        streamci("run", *options, cwd=folder, code=3)
        assert bystander.poll() is None
    assert not is_running(pid_in(folder))


def test_a_process_behind_setsid_is_asked_first_and_may_print_as_it_saves(folder):
    saving = "trap 'seq 100000; echo > saved; exit' TERM; seq 200; while :; do sleep 0.05; done"
    (folder / "sim").write_text(saving)
    options = ("--max-n", 100, "--grace", 60, "--command", WRAPPERS["setsid"])
    streamci("run", *options, cwd=folder, code=3)
    assert (folder / "saved").exists()


@pytest.mark.parametrize(
    "wrapper", [pytest.param(w, marks=[pytest.mark.long] * (w != "orphan")) for w in WRAPPERS]
)
def test_the_commands_end_after_kill_9_of_run(wrapper, folder):
    with running(folder, "--grace", 0.3, "--command", WRAPPERS[wrapper]) as process:
        pid = pid_in(folder)
        os.killpg(process.pid, signal.SIGKILL)
    eventually(lambda: not is_running(pid))


@pytest.mark.long
def test_a_second_ctrl_c_cuts_the_grace_short(folder):
    script = "trap 'echo $$ > asked' TERM; echo $$ > pid; seq 9; while :; do sleep 0.05; done"
    with running(folder, "--grace", 600, "--relative", 0.01, "--", "sh", "-c", script) as process:
        pid = pid_in(folder)
        process.send_signal(signal.SIGINT)
        pid_in(folder, "asked")
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 3
    assert not is_running(pid)
    assert report_in(folder)["kind"] == "series"


@pytest.mark.long
def test_a_killed_keeper_is_an_error_and_takes_the_command_along(folder):
    script = "echo $$ > pid; sleep 0.5; kill -9 $PPID; exec sleep 100"
    result = streamci("run", "--", "sh", "-c", script, cwd=folder, code=1)
    assert "which starts and ends the commands, has died" in result.stderr
    eventually(lambda: not is_running(pid_in(folder)))


@pytest.mark.long
@pytest.mark.skipif(os.getuid() or not shutil.which("setpriv"), reason="needs root and setpriv")
def test_a_process_that_may_not_be_signalled_is_named(folder):
    """As under sudo: the command belongs to another user, and ``run`` lacks the right to kill."""
    script = "echo $$ > pid; exec setpriv --reuid 65534 sh -c 'seq 200; exec sleep 60 2>&-'"
    arguments = ("run", "--max-n", "100", "--grace", "0.1", "--", "sh", "-c", script)
    command = ["setpriv", "--bounding-set", "-kill", *COMMAND, *arguments]
    result = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
    pid = pid_in(folder)
    os.kill(pid, signal.SIGKILL)
    assert f"could not end process {pid} (sleep)" in result.stderr
    assert result.returncode == 3


@pytest.mark.long
def test_off_linux_the_process_group_is_still_ended(folder, monkeypatch):
    *python, path = launcher._KEEPER
    code = (
        "import runpy, subprocess, sys; sys.platform = 'darwin';"
        f" runpy.run_path({path!r}, run_name='__main__')"
    )
    monkeypatch.setattr(launcher, "_KEEPER", (*python, "-c", code))
    streamci("run", "--max-n", 100, "--command", "sh sim; true", cwd=folder, code=3)
    assert not is_running(pid_in(folder))


def test_what_a_repeated_run_leaves_behind_is_gone_before_the_next(folder):
    script = (
        "[ -s pid ] && kill -0 $(cat pid) 2> /dev/null && exit 1; rm -f pid;"
        " timeout 100 sh sim & while [ ! -s pid ]; do sleep 0.01; done"
    )
    options = (*PROPORTION, "--max-n", 3, "--command", script)
    assert streamci_json("run", *options, cwd=folder, code=3)["intervals"][0]["estimate"] == 1


def hanging(number, script="timeout 100 sh sim > /dev/null"):
    return "--command", f"[ $STREAMCI_SOURCE != run-{number} ] || {{ {script}; }}; echo 1"


@pytest.mark.long
def test_a_slow_run_is_named_once_and_still_counts(folder, monkeypatch):
    monkeypatch.setattr(repeats, "_SLOW_SECONDS", 0.1)
    monkeypatch.setattr(repeats, "_SLOW_FACTOR", 0)
    options = ("--repeat", "--jobs", 2, "--max-n", 5, *hanging(2, "sleep 1"))
    result = streamci("run", "--json", *options, cwd=folder, code=3)
    assert result.stderr.count("run-2 (STREAMCI_SEED=") == 1
    assert "is still running" in result.stderr
    assert json.loads(result.stdout)["n"] == 5


@pytest.mark.long
def test_a_hung_run_is_named_and_so_is_its_effect_on_an_interrupted_report(folder):
    options = ("--kind", "series", "--repeat", "--jobs", 2, "--max-n", 500, *hanging(3))
    with running(folder, *options, stderr=subprocess.PIPE, text=True) as process:
        told = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 3
    assert told.startswith("run-3 (STREAMCI_SEED=")
    assert "--run-timeout" in told
    assert report_in(folder)["n"] == 2
    assert "neither it nor any later run counted" in report_in(folder)["notes"][-1]


@pytest.mark.parametrize("measure", [(), pytest.param(("--wall-time",), marks=pytest.mark.long)])
def test_a_run_that_times_out_is_an_error_where_it_has_no_value(measure, folder):
    options = ("--repeat", "--jobs", 2, "--max-n", 50, "--run-timeout", "1s", *measure)
    result = streamci("run", "--json", *options, *hanging(3), cwd=folder, code=1)
    assert "run-3 (STREAMCI_SEED=" in result.stderr
    assert "took longer than --run-timeout" in result.stderr
    assert json.loads(result.stdout)["n"] == 2
    assert not is_running(pid_in(folder))


@pytest.mark.long
def test_a_run_that_times_out_has_failed_even_if_it_then_exits_with_0(folder):
    script = "trap 'exit 0' TERM; setsid sh sim & wait"
    after = "[ $STREAMCI_SOURCE != run-3 ] || ! kill -0 $(cat pid) 2> /dev/null"
    command = f"{hanging(2, script)[1]}; {after}"
    options = (*PROPORTION, "--max-n", 4, "--run-timeout", 1, "--command", command)
    report = streamci_json("run", *options, cwd=folder, code=3)
    assert (report["n"], report["intervals"][0]["estimate"]) == (4, 0.75)
    assert "1 run took longer than --run-timeout and counted as failed" in report["notes"][-1]


@pytest.mark.long
def test_waiting_for_a_stubborn_run_to_end_makes_no_other_time_out(folder):
    """Run 3 starts before run 1 times out, and finishes while that is given its grace."""
    script = (
        "case $STREAMCI_SOURCE in run-1) trap 'echo > asked' TERM; while :; do sleep 0.05; done;;"
        " run-2) sleep 1.5;; *) until [ -e asked ]; do sleep 0.02; done;; esac"
    )
    options = (*PROPORTION, "--max-n", 4, "--jobs", 2, "--run-timeout", 3, "--grace", 3)
    report = streamci_json("run", *options, "--command", script, cwd=folder, code=3)
    assert report["intervals"][0]["estimate"] == 0.75


@contextmanager
def on_a_terminal(folder, *arguments, is_controlling):
    """Yield the process and a function that closes its terminal once it has shown some text."""
    ours, theirs = pty.openpty()

    def close(shown):
        seen = b""
        while shown not in seen:
            seen += os.read(ours, 4096)
        terminal.close()

    def control():
        fcntl.ioctl(2, termios.TIOCSCTTY, 0)
        # If the tests run under nohup, the command would inherit that and ignore the hang-up.
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    keywords = {
        "stdin": theirs,
        "stderr": theirs,
        "preexec_fn": control if is_controlling else None,
    }
    with open(ours, "rb") as terminal, running(folder, *arguments, **keywords) as process:
        os.close(theirs)
        yield process, close


@pytest.mark.long
def test_closing_the_terminal_ends_the_run_with_its_report(folder):
    script = "trap 'echo $$ > asked; until [ -e go ]; do sleep 0.02; done; echo > saved' TERM;"
    arguments = ("--relative", 1e-6, "--grace", 60, "--", "sh", "-c", f"{script} sh sim; true")
    with on_a_terminal(folder, *arguments, is_controlling=True) as (process, close):
        pid = pid_in(folder)
        close(b"n = 200")
        pid_in(folder, "asked")
        # A shell passes the hang-up on to its jobs, so they get it twice.
        process.send_signal(signal.SIGHUP)
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.2)
        (folder / "go").touch()
        assert process.wait(30) == 3
    assert report_in(folder)["n"] == 200
    assert (folder / "saved").exists()
    assert not is_running(pid)


@pytest.mark.long
def test_a_disowned_run_goes_on_without_its_terminal_and_no_run_fails_for_that(folder):
    wait = "until [ -e closed ]; do sleep 0.02; done"
    script = f"if [ $STREAMCI_SOURCE = run-1 ]; then {wait}; else echo chatter >&2; fi"
    arguments = (*PROPORTION, "--max-n", 20, "--command", script)
    with on_a_terminal(folder, *arguments, is_controlling=False) as (process, close):
        close(b"n = ")
        (folder / "closed").touch()
        assert process.wait(30) == 3
    report = report_in(folder)
    assert (report["n"], report["intervals"][0]["estimate"]) == (20, 1)
