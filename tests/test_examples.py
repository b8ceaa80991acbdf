import json
import shutil
import subprocess
import sys

import pytest

from studies.rigs import ROOT
from studies.rigs.processes import environment, streamci_json

EXAMPLES = ROOT / "examples"


def output(*command, **variables):
    return subprocess.check_output(command, env=environment(variables), text=True, timeout=120)


@pytest.mark.long
def test_the_simpy_model(server, daemon):
    words = output(sys.executable, EXAMPLES / "simpy_clinic.py", STREAMCI_URL=server.url).split()
    assert float(words[2]) == pytest.approx(8 / 3, rel=0.1)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("redis-cli"), reason="needs redis-cli")
def test_the_plain_producer(server, client, daemon):
    client.create("dice", half_width=0.05)
    report = json.loads(output("sh", EXAMPLES / "plain_producer.sh", "-p", str(server.port)))
    assert report["decision"]["intervals"][0]["estimate"] == pytest.approx(3.5, abs=0.1)


def test_the_packed_producer(server, client, daemon):
    client.create("waits")
    output(sys.executable, EXAMPLES / "packed_producer.py", STREAMCI_URL=server.url)
    report = client.query("waits")
    assert (report.n, report["mean"].estimate) == (2, pytest.approx(3.5))


@pytest.mark.long
def test_the_unchanged_simulator():
    command = (sys.executable, EXAMPLES / "queue_waits.py")
    report = streamci_json("run", "--relative", 0.05, "--jobs", 2, "--", *command)
    assert report["decision"]["intervals"][0]["estimate"] == pytest.approx(1, rel=0.1)


@pytest.mark.long
def test_the_river_validation():
    assert output(sys.executable, EXAMPLES / "river_validation.py").endswith("ok)\n")
