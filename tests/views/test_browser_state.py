"""The page shows the stream and the interval that its address names, and nothing out of date."""

import re
import time

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from studies.rigs.processes import Serve, eventually
from studies.rigs.web import page_of
from tests.support.browser import chromium
from tests.support.in_process import streamci
from tests.views.test_browser import click, on_a_phone, screenshot, texts

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::DeprecationWarning")]
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def browser():
    with chromium() as page:
        yield page


@pytest.fixture
def site(server, browser):
    with Serve("--url", server.url, "--http", 0, "--report-every", 0.05) as serve:
        yield serve
    browser.get("about:blank")


def shown(page):
    return page.find_element("tag name", "body").text


def chosen(page):
    return texts(page, "h3 span")[:1]


def test_a_stream_that_is_not_there_is_never_stood_in_for(browser, site, client):
    for name in "done", "team/a":
        client.create(name, half_width=0.5 if name == "done" else 0.001)
        client.send_many(name, RNG.normal(size=3000))
    browser.get(page_of(site) + "#team/a")
    eventually(lambda: browser.title == "Keep going · team/a · streamci")
    client.delete("team/a")
    eventually(lambda: "There is no stream team/a" in shown(browser))
    assert not texts(browser, ".line") and browser.title.startswith("Not there")
    browser.get(page_of(site) + "#dnoe%")
    eventually(lambda: "There is no stream dnoe%" in shown(browser))
    screenshot(browser, "missing")
    click(browser, "[data-stream=done]")
    eventually(lambda: browser.title.startswith("You can stop"))
    site.kill()
    eventually(lambda: browser.title == "Stale · done · streamci")


def test_reload_and_back_keep_the_interval_and_a_refilled_stream_gets_new_charts(
    browser, site, client
):
    def fill(level):
        client.create("s", variables=["a", "b", "c"])
        client.send_many("s", RNG.normal(level, 1, (1000, 3)))
        client.query("s")

    fill(0)
    browser.get(page_of(site))
    first = eventually(lambda: chosen(browser))
    others = [f"mean({x})" for x in "abc" if [f"mean({x})"] != first]
    for name in others:
        click(browser, f"tbody tr:nth-child({texts(browser, 'tbody button').index(name) + 1})")
    browser.refresh()
    eventually(lambda: chosen(browser) == others[1:])
    for before in others[:1], first:
        browser.back()
        eventually(lambda before=before: chosen(browser) == before)
    eventually(lambda: texts(browser, "[aria-busy=false] svg .band"))
    # The page waits while a button is held, so it cannot poll between the deletion and the refill.
    ActionChains(browser).click_and_hold(browser.find_element("tag name", "h1")).perform()
    client.delete("s")
    fill(7000)
    ActionChains(browser).release().perform()
    eventually(
        lambda: any("7,000" in text or "7000" in text for text in texts(browser, "svg text"))
    )


def test_a_slow_click_is_not_lost_while_data_arrive(browser, site, client):
    client.create("s", variables=["a", "b"])
    client.send_many("s", RNG.normal(size=(500, 2)))
    browser.get(page_of(site))
    eventually(lambda: chosen(browser) == ["mean(a)"])
    ActionChains(browser).click_and_hold(
        browser.find_elements("css selector", "tbody button")[1]
    ).perform()
    client.send_many("s", RNG.normal(size=(500, 2)))
    client.query("s")
    ActionChains(browser).pause(1.5).release().perform()
    eventually(lambda: chosen(browser) == ["mean(b)"] and "n = 1,000" in shown(browser))


def test_limits_rejections_live_doubts_and_changes_are_in_view(browser, site, client):
    client.create("s", variables=["x", "y"], targets={"mean(x)": 1e-4}, max_n=8000)
    client.send_many("s", RNG.normal(size=(4000, 2)), source=["a", "b"] * 2000)
    browser.get(page_of(site))
    eventually(lambda: "n = 4,000 of at most 8,000" in shown(browser) and "50%" in shown(browser))
    client.set("s", targets={"mean(x)": 0.5}, min_n=5000)
    eventually(lambda: "n = 4,000 of at least 5,000" in shown(browser))
    assert "within its target for a while" in shown(browser)
    client.set("s", min_n=None)
    client.drop_source("s", "b")
    client.send("s", x="n/a", source="a")
    client.send_many("s", x=RNG.normal(size=3000), y=np.linspace(0, 3, 3000), source="a")
    eventually(lambda: len(texts(browser, ".cause")) == 2)
    live, rejected = texts(browser, ".cause")
    assert "is unreliable: the values drift" in live and "'n/a'" in rejected
    assert "in place of the stop at n = 4,000" in texts(browser, ".changes p")[2]
    screenshot(browser, "changes")
    on_a_phone(browser)
    eventually(lambda: browser.execute_script("return document.documentElement.scrollWidth") == 360)
    screenshot(browser, "changes-phone")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_first_time_left_of_a_slow_run_ignores_the_rows_that_came_at_once(
    browser, site, client
):
    def time_left():
        client.send_many("s", RNG.normal(size=1))
        time.sleep(0.1)
        return re.search(r"about [\d.,]+ (\w+) left", shown(browser))

    client.create("s", half_width=1e-6, max_n=40_000)
    browser.get(page_of(site))
    eventually(lambda: "n = 0" in shown(browser))
    client.send_many("s", RNG.normal(size=20_000))
    assert eventually(time_left)[1] in ("min", "h")


def test_a_saved_page_shows_files_without_their_folders(browser, tmp_path):
    paths = [tmp_path / "private" / name / "out.csv" for name in "ab"]
    for level, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        path.write_text("x\nnone\n" + "\n".join(map(str, RNG.normal(level, size=2000))))
    streamci("analyze", *paths, "--html", tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    eventually(lambda: "b/out.csv" in shown(browser))
    assert "private" not in browser.page_source and "private" not in browser.title


def test_signing_in_lasts_beside_another_daemon_and_through_a_link(browser, server):
    with (
        Serve("--url", server.url, "--http", 0, "--token", "one") as one,
        Serve("--url", server.url, "--http", 0, "--token", "two") as two,
    ):
        browser.get(page_of(one))
        browser.find_element("name", "token").send_keys("one\n")
        eventually(lambda: browser.find_elements("id", "empty"))
        browser.get(page_of(two) + "?token=two")
        # To a browser, localhost is another site than 127.0.0.1.
        browser.get(page_of(two).replace("127.0.0.1", "localhost") + "healthz")
        browser.execute_script("location = arguments[0]", page_of(one))
        eventually(
            lambda: browser.find_elements("id", "empty") and "No streams yet" in shown(browser)
        )
        browser.get(page_of(one) + "api/streams/none")
        assert "This cannot be shown: there is no stream none" in shown(browser)
