"""Locust patches the standard library as it is imported, so it always gets its own process."""

import csv
import json
import subprocess
import sys

import pytest

from studies.rigs.processes import environment, free_port

PAGES = ("GET", "/", 20), ("GET", "/cart", 50)
LOCUSTFILE = """
import random
from locust import User, constant, task
from streamci.integrations.locust import Watch

Watch({options})

class Visitor(User):
    wait_time = constant(0.001)

    @task
    def visit(self):
        for method, name, mean in {requests}:
            took = random.gauss(mean, 5)
            self.environment.events.request.fire(
                request_type=method, name=name, response_time=took, response_length=0
            )
"""


@pytest.fixture
def locust(tmp_path):
    def locust(options, *arguments, code=0, requests=PAGES, **variables):
        text = LOCUSTFILE.format(options=options, requests=requests)
        (tmp_path / "locustfile.py").write_text(text)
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


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ((), {"mean(/)": 20, "mean(/cart)": 50, "mean(POST /cart)": 200}),
        (("GET /cart", "POST /cart"), {"mean(GET /cart)": 50, "mean(POST /cart)": 200}),
    ],
)
def test_the_methods_of_one_path_count_apart(locust, variables, expected, server, client, daemon):
    options, requests = f"into='shop', relative=0.05, variables={variables}", PAGES
    result = locust(options, requests=(*requests, ("POST", "/cart", 200)), STREAMCI_URL=server.url)
    means = {item.name: item.estimate for item in client.query("shop").intervals}
    assert means == pytest.approx(expected, abs=2)
    assert ("came first: GET /cart" in " ".join(result.stdout.split())) == (not variables)


def test_locusts_json_has_standard_output_to_itself(locust):
    result = locust("half_width=0.5", "--json")
    assert {row["name"] for row in json.loads(result.stdout)} == {"/", "/cart"}
    assert "the precision target is met" in result.stderr


IN_THE_WEB_INTERFACE = """
import locust.env, gevent, random, requests
from locust import User, constant, task
from streamci.integrations.locust import Watch

class Visitor(User):
    wait_time = constant(0.001)

    @task
    def visit(self):
        took = random.gauss(10 * runner.target_user_count, 1)
        environment.events.request.fire(
            request_type="GET", name="/", response_time=took, response_length=0
        )

environment = locust.env.Environment(user_classes=[Visitor])
runner = environment.create_local_runner()
environment.create_web_ui("127.0.0.1", {port})
watch = Watch(environment, half_width=0.3)
gevent.sleep(0.5)
for users in (2, 5):
    form = dict(user_count=users, spawn_rate=100, host="")
    requests.post("http://127.0.0.1:{port}/swarm", form).raise_for_status()
    while not (watch.done and runner.state == "stopped"):
        gevent.sleep(0.05)
    assert abs(watch.report().intervals[0].estimate - 10 * users) < 1
"""


def test_each_test_in_the_web_interface_has_its_own_stop_and_report():
    command = [sys.executable, "-c", IN_THE_WEB_INTERFACE.format(port=free_port())]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("the precision target is met") == 2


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
