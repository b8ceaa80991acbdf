"""The files in deploy/, each checked with its own tool where that is installed."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.processes import Serve, Server, environment
from tests.support.shared import ROOT

DEPLOY = ROOT / "deploy"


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
    assert "9 rules found" in check("promtool", "check", "rules", DEPLOY / "alerts.yaml")


def test_the_compose_file():
    command = ("docker-compose", "-f", DEPLOY / "compose.yaml", "config")
    services = yaml.safe_load(check(*command, VALKEY_PASSWORD="a", STREAMCI_HTTP_TOKEN="b"))
    assert set(services["services"]) == {"valkey", "daemon-1", "daemon-2"}


def test_the_kubernetes_manifests():
    validator = str(Path(sys.executable).with_name("kubernetes-validate"))
    assert check(validator, "--strict", DEPLOY / "kubernetes.yaml").count("passed for") == 4


@pytest.mark.server
def test_the_command_that_the_deployments_share_starts_on_the_shipped_configuration():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    deployment = next(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert container["args"] == compose["services"]["daemon-1"]["command"]
    arguments = shlex.split(shlex.join(container["args"][1:]).replace("0.0.0.0:8080", "0"))
    with Server("--requirepass", "a", config=(DEPLOY / "valkey.conf").read_text()) as server:
        url = server.url.replace("//", "//:a@")
        with Serve(*arguments, env={"STREAMCI_URL": url, "STREAMCI_HTTP_TOKEN": "b"}) as serve:
            assert serve.stop() == 0
            assert "WARNING" not in serve.log
