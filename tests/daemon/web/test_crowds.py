"""Many clients, and clients that stall."""

import json
import resource
import select
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from streamci.transport.keys import StreamKeys
from streamci_daemon import settings
from studies.rigs import processes
from studies.rigs.processes import Serve, eventually
from studies.rigs.web import call, page_of, peak_megabytes, post_patiently
from tests.support.web import connected, opened, web_threads

JSON = "application/json"
ONE = b'[{"value": 1}]'
LARGE = ONE.ljust(settings.HTTP_BODY_BYTES)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def post(page, body, **headers):
    return call(page, "POST", "/api/observations/s", body, Content_Type=JSON, **headers)


def stalled(page, sent):
    """Return a socket with a large post that has only got so far."""
    return opened(page, f"Content-Type: {JSON}", f"Content-Length: {len(LARGE)}", body=LARGE[:sent])


def rest_of(link):
    """Return all that comes until the daemon closes the connection."""
    received = b""
    with link, suppress(ConnectionResetError):
        while piece := link.recv(1 << 16):
            received += piece
    return received


@pytest.fixture
def page_with(server, client, monkeypatch):
    client.create("s")
    with ExitStack() as stack:

        def start(**changed):
            for name, value in changed.items():
                monkeypatch.setattr(settings, f"HTTP_{name.upper()}", value)
            return stack.enter_context(web_threads(server.url, ingest=True))

        yield start


@pytest.mark.long
def test_a_client_that_stalls_anywhere_loses_its_connection(page_with, client):
    page = page_with(read_seconds=0.3, idle_seconds=0.5)
    _, in_headers, after_a_request, refused = links = [connected(page) for _ in range(4)]
    in_headers.sendall(b"GET /healthz HTTP/1.1\r\nHo")
    after_a_request.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\nGET /hea")
    refused.sendall(b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n1")
    links += [stalled(page, sent) for sent in (0, 14, 1_000_000)]
    codes = [rest_of(link)[9:12] for link in links]
    assert codes == [b"", b"", b"200", b"405", b"408", b"408", b"408"]
    assert client.query("s").n == 0


def test_an_upload_that_trickles_is_ended(page_with):
    with stalled(page_with(read_seconds=0.3), 14) as link:
        eventually(lambda: link.send(b" ") and select.select([link], [], [], 0.02)[0])
        assert link.recv(100).startswith(b"HTTP/1.1 408")


@pytest.mark.long
def test_a_long_answer_may_be_read_slowly_but_not_left_unread(page_with, server):
    page = page_with(idle_seconds=2)
    point = json.dumps({"n": -1, "padding": "x" * (size := 16_000_000)})
    server.redis.rpush(StreamKeys("s").history, point)
    with connected(page) as slow, connected(page) as deaf:
        for link in (slow, deaf):
            link.sendall(b"GET /api/history/s HTTP/1.0\r\n\r\n")
        received = 0
        while piece := slow.recv(1 << 16):
            received += len(piece)
            time.sleep(0.02)
        assert len(rest_of(deaf)) < size < received


def test_past_the_memory_budget_a_large_body_waits_or_is_refused(page_with, client, monkeypatch):
    page = page_with(upload_bytes=len(LARGE), wait_seconds=0.1, read_seconds=100, idle_seconds=100)
    with stalled(page, 1_000_000) as first, ThreadPoolExecutor() as pool:
        stored = []

        def refusal():
            # nginx and urllib ask to close, and must get the answer and not a broken pipe.
            answer = post(page, LARGE, Connection="close")
            stored.append(answer.status == 202)
            return answer.status == 503 and answer

        assert eventually(refusal).headers["Retry-After"] == "1"
        assert [post(page, body).status for body in (ONE, "[]")] == [202, 202]

        monkeypatch.setattr(settings, "HTTP_WAIT_SECONDS", 100)
        second = pool.submit(post, page, LARGE)
        with pytest.raises(TimeoutError):
            second.result(0.2)
        first.sendall(LARGE[1_000_000:])
        assert first.recv(100).startswith(b"HTTP/1.1 202")
        assert second.result().status == 202
    assert client.query("s").n == 3 + sum(stored)


def test_past_the_cap_on_requests_only_probes_and_metrics_are_served(page_with):
    page = page_with(connections=16, read_seconds=100)
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(stalled(page, 14))
        eventually(lambda: call(page, "GET", "/api/streams").status == 503)
        assert post(page, LARGE, Connection="close").headers["Retry-After"] == "1"
        for path in ("/healthz", "/readyz", "/metrics"):
            assert call(page, "GET", path).status == 200
    eventually(lambda: post(page, ONE).status == 202)


@pytest.mark.long
@pytest.mark.parametrize("begun", [b"", b"POST /api/observations/s HTTP/1.1\r\n"])
def test_idle_connections_stop_neither_the_probes_nor_the_streams(
    begun, server, client, monkeypatch
):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 800:
        pytest.skip("needs 800 open files")
    limited = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", *processes.COMMAND]
    monkeypatch.setattr(processes, "COMMAND", limited)
    begun += begun and b"Host: localhost\r\nContent-Type: text/csv\r\nContent-Length: 9\r\n\r\n"
    with Serve("--url", server.url, "--http", 0, "--ingest") as serve, ExitStack() as stack:
        client.create("s")
        page, before = page_of(serve), serve.log
        links = [stack.enter_context(connected(page)) for _ in range(600)]
        for link in links:
            with suppress(ConnectionError):
                link.sendall(begun)
        assert [call(page, "GET", path).status for path in ("/healthz", "/readyz")] == [200, 200]
        client.send("s", 1.0)
        assert client.query("s").n == 1
        assert serve.stop() == 0
        added = serve.log.removeprefix(before)
    assert added.count("the limit of 128 HTTP connections") == 1
    assert len(added.splitlines()) <= 3, added


@on_linux
@pytest.mark.long
def test_many_large_posts_take_little_more_memory_than_one(server, client):
    rows = 200_000
    body = b"[" + b",".join([b'{"value": 0.123456}'] * rows) + b"]"
    with (
        Serve("--url", server.url, "--http", 0, "--ingest") as serve,
        ThreadPoolExecutor(20) as pool,
    ):
        client.create("s")
        client.create("other")
        page = page_of(serve)
        posts = [pool.submit(post_patiently, page, "s", body, JSON) for _ in range(20)]
        for at, each in enumerate(posts, 1):
            assert call(page, "GET", "/healthz").status == 200
            client.send("other", 1.0)
            assert client.query("other").n == at
            assert each.result()[0] == rows
        assert client.query("s").n == 20 * rows
        assert peak_megabytes(serve) < 500


@pytest.mark.long
def test_a_stop_tells_uploads_under_way_to_try_again(server, client):
    client.create("s")
    with Serve("--url", server.url, "--http", 0, "--ingest") as serve:
        links = [stalled(page_of(serve), 70_000) for _ in range(20)]
        assert call(page_of(serve), "GET", "/healthz").status == 200
        assert serve.stop() == 0
        assert "Traceback" not in serve.log
    assert {rest_of(link)[:12] for link in links} == {b"HTTP/1.1 503"}
