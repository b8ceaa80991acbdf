"""The live page and the saved one, in a real browser."""

import os

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from streamci import Series
from streamci.results import history
from streamci.results.formatting import printable, rounded
from streamci.views.html import save_html
from streamci.views.recorder import Recorder
from studies.cases import HOSTILE, first_cases, send_hostile_labels, streams
from studies.rigs.processes import Serve, eventually
from studies.rigs.web import page_of
from tests.support.browser import chromium
from tests.support.sweeps import CLINIC, clinic_rows

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
    return page.execute_script(script, selector)


def click(page, selector):
    event = "new MouseEvent('click', {bubbles: true})"
    page.execute_script(f"document.querySelector(arguments[0]).dispatchEvent({event})", selector)


def assert_clean(page, origin):
    assert not texts(page, "img")
    assert not [entry for entry in page.get_log("browser") if entry["level"] == "SEVERE"]
    loaded = page.execute_script("return performance.getEntriesByType('resource')")
    assert all(entry["name"].startswith(origin) for entry in loaded)


def on_a_phone(page):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)


def screenshot(page, name):
    if folder := os.environ.get("STREAMCI_SCREENSHOTS"):
        page.save_screenshot(os.path.join(folder, f"{name}.png"))


def test_the_live_page(server, client):
    def shows(report):
        page.execute_script("document.querySelector('[data-label=live]')?.click()")
        cells = texts(page, "td")
        rows = ([printable(item.name), *rounded(item)] for item in report.intervals)
        return all(row[0] in cells and cells[cells.index(row[0]) :][:4] == row for row in rows)

    with (
        Serve("--url", server.url, "--http", 0, "--token", "sesame") as serve,
        chromium() as page,
    ):
        page.get(page_of(serve) + "?token=sesame")
        eventually(lambda: page.find_element("id", "empty").is_displayed())
        assert "sesame" not in page.current_url

        send_hostile_labels(client, "labels")
        for case in first_cases():
            client.create(case.kind, case.kind, **case.options)
            client.send_many(case.kind, **case.columns)
        names = [*(case.kind for case in first_cases()), "labels"]
        eventually(lambda: len(texts(page, "nav a")) == len(names))
        for name in names:
            report = client.query(name)
            click(page, f"[data-stream='{name}']")
            eventually(lambda r=report: shows(r) and texts(page, "[aria-busy=false] svg .band"))
            assert bool(texts(page, "svg .source")) == (report.kind == "series")
            assert bool(texts(page, "svg .bar")) == (report.kind in ("markov", "arms"))
            screenshot(page, name)
        assert any(printable(HOSTILE) in cell for cell in texts(page, "td"))
        click(page, "tbody tr:nth-child(2) button")
        assert texts(page, "h3 span")[0] == texts(page, "tbody button")[1]
        assert not page.find_element("id", "alarm").is_displayed()
        assert_clean(page, page_of(serve))

        on_a_phone(page)
        click(page, "[data-stream='arms']")
        arms = sorted(item.name for item in client.query("arms").intervals)
        eventually(lambda: not texts(page, ".paired") and sorted(texts(page, ".bar text")) == arms)

        serve.kill()
        eventually(lambda: "STALE" in page.find_element("id", "alarm").text)
        screenshot(page, "stale")


def test_the_page_of_a_test_with_users_and_several_metrics(server, client):
    case = streams()["units"]
    with Serve("--url", server.url, "--http", 0) as serve, chromium() as page:
        client.create("shop", **case.options)
        client.send_many("shop", **case.columns)
        report = client.query("shop")
        page.get(page_of(serve) + "#shop")
        names = sorted(item.name for item in report.intervals)
        eventually(lambda: sorted(texts(page, "tbody button")) == names)
        shown = eventually(lambda: texts(page, "svg .bar") and texts(page, "body")[0])
        assert "differences of rate" in shown
        assert "so far" in shown
        screenshot(page, "units")
        assert_clean(page, page_of(serve))


def test_the_page_gives_the_verdict_and_then_the_doubt(server, client):
    rng = np.random.default_rng(0)
    with Serve("--url", server.url, "--http", 0) as serve, chromium() as page:
        client.create("gate", "sequential", require=["mean < 0.2", "mean > -1"])
        client.send_many("gate", rng.normal(size=1000))
        page.get(page_of(serve) + "#gate")
        eventually(lambda: texts(page, ".line strong") == ["Pass"] and texts(page, "svg .claim"))
        assert ["mean < 0.2" in text for text in texts(page, ".claims li")] == [True, False]
        screenshot(page, "verdict")
        client.send_many("gate", rng.normal(1, 1, 5000))
        eventually(lambda: texts(page, ".line strong") == ["Passed, but later data disagree"])
        screenshot(page, "doubt")
        assert_clean(page, page_of(serve))


def test_a_saved_page_of_a_thousand_variables(tmp_path):
    def names():
        return texts(page, "tbody button")

    def press(*keys):
        ActionChains(page).send_keys(*keys).perform()

    variables = [*(f"v{at}" for at in range(999)), "</script><img src=x>"]
    series = Series(variables=variables, half_width=0.01, warmup=10)
    record = Recorder(series)
    rows = np.random.default_rng(0).normal(np.arange(1000), [1] * 999 + [50], (600, 1000))
    series.update_many(rows, source=np.arange(600) % 2)
    report, path = series.report(), tmp_path / "page.html"
    points = history.up_to(record.points, report)
    save_html(path, HOSTILE, report, series.spec, points, series.traces)
    with chromium() as page:
        page.get(path.as_uri())
        eventually(lambda: texts(page, "svg .warmup"))
        assert texts(page, ".line strong") == ["Keep going"]
        assert len(names()) == 100 and names()[0] == texts(page, ".link")[0]

        press(Keys.TAB, Keys.TAB, "v99")
        assert sorted(names()) == sorted(f"mean(v{at})" for at in (99, *range(990, 999)))
        press(Keys.BACKSPACE * 3, Keys.TAB, Keys.TAB, Keys.ENTER)
        assert names()[:3] == ["mean(v0)", "mean(v1)", "mean(v2)"]
        press(Keys.ENTER)
        assert "mean(</script><img src=x>)" in names()
        press(Keys.ENTER, Keys.ENTER, Keys.TAB * 8, Keys.HOME, Keys.DOWN)
        assert texts(page, "h3 span")[0] == "mean(v1)" == page.switch_to.active_element.text
        eventually(lambda: texts(page, "[aria-busy=false] svg .band"))

        light = page.execute_script("return getComputedStyle(document.body).backgroundColor")
        dark = {"features": [{"name": "prefers-color-scheme", "value": "dark"}]}
        page.execute_cdp_cmd("Emulation.setEmulatedMedia", dark)
        on_a_phone(page)
        eventually(lambda: not texts(page, ".paired"))
        assert page.execute_script("return document.documentElement.scrollWidth") == 360
        table = page.find_element("css selector", ".scroll")
        assert table.get_property("scrollWidth") == table.get_property("clientWidth")
        assert (
            page.execute_script("return getComputedStyle(document.body).backgroundColor") != light
        )
        screenshot(page, "phone")
        assert_clean(page, "data:")


def test_the_live_page_of_a_sweep(server, client):
    with Serve("--url", server.url, "--http", 0) as serve, chromium() as page:
        client.create("clinic", "sequential", **CLINIC)
        client.create("empty", "sequential", each=["size"], relative=0.1)
        page.get(page_of(serve) + "#empty")
        eventually(lambda: texts(page, ".line strong") == ["Keep going"])
        click(page, "[data-stream=clinic]")
        eventually(lambda: "0 of 8 scenarios done" in texts(page, ".facts span"))
        client.send_many("clinic", **clinic_rows())
        client.send_many("clinic", np.linspace(8, 9, 300), nurses=[4] * 300, rate=[0.8] * 300)
        eventually(lambda: "pass, in doubt" in texts(page, "td:last-child"))
        assert texts(page, ".line strong") == ["Fail, while other scenarios go on"]
        assert any("at nurses=4, rate=0.8: the data since" in x for x in texts(page, ".notes p"))
        assert texts(page, "td:last-child")[:4] == ["fail"] * 4
        assert "7 of 8 done" in texts(page, "nav .aside")[0]
        counts = [len(texts(page, f".scenarios svg {x}")) for x in ("polyline", ".point", ".claim")]
        assert counts == [2, 8, 1]
        click(page, ".point.hollow")
        assert texts(page, "h3 span")[0] == "mean at nurses=4, rate=0.8"
        eventually(lambda: texts(page, "[aria-busy=false] svg .claim"))
        screenshot(page, "sweep")
        page.find_element("css selector", "input").send_keys("pass")
        assert len(texts(page, "tbody tr")) == 3

        on_a_phone(page)
        table = page.find_element("css selector", ".scroll")
        eventually(lambda: table.get_property("scrollWidth") == table.get_property("clientWidth"))
        assert page.execute_script("return document.documentElement.scrollWidth") == 360
        assert page.find_element("css selector", "td:last-child").is_displayed()
        screenshot(page, "sweep-phone")
        assert_clean(page, page_of(serve))


@pytest.mark.parametrize("labels", [[HOSTILE, "b", "c"], [1e-4, 0.01, 1]])
def test_a_saved_page_of_scenarios_with_many_statistics(labels, tmp_path):
    series = Series(each=["x"], variables=list("abcdef"))
    series.update_many(np.random.default_rng(0).normal(size=(900, 6)), x=labels * 300)
    save_html(path := tmp_path / "page.html", "", series.report(), series.spec, [], series.traces)
    with chromium() as page:
        page.get(path.as_uri())
        assert "of 6 statistics are drawn" in eventually(lambda: texts(page, ".scenarios .note"))[0]
        page.find_element("css selector", "input").send_keys("mean(f)")
        click(page, "tbody button")
        assert texts(page, ".scenarios figcaption b")[-1] == "mean(f)"
        words = set(texts(page, ".scenarios svg text"))
        assert words > ({f"x={printable(HOSTILE)}"} if "b" in labels else {"x (log scale)", "0.01"})
        screenshot(page, f"scenarios-{labels[1]}")
        assert_clean(page, "data:")
