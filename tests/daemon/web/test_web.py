import http.client
import json
import os
import re
from urllib.parse import quote, urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamci.results.formatting import printable, rounded
from tests.support.browser import chromium
from tests.support.cases import HOSTILE, first_cases, send_hostile_labels
from tests.support.processes import Serve, eventually, streamci, streamci_json
from tests.support.shared import ROOT


def page_of(serve):
    return re.search(r"page at (\S+)", serve.log)[1]


def get(serve, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(page_of(serve)).port, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def metrics(serve):
    families = text_string_to_metric_families(get(serve, "/metrics")[1])
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


def test_the_api_the_metrics_and_the_probes(server, client):
    with Serve("--url", server.url, "--http", 0, "--lease", 1.5) as serve:
        client.create("lab/s", half_width=0.1)
        client.send_many("lab/s", [*np.random.default_rng(0).normal(size=5000), "bad"])
        send_hostile_labels(client, "labels")
        report = json.loads(get(serve, "/api/streams/lab/s")[1])
        assert report == streamci_json("query", "lab/s", "--url", server.url)
        assert [row["n"] for row in json.loads(get(serve, "/api/streams")[1])] == [5000, 300]
        assert json.loads(get(serve, "/api/history/lab/s")[1])["points"][-1]["n"] == 5000

        found = metrics(serve)
        for part in ("estimate", "low", "high"):
            assert found[f"streamci_{part}", "mean", "lab/s"] == report["intervals"][0][part]
        assert found["streamci_observations_total", "lab/s"] == 5000
        assert found["streamci_rejected_total", "lab/s"] == 1
        assert found["streamci_decision", "stop", "lab/s"] == 1
        assert found["streamci_backlog_entries", "lab/s"] == 0
        assert any(printable(HOSTILE) in key[1] for key in found if key[0] == "streamci_low")
        in_rules = set(re.findall(r"streamci_\w+", (ROOT / "deploy/alerts.yaml").read_text()))
        assert in_rules <= {key[0] for key in found}

        assert get(serve, "/api/streams/absent")[0] == 404
        assert get(serve, "/api/streams/a%7Db")[0] == 400
        assert get(serve, "/api/streams/lab/s", "DELETE")[0] == 405
        assert get(serve, "/api/streams", Host="elsewhere.example")[0] == 403
        assert [get(serve, path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
        server.kill()
        eventually(lambda: get(serve, "/readyz")[0] == 503)
        assert [get(serve, path)[0] for path in ("/healthz", "/api/streams")] == [200, 503]
        assert metrics(serve)["streamci_server_up",] == 0


def test_another_address_needs_a_token():
    assert "STREAMCI_HTTP_TOKEN" in streamci("serve", "--http", "0.0.0.0:0", code=2).stderr


def test_a_token_guards_all_but_the_probes(server):
    with Serve("--url", server.url, "--http", 0, env={"STREAMCI_HTTP_TOKEN": "sesame"}) as serve:
        for path in ("/", "/api/streams", "/metrics", "/page/cards"):
            assert get(serve, path)[0] == 401
            assert get(serve, path + "?token=%C3%A9", Authorization="Bearer wrong")[0] == 401
            assert get(serve, path, Authorization="Bearer sesame")[0] == 200
        assert get(serve, "/readyz")[0] == 200
        assert "sesame" not in serve.log


@pytest.mark.parametrize("token", ["a+b/c==", "a&b%41"])
def test_a_token_opens_the_page_pasted_or_encoded(token, server):
    with Serve("--url", server.url, "--http", 0, "--token", token) as serve:
        for given in (token, quote(token, safe="")):
            assert get(serve, f"/?token={given}")[0] == 200
        assert get(serve, "/?token=a")[0] == 401


def screenshot(page, name):
    if folder := os.environ.get("STREAMCI_SCREENSHOTS"):
        page.save_screenshot(os.path.join(folder, f"{name}.png"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.long
def test_the_page_in_a_browser(server, client):
    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
        return page.execute_script(script, selector)

    def shows(name):
        interval = client.query(name).intervals[0]
        cells = texts(f"[data-stream='{name}'] td")[:4]
        return cells == [printable(interval.name), *rounded(interval)]

    with (
        Serve("--url", server.url, "--http", 0, "--token", "sesame") as serve,
        chromium() as page,
    ):
        page.get(page_of(serve) + "?token=sesame")
        eventually(lambda: page.find_element("id", "empty").is_displayed())
        assert "sesame" not in page.current_url
        screenshot(page, "empty")

        send_hostile_labels(client, "labels")
        for case in first_cases():
            client.create(case.kind, case.kind, **case.options)
        for start, end in zip([0, 0.02, 0.05, 0.1, 0.3], [0.02, 0.05, 0.1, 0.3, 1], strict=True):
            for case in first_cases():
                client.send_many(
                    case.kind, **case.rows(int(start * case.size), int(end * case.size))
                )
                client.query(case.kind)
        names = ["labels", *(case.kind for case in first_cases())]
        eventually(lambda: all(map(shows, names)) and len(texts("svg .band")) == len(names))
        assert any(printable(HOSTILE) in cell for cell in texts("td"))
        assert not texts("img")
        assert not page.find_element("id", "alarm").is_displayed()
        assert not [entry for entry in page.get_log("browser") if entry["level"] == "SEVERE"]
        loaded = page.execute_script("return performance.getEntriesByType('resource')")
        assert all(entry["name"].startswith(page_of(serve)) for entry in loaded)
        screenshot(page, "kinds")

        second = page.find_elements("css selector", "[data-stream=labels] button")[1]
        second.click()
        eventually(lambda: texts("[data-stream=labels] svg")[0].count(second.text))

        serve.kill()
        eventually(lambda: "STALE" in page.find_element("id", "alarm").text)
        screenshot(page, "stale")
