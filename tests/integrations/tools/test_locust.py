"""Locust patches the standard library as it is imported, so it always gets its own process."""

import csv
import subprocess
import sys

import pytest

from tests.support.processes import environment, free_port

LOCUSTFILE = """
import random
from locust import User, constant, task
from streamci.integrations.locust import Watch

Watch({options})

class Visitor(User):
    wait_time = constant(0.001)

    @task
    def visit(self):
        for name, mean in (("/", 20), ("/cart", 50)):
            took = random.gauss(mean, 5)
            self.environment.events.request.fire(
                request_type="GET", name=name, response_time=took, response_length=0
            )
"""


@pytest.fixture
def locust(tmp_path):
    def locust(options, *arguments, code=0, **variables):
        (tmp_path / "locustfile.py").write_text(LOCUSTFILE.format(options=options))
        command = [sys.executable, "-m", "locust", "--headless", "-u", "4", "-r", "4", *arguments]
        keywords = {"cwd": tmp_path, "env": environment(variables), "timeout": 120}
        result = subprocess.run(command, capture_output=True, text=True, **keywords)
        assert result.returncode == code, result.stdout + result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return locust


def test_the_test_ends_at_the_decision_with_locusts_own_results(locust, tmp_path):
    printed = locust("half_width=0.5", "--csv", "own").stdout
    assert "the precision target is met" in printed
    assert "mean(/cart)" in printed
    with (tmp_path / "own_stats.csv").open() as file:
        own = {row["Name"]: float(row["Average Response Time"]) for row in csv.DictReader(file)}
    assert own == pytest.approx({"/": 20, "/cart": 50, "Aggregated": 35}, abs=2)


@pytest.mark.parametrize("workers", [0, 2])
def test_a_stream_gets_the_times_by_name_and_each_worker_is_a_source(
    locust, workers, server, client, daemon
):
    port = str(free_port())
    master = ["--master-bind-host", "127.0.0.1", "--master-bind-port", port, "--master-port", port]
    spread = ["--processes", str(workers), *master] if workers else []
    locust("into='shop', half_width=0.5", *spread, STREAMCI_URL=server.url)
    report = client.query("shop")
    assert report.decision.action == "stop"
    assert report.details["sources"] == max(workers, 1)
    means = {item.name: item.estimate for item in report.intervals}
    assert means == pytest.approx({"mean(/)": 20, "mean(/cart)": 50}, abs=2)


def test_a_missing_stream_ends_it_before_any_load(locust, server):
    result = locust("into='absent'", code=1, STREAMCI_URL=server.url)
    assert "streamci: " in result.stderr
    assert "absent" in result.stderr
