"""The manual's examples that need these tools. It gives each as a file with a title."""

import subprocess
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from tests.test_docs import BLOCK, PAGES


@pytest.fixture
def run(tmp_path):
    for page in PAGES:
        for _, _, title, body in BLOCK.findall(page.read_text()):
            if title:
                (tmp_path / title).write_text(body)

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True, timeout=170)

    return run


@pytest.mark.parametrize(
    ("script", "interval"), [("well.py", "mean(kinetic_energy)"), ("fit.py", "median(mu[1])")]
)
def test_a_script(run, script, interval):
    printed = run(script)
    assert "the precision target is met" in printed
    assert interval in printed


def test_the_locustfile(run, tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        Thread(target=site.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{site.server_port}"
        # On a busy machine the times may never settle, hence a limit and no claim of a stop.
        printed = run("-m", "locust", "--headless", "-u", "10", "-r", "10", "-H", url, "-t", "20")
        site.shutdown()
    assert "median(/)" in printed
