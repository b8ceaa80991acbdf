import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamci.results.formatting import printable
from streamci.transport import address
from streamci_daemon.web import metrics as scraping
from studies.cases import HOSTILE, send_hostile_labels
from studies.rigs import ROOT
from studies.rigs.processes import Serve, eventually, streamci, streamci_json
from studies.rigs.web import call, page_of
from tests.support.web import web_threads


def get(page, path, method="GET", **headers):
    answer = call(page, method, path, **headers)
    return answer.status, answer.text


def metrics(page):
    families = text_string_to_metric_families(get(page, "/metrics")[1])
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.mark.long
def test_the_api_the_metrics_and_the_probes(server, client):
    with Serve("--url", server.url, "--http", 0, "--lease", 1.5) as serve:
        page = page_of(serve)
        client.create("lab/s", half_width=0.1)
        client.send_many("lab/s", [*np.random.default_rng(0).normal(size=5000), "bad"])
        send_hostile_labels(client, "labels")
        client.create("gate", require=["mean > 1", "variance < 1"])
        client.send_many("gate", np.random.default_rng(0).normal(size=400))
        assert client.query("gate").decision.verdict == "fail"
        report = json.loads(get(page, "/api/streams/lab/s")[1])
        assert report == streamci_json("query", "lab/s", "--url", server.url)
        assert [row["n"] for row in json.loads(get(page, "/api/streams")[1])] == [400, 5000, 300]
        assert json.loads(get(page, "/api/history/lab/s")[1])["points"][-1]["n"] == 5000

        found = metrics(page)
        for part in ("estimate", "low", "high"):
            assert found[f"streamci_{part}", "mean", "lab/s"] == report["intervals"][0][part]
        assert found["streamci_observations_total", "lab/s"] == 5000
        assert found["streamci_rejected_total", "lab/s"] == 1
        assert found["streamci_decision", "stop", "lab/s"] == 1
        assert found["streamci_backlog_entries", "lab/s"] == 0
        assert [found["streamci_verdict", "gate", x] for x in ("pass", "fail", "open")] == [0, 1, 0]
        assert [found["streamci_claims", "gate", x] for x in ("pass", "fail", "open")] == [0, 1, 1]
        assert found["streamci_stop_in_doubt", "gate"] == 0
        assert any(printable(HOSTILE) in key[1] for key in found if key[0] == "streamci_low")
        in_rules = set(re.findall(r"streamci_\w+", (ROOT / "deploy/alerts.yaml").read_text()))
        assert in_rules <= {key[0] for key in found}

        assert get(page, "/api/streams/absent")[0] == 404
        assert get(page, "/api/streams/a%7Db")[0] == 400
        assert get(page, "/api/streams/lab/s", "DELETE")[0] == 405
        assert get(page, "/api/streams", Host="elsewhere.example")[0] == 403
        assert [get(page, path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
        server.kill()
        eventually(lambda: get(page, "/readyz")[0] == 503)
        assert [get(page, path)[0] for path in ("/healthz", "/api/streams")] == [200, 503]
        assert metrics(page)["streamci_server_up",] == 0


def test_the_routes_their_methods_and_their_headers(server):
    with web_threads(server.url, ingest=True) as page:
        for path in ("/", "/style.css", "/healthz", "/metrics", "/api/streams", "/api/streams/s"):
            answer = call(page, "POST", path)
            assert (answer.status, set(answer.headers["Allow"].split(", "))) == (
                405,
                {"GET", "HEAD"},
            )
        for method in ("GET", "PUT", "OPTIONS"):
            answer = call(page, method, "/api/observations/s")
            assert (answer.status, answer.headers["Allow"]) == (405, "POST")
        for path in ("/", "/absent", "/healthz"):
            assert (
                "default-src 'self'" in call(page, "GET", path).headers["Content-Security-Policy"]
            )
        paths = ("/style.css", "/absent", "/a/b", "/metrics/", "/..")
        assert [get(page, path)[0] for path in paths] == [200, 404, 404, 404, 404]


def test_metrics_do_not_wait_for_a_server_that_hangs(server, client, monkeypatch):
    client.create("s")
    # Whatever waits for the server's own time-out now outlasts the test's requests.
    monkeypatch.setattr(address, "REPLY_SECONDS", 170)
    with web_threads(server.url) as page, ThreadPoolExecutor(50) as pool:
        assert metrics(page)["streamci_server_up",] == 1
        server.process.send_signal(signal.SIGSTOP)
        try:
            stuck = [pool.submit(get, page, "/api/streams") for _ in range(50)]
            with monkeypatch.context() as patch:
                patch.setattr(scraping, "_SILENCE_SECONDS", 0.2)
                assert [metrics(page)["streamci_server_up",] for _ in range(2)] == [0, 0]
            assert [get(page, path)[0] for path in ("/healthz", "/")] == [200, 200]
        finally:
            server.process.send_signal(signal.SIGCONT)
        assert {request.result()[0] for request in stuck} == {200}
        assert metrics(page)["streamci_server_up",] == 1


def test_labels_that_are_equal_once_escaped_keep_a_series_each(server, client):
    states = ["a\tb", "a\\tb", "\t\\t", "\\t\t"]
    walk = np.random.default_rng(0).choice(states, 801)
    client.create("s", "markov", discount=0.5, replicates=100)
    client.send_many("s", state=walk[:-1], action="x", next_state=walk[1:], reward=np.arange(800))
    with web_threads(server.url) as page:
        intervals = client.query("s").intervals
        found = {key[1]: x for key, x in metrics(page).items() if key[0] == "streamci_estimate"}
    assert len({printable(item.name) for item in intervals}) < len(intervals)
    assert sorted(found.values()) == sorted(item.estimate for item in intervals)
    assert all(found[item.name] == item.estimate for item in intervals if item.name.isprintable())


def test_another_address_needs_a_token():
    assert "STREAMCI_HTTP_TOKEN" in streamci("serve", "--http", "0.0.0.0:0", code=2).stderr


def test_a_token_guards_all_but_the_probes(server):
    with Serve("--url", server.url, "--http", 0, env={"STREAMCI_HTTP_TOKEN": "sesame"}) as serve:
        page = page_of(serve)
        for path in ("/", "/api/streams", "/metrics", "/page/cards"):
            assert get(page, path)[0] == 401
            assert get(page, path + "?token=%C3%A9", Authorization="Bearer wrong")[0] == 401
            assert get(page, path, Authorization="Bearer sesame")[0] == 200
        assert get(page, "/readyz")[0] == 200
        assert "sesame" not in serve.log


@pytest.mark.parametrize("token", ["a+b/c==", "a&b%41"])
def test_a_token_opens_the_page_pasted_or_encoded(token, server):
    with web_threads(server.url, token) as page:
        for given in (token, quote(token, safe="")):
            assert get(page, f"/?token={given}")[0] == 200
        assert get(page, "/?token=a")[0] == 401
