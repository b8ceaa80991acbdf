"""The files in deploy/, each checked with its own tool where that is installed."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import yaml

from streamci import Client
from streamci.errors import ServerError
from streamci_daemon.server.binary import server_binary
from studies.rigs import ROOT
from studies.rigs.processes import (
    Serve,
    Server,
    closing_client,
    daemon_threads,
    environment,
    eventually,
    free_port,
)
from studies.rigs.topologies import as_user

DEPLOY = ROOT / "deploy"
PASSWORD = "p@ss/w#rd?+%41"


def check(*command, **variables):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    result = subprocess.run(command, env=environment(variables), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_systemd_unit(tmp_path):
    text = (DEPLOY / "streamci.service").read_text()
    unit = tmp_path / "streamci.service"
    unit.write_text(text.replace("/opt/streamci/bin", str(Path(sys.executable).parent)))
    assert "streamci.service" not in check("systemd-analyze", "verify", unit)
    check("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_alert_rules():
    assert "11 rules found" in check("promtool", "check", "rules", DEPLOY / "alerts.yaml")


@pytest.mark.long
def test_the_backlog_alert_lasts_as_long_as_the_growth(tmp_path):
    rng, minutes = np.random.default_rng(0), np.arange(0, 240, 0.25)
    backlogs = {
        "steady": 2000 + 1000 * minutes,
        "slow": 1e6 + 10 * minutes,
        "uneven": 2000 + 1000 * minutes + rng.uniform(0, 3000, minutes.size),
        "recovers": 2000 + 1000 * np.minimum(minutes, 200 - minutes).clip(0),
        "busy": rng.uniform(2000, 50_000, minutes.size),
        "burst": np.where(minutes < 60, 0, 1e6 - 1000 * minutes),
        "small": 4 * minutes,
    }
    series = [
        {
            "series": f'streamci_backlog_entries{{stream="{name}"}}',
            "values": " ".join(f"{value:.0f}" for value in values),
        }
        for name, values in backlogs.items()
    ]
    firing = [
        {
            "expr": 'sum by (stream) (ALERTS{alertname=~".*Growing", alertstate="firing"})',
            "eval_time": f"{minute}m",
            "exp_samples": [
                {"labels": f'{{stream="{name}"}}', "value": 1}
                for name in ["steady", "slow", "uneven"] + ["recovers"] * (minute < 110)
            ],
        }
        for minute in (*range(21, 100), *range(110, 240))
    ]
    test = {"interval": "15s", "input_series": series, "promql_expr_test": firing}
    file = tmp_path / "test.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(DEPLOY / "alerts.yaml")], "tests": [test]}))
    assert "SUCCESS" in check("promtool", "test", "rules", file)


def test_the_compose_file():
    command = ("docker-compose", "-f", DEPLOY / "compose.yaml", "config")
    services = yaml.safe_load(check(*command, VALKEY_PASSWORD="a", STREAMCI_HTTP_TOKEN="b"))
    assert set(services["services"]) == {"valkey", "daemon-1", "daemon-2"}


def test_the_kubernetes_manifests():
    validator = str(Path(sys.executable).with_name("kubernetes-validate"))
    assert check(validator, "--strict", DEPLOY / "kubernetes.yaml").count("passed for") == 4


@pytest.mark.long
@pytest.mark.server
def test_the_command_that_the_deployments_share_starts_on_the_shipped_configuration():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    deployment = next(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert container["args"] == compose["services"]["daemon-1"]["command"]
    arguments = shlex.split(shlex.join(container["args"][1:]).replace("0.0.0.0:8080", "0"))
    variables = {item["name"]: item.get("value", PASSWORD) for item in container["env"]}
    assert variables.keys() == compose["services"]["daemon-1"]["environment"].keys()
    with Server("--requirepass", PASSWORD, config=(DEPLOY / "valkey.conf").read_text()) as server:
        url = variables["STREAMCI_URL"].replace("streamci-valkey:6379", f"127.0.0.1:{server.port}")
        with Serve(*arguments, env=variables | {"STREAMCI_URL": url}) as serve:
            assert serve.stop() == 0
            assert "WARNING" not in serve.log


@contextmanager
def as_instructed(folder, port):
    """Run the commands that valkey.conf gives, with a folder and a port of the test's own."""
    script = "\n".join(re.findall(r"^#   (.*)", (folder / "valkey.conf").read_text(), re.M))
    script = script.replace("/var/lib/valkey", str(folder / "data"))
    script = script.replace("valkey-server", f"exec {shlex.quote(server_binary())}")
    process = subprocess.Popen(
        ["sh", "-ec", f"{script} --port {port}"], cwd=folder, stdout=subprocess.DEVNULL
    )
    try:
        with closing_client(as_user(f"redis://127.0.0.1:{port}", "admin")) as admin:
            eventually(lambda: process.poll() is not None or admin.streams() is not None)
            assert process.poll() is None
            yield admin
    finally:
        process.terminate()
        process.wait(40)


@pytest.mark.server
def test_a_server_started_as_its_file_says_keeps_its_streams_through_a_restart(tmp_path):
    folder, port = shutil.copytree(DEPLOY, tmp_path / "deploy"), free_port()
    users = folder / "users.acl"
    users.write_text(users.read_text().replace("CHANGE-ME", "word"))
    url = f"redis://127.0.0.1:{port}"
    with as_instructed(folder, port) as admin:
        admin.create("s")
        with daemon_threads(as_user(url, "daemon")):
            admin.send_many("s", [1.0, 2.0])
            admin.query("s")
        admin.send_many("s", [3.0])
        with pytest.raises(ServerError, match="refused the login"):
            Client(as_user(url, "default", "any")).streams()
        with pytest.raises(ServerError, match="refused the login"):
            Client(url).streams()
    with as_instructed(folder, port) as admin, daemon_threads(as_user(url, "daemon")):
        report = admin.query("s")
    assert (report.n, report.lost, report.intervals[0].estimate) == (3, 0, 2.0)
