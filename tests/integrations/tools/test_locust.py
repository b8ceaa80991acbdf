"""Locust patches the standard library as it is imported, so it always gets its own process."""

import csv
import subprocess
import sys

import pytest

from studies.rigs.processes import environment, free_port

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


@pytest.mark.parametrize(("line", "code"), [(60, 0), (40, 4)])
def test_the_verdict_is_the_exit_code(locust, line, code):
    printed = locust(f"require='mean < {line}'", code=code).stdout
    assert "the true mean(/cart) is" in printed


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


AS_A_LIBRARY = """
import locust.env, os, redis, sys
from streamci import Client
from streamci.integrations.locust import Watch

environment = locust.env.Environment()
runner, client = environment.create_local_runner(), Client(flush_size=1, timeout=1)
Watch(environment, into="shop", client=client, relative=0.01)
environment.events.spawning_complete.fire(user_count=0)
redis.Redis.from_url(os.environ["STREAMCI_URL"], retry=None).shutdown(nosave=True)
for _ in range(3):
    environment.events.request.fire(request_type="", name="/", response_time=5, response_length=0)
runner.greenlet.join()
sys.exit(environment.process_exit_code)
"""


def test_a_server_that_is_lost_ends_the_load_with_one_error(server):
    command, env = [sys.executable, "-c", AS_A_LIBRARY], environment({"STREAMCI_URL": server.url})
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr.count("streamci: ")) == (2, 1), result.stderr
    assert "Traceback" not in result.stderr
