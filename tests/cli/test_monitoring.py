import csv
import json
import re
import subprocess

import numpy as np
import pytest

from streamci import InputError
from streamci.results.formatting import interval_line, rounded
from streamci_cli.config import read_config
from studies.cases import send_hostile_labels
from studies.rigs.processes import COMMAND, Serve, environment, streamci, streamci_json
from tests.support.terminal import Terminal

CONTROL = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@pytest.fixture
def env(server, client, daemon):
    """A stream ``s`` that has grown over many reports and is still short of its target."""
    client.create("s", half_width=0.004)
    rng = np.random.default_rng(0)
    for step in range(40):
        client.send_many("s", rng.normal(5, 1, int(50 * 1.15**step)))
        client.query("s")
    return {"STREAMCI_URL": server.url}


@pytest.mark.long
def test_watch_on_a_terminal(env, client, daemon):
    send_hostile_labels(client, "labels")
    with Terminal("watch", "--interval", 0.1, env=env | {"NO_COLOR": 1}) as terminal:
        terminal.wait_for("backlog 0")
        client.send_many("s", [5.0] * 3)
        report = client.query("s")
        terminal.wait_for(f"n = {report.n:,}")
        daemon.stop()
        terminal.wait_for("STALE")
        output = terminal.output
    plain = CONTROL.sub("", output)
    assert re.search(r"mean +{} +{} +{}".format(*rounded(report.intervals[0])), plain)
    assert re.search(r"\[#+\.+\] \d+% .* a second, backlog 0, about .* left", plain)
    assert re.search(r"\|[: ]*\*+", plain)
    assert f"Keep going ({report.n:,} observations" in plain
    assert "[red]" in plain
    assert "\x1b[2J" not in output
    assert not re.search(r"\x1b\[[0-9;]*3\d[;m]", output)
    assert max(map(len, re.split(r"[\r\n]", plain))) <= 80


@pytest.mark.long
def test_watch_in_a_pipe_outlives_the_server(env, server, client):
    command = [*COMMAND, "watch", "s", "--interval", "0.1"]
    with subprocess.Popen(
        command, env=environment(env), stdout=subprocess.PIPE, text=True
    ) as watch:
        try:
            report = client.query("s")
            assert interval_line(report.intervals[0]) in (first := watch.stdout.readline())
            assert streamci_json("watch", env=env)[0]["report"] == report.to_dict()
            server.kill()
            assert "STALE" in watch.stdout.readline()
        finally:
            watch.terminate()
    assert "\x1b" not in first
    assert watch.returncode == 0


@pytest.mark.long
def test_history_spans_the_run_in_every_form(env, client, tmp_path):
    points, report = streamci_json("history", "s", env=env)["points"], client.query("s")
    counts = [point["n"] for point in points]
    assert (counts[0], counts[-1], counts) == (10, report.n, sorted(set(counts)))
    assert 50 in counts and len(counts) >= 40
    output = streamci("history", "s", "--csv", "--points", 5, env=env).stdout
    rows = list(csv.DictReader(output.splitlines()))
    assert (len(rows), rows[0]["n"], float(rows[-1]["low"])) == (5, "10", report.intervals[0].low)
    table = streamci("history", "s", "--plot", tmp_path / "s.png", env=env).stdout
    assert rounded(report.intervals[0])[1] in table.splitlines()[-1]
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_labels_stay_text(server, client, daemon, tmp_path):
    send_hostile_labels(client, "labels")
    for command in (["query"], ["rejected"], ["history", "--csv", "--plot", tmp_path / "l.svg"]):
        output = streamci(*command, "labels", "--url", server.url).stdout
        assert "[red]\\x1b[2J" in output
        assert "\x1b" not in output
    document = streamci_json("rejected", "labels", "--url", server.url)
    assert (document["rejected"], document["latest"][0]["reason"]) == (1, "reward is not a number")


@pytest.mark.long
def test_a_plot_changes_no_report_and_shows_the_stop(tmp_path):
    np.save(path := tmp_path / "data.npy", np.random.default_rng(0).normal(size=5000))
    arguments = ("analyze", path, "--half-width", 0.05)
    report = streamci_json(*arguments, "--plot", tmp_path / "a.svg")
    assert report["decision"]["n"] == streamci_json(*arguments)["decision"]["n"]
    picture = (tmp_path / "a.svg").read_text()
    assert f"stop at {report['decision']['n']:,}" in picture
    assert "target" in picture
    assert ".png" in streamci(*arguments, "--plot", "a.txt", code=2).stderr


@pytest.mark.long
def test_serve_declares_the_streams_of_a_config(server, client, tmp_path):
    model = {"states": ["a", "b"], "actions": ["x"], "discount": 0.5, "rewards": {"a": {"x": 1}}}
    (tmp_path / "model.json").write_text(json.dumps(model))
    (path := tmp_path / "streams.toml").write_text(
        '[streams.waits]\nstat = "quantile:0.9"\nhalf-width = 0.2\n'
        '[streams.policy]\nkind = "markov"\nmodel = "model.json"\n'
    )
    with Serve("--url", server.url, "--config", path):
        assert client.query("waits").intervals[0].name == "quantile:0.9"
        assert client.query("policy").kind == "markov"
    path.write_text("[streams.waits]\n")
    assert "another spec" in streamci("serve", "--url", server.url, "--config", path, code=2).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[streams.a]\nlevel = 95", "streams.a: level"),
        ("[streams.a]\nprocedure = 'stein'", "not an option of the series kind"),
        ("[stream.a]", r"\[streams.NAME\]"),
        ("[streams.a\n", "line 1"),
    ],
)
def test_a_bad_config_is_explained(text, message, tmp_path):
    (tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "f")


@pytest.mark.long
def test_version_completion_and_an_option_of_another_kind():
    assert re.fullmatch(r"streamci \d+\.\d+\.\d+\n", streamci("--version").stdout)
    request = {"_STREAMCI_COMPLETE": "complete_bash", "COMP_CWORD": 2}
    assert streamci(env=request | {"COMP_WORDS": "streamci query --le"}).stdout == "--level\n"
    error = streamci("analyze", "-", "--procedure", "stein", code=2).stderr
    assert "--procedure does not belong to the series kind; it goes with --kind sequential" in error
