"""Feeding a stream over HTTP."""

import csv
import io
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from urllib.parse import urlsplit

import numpy as np
import pytest

from streamci import Series
from streamci.transport import delivery
from streamci.transport.keys import STREAMS, StreamKeys
from streamci_daemon import settings
from studies.cases import assert_same_report, first_cases
from studies.rigs.faults import live_report
from studies.rigs.processes import Serve, closing_client, eventually
from studies.rigs.proxy import Proxy
from studies.rigs.topologies import as_user, cluster, shipped_server
from studies.rigs.web import call, page_of
from tests.support.in_process import streamci
from tests.support.web import opened, web_threads

JSON, LINES, CSV = "application/json", "application/x-ndjson", "text/csv"
TWO = '[{"value": 1.5}, {"value": 2}]'


@pytest.fixture
def page(server, client):
    client.create("s")
    with web_threads(server.url, ingest=True) as page:
        yield page


def post(page, body=TWO, form=JSON, name="s", key=None, **headers):
    headers |= {} if key is None else {"Idempotency_Key": key}
    return call(page, "POST", f"/api/observations/{name}", body, Content_Type=form, **headers)


def test_a_body_gives_the_fields_that_definitions_read(page, client, daemon):
    client.create("d", define="ms=end-start")
    assert post(page, "start,end\n1,4\n2,7\nNA,1\n", CSV, "d").status < 300
    assert "the stream needs start" in str(post(page, '[{"end": 1}]', name="d"))
    report = client.query("d")
    assert (report.n, report.rejected, report.intervals[0].estimate) == (2, 1, 4)


def written(rows, form):
    if form != CSV:
        return json.dumps(rows, indent=1) if form == JSON else "\n".join(map(json.dumps, rows))
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


@pytest.mark.long
def test_every_kind_gets_the_report_of_a_run_in_one_process(page, client):
    for case in first_cases():
        client.create(name := f"lab/{case.kind}", case.kind, **case.options)
        columns = {field: column.tolist() for field, column in case.columns.items()}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for at, form in enumerate((JSON, LINES, CSV)):
            part = rows[at * len(rows) // 3 : (at + 1) * len(rows) // 3]
            answer = post(page, written(part, form), form, name)
            assert (answer.status, answer.json["accepted"]) == (202, len(part))
        assert_same_report(client.query(name), case.expected)


def test_the_answer_tells_the_decision_and_a_retry_gets_the_first(page, client):
    client.create("run", half_width=0.1)
    client.query("run")
    values = np.random.default_rng(0).normal(size=5000).tolist()
    body = written([{"value": value} for value in values], CSV)
    first = post(page, body, CSV, "run", key="a")
    assert (first.status, first.json) == (202, {"accepted": 5000, "decision": "continue"})
    assert client.query("run").decision.action == "stop"
    assert post(page, "[]", name="run").json == {"accepted": 0, "decision": "stop"}
    again = post(page, body, CSV, "run", key="a")
    assert (again.status, again.json) == (202, first.json)
    assert post(page, body + "1\n", CSV, "run", key="a").status == 422
    assert client.query("run").n == 5000
    # A key belongs to its stream, and a request without one is never taken for a retry.
    for key in ("a", None, None):
        assert post(page, key=key).json == {"accepted": 2, "decision": None}
    assert client.query("s").n == 6


def test_bad_values_are_rejected_and_gaps_cost_only_their_variable(page, client):
    client.create("t", variables=["a", "b"])
    table = (
        '\ufeff"",a, b,note\r\n1,1,10,"two\nlines"\r\n\r\n2,NA,20,\r\n \r\n3,3,,\r\n4,oops,40,\r\n'
    )
    assert post(page, table.encode(), "Text/CSV; charset=utf-8", "t").json["accepted"] == 4
    lines = '{"a": 5, "tags": {"x": 1}}\n\n{"a": null, "b": 30}\n{"a": NaN}\n'
    assert post(page, lines, "application/jsonl", "t").json["accepted"] == 3
    report = client.query("t")
    assert (report.n, report.rejected) == (5, 2)
    assert [report[f"mean({name})"].estimate for name in "ab"] == pytest.approx([3, 20])
    assert any("ignored: note, tags" in note for note in report.notes)


MALFORMED = [
    (JSON, '[{"value": 1},\n {"value": 2},\n {"value" 3}]', "line 3, column 11"),
    (JSON, '[{"value": 1},\n {"value": 2}', "line 2, column 14: expected , or ]"),
    (JSON, '[{"value": 1},\n]', "line 2, column 1: expected an object"),
    (JSON, '[{"value": 1},\n 2]', "line 2, column 2: expected an object"),
    (JSON, '[{"value": 1}]\n[{"value": 2}]', "line 2, column 1: text follows"),
    (JSON, '{"value": 1}\n{"value": 2}', "line 1, column 1: expected an array"),
    (JSON, '[{"wait": 1}]', "needs value, but the body's fields are wait"),
    (JSON, "[", "line 1, column 2"),
    (JSON, "", "empty"),
    (LINES, '{"value": 1}\n{"value": 2\n{"value": 3}\n', "line 2, column 12"),
    (LINES, '{"value": 1}\n{"value": 2, "value": 3}', "line 2, column 1: the key 'value'"),
    (LINES, '{"value": 1}\n{"value": ' + "[" * 100_000, "line 2"),
    (LINES, b'{"value": 1}\n{"value": 1, "source": "\xe9"}', "line 2: the text is not UTF-8"),
    (CSV, "value,source\n1,a\n2\n", "line 3: the header has 2 cells, and this row 1"),
    (CSV, "value\n1\n2,5\n", "line 3"),
    (CSV, 'value,source\n1,a\n2,"b', "line 3"),
    (CSV, "value,value\n1,2\n", "line 1: the header has value twice"),
    (CSV, "1.5\n2.5\n", "line 1: the stream needs value"),
    (CSV, "1.5\n", "line 1: the stream needs value"),
    (CSV, "value,source1,a2,b", "--data-binary"),
]


def test_a_malformed_body_names_its_line_and_stores_nothing(page, client):
    for form, body, cause in MALFORMED:
        answer = post(page, body, form, key="a")
        assert answer.status == 400 and cause in answer.json["error"], (body[:60], answer.text)
    assert post(page, key="").status == 400
    assert post(page, name="absent").status == 404
    report = client.query("s")
    assert (report.n, report.rejected) == (0, 0)
    assert post(page, key="a").status == 202


def test_it_is_off_unless_asked_for(server, client):
    client.create("s")
    with web_threads(server.url) as page:
        answer = post(page)
        assert answer.status == 403 and "--ingest" in answer.json["error"]
        assert client.query("s").n == 0
    assert "--http" in streamci("serve", "--ingest", code=2).stderr


def test_what_a_foreign_page_could_send_is_refused(page, client):
    for origin in ("https://elsewhere.example", "http://127.0.0.1:1", "null"):
        assert post(page, Origin=origin).status == 403
    assert post(page, Host="elsewhere.example", Origin="http://elsewhere.example").status == 403
    for form in ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data", ""):
        assert post(page, form=form).status == 415
    assert post(page, form="text/plain; application/json").status == 415
    assert post(page, Content_Encoding="gzip").status == 415
    asked = call(page, "OPTIONS", "/api/observations/s", Origin="https://elsewhere.example")
    assert asked.status == 405 and "access-control-allow-origin" not in asked.headers
    assert client.query("s").n == 0
    assert post(page, Origin=page.rstrip("/")).status == 202


def test_it_wants_the_token(server, client):
    client.create("s")
    with web_threads(server.url, "sesame", ingest=True) as page:
        assert [post(page, Authorization=text).status for text in ("", "Bearer no")] == [401, 401]
        cookie = call(page, "GET", "/?token=sesame").headers["set-cookie"].partition(";")[0]
        assert post(page, Cookie=cookie, Origin="http://127.0.0.1:1").status == 403
        assert post(page, Authorization="Bearer sesame").status == 202
        assert client.query("s").n == 2


def test_a_large_body_is_refused_unread(page, client):
    limit, form = settings.HTTP_BODY_BYTES, f"Content-Type: {JSON}"
    with opened(page, form, f"Content-Length: {limit + 1}", "Expect: 100-continue") as link:
        assert link.recv(100).startswith(b"HTTP/1.1 413")
    unended = b"%x\r\n" % (2 * limit) + b" " * (limit + 1)
    with opened(page, form, "Transfer-Encoding: chunked", body=unended) as link:
        assert link.recv(100).startswith(b"HTTP/1.1 413")
    assert f"{limit:,} bytes" in post(page, TWO.ljust(limit + 1)).json["error"]
    assert post(page, TWO.ljust(limit)).status == 202
    assert client.query("s").n == 2

    client.create("wide", variables=(names := [f"v{at}" for at in range(500)]))
    assert (
        post(page, written([{name: 1} for name in names] * 17, LINES), LINES, "wide").status == 413
    )


def test_a_full_queue_asks_for_a_retry(server, client, monkeypatch):
    monkeypatch.setattr(settings, "HTTP_BACKLOG_BYTES", 10)
    client.create("s")
    # No daemon drains the stream until it is listed again.
    server.redis.srem(STREAMS, "s")
    with web_threads(server.url, ingest=True) as page:
        assert post(page, key="a").status == 202
        full = post(page, key="b")
        assert (full.status, full.headers["Retry-After"]) == (429, "1")
        assert post(page, key="a").status == 202
        for key in (None, "poll"):
            assert post(page, "[]", key=key).json == {"accepted": 0, "decision": None}
        client.create("s")
        assert client.query("s").n == 2
        assert post(page, key="b").status == 202
        assert client.query("s").n == 4


def test_a_server_without_memory_still_answers_a_poll(page, server, client):
    client.create("run", half_width=0.1)
    client.query("run")
    server.redis.config_set("maxmemory", 1)
    assert post(page, "[]", name="run").json == {"accepted": 0, "decision": "continue"}
    assert post(page, "[]", name="absent").status == 404


def test_a_connection_cut_around_the_reply_counts_the_rows_once(page, client):
    head = (f"Content-Type: {LINES}", "Content-Length: 26")
    body = b'{"value": 1}\n{"value": 2}\n'

    def retry(key, total):
        answer = post(page, body, LINES, key=key)
        assert (answer.status, answer.json["accepted"]) == (202, 2)
        assert client.query("s").n == total

    # What has come so far is a whole line, and would pass for a body.
    with opened(page, *head, "Idempotency-Key: inside the body", body=body[:13]) as link:
        link.shutdown(socket.SHUT_WR)
        assert not link.recv(100).startswith(b"HTTP/1.1 202")
    assert client.query("s").n == 0
    retry("inside the body", 2)

    opened(page, *head, "Idempotency-Key: at once", body=body).close()
    retry("at once", 4)

    with opened(page, *head, "Idempotency-Key: before the reply", body=body):
        eventually(lambda: client.query("s").n == 6)
    retry("before the reply", 6)

    with Proxy(urlsplit(page).port) as proxy:
        proxy.cut(after=b"inside the reply")
        with pytest.raises((HTTPException, OSError, ValueError)):
            # Half of a reply may also pass for one with fewer headers and no body.
            json.loads(post(proxy.url, body, LINES, key="inside the reply").text)
    assert client.query("s").n == 8
    retry("inside the reply", 8)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(retry, ["side by side"] * 8, [10] * 8))


def test_a_cut_reply_from_the_server_counts_the_rows_once(server, client, monkeypatch):
    client.create("s")
    with Proxy(server.port) as proxy, web_threads(proxy.url, ingest=True) as page:
        proxy.cut(2, after=b"request:")
        assert post(page).json["accepted"] == 2
        assert (proxy.cuts, client.query("s").n) == (2, 2)

        monkeypatch.setattr(delivery, "_PATIENCE_SECONDS", 0)
        proxy.cut(after=b"request:")
        unsure = post(page, key="a")
        assert (unsure.status, unsure.headers["Retry-After"]) == (503, "1")
        assert post(page, key="a").status == 202
        assert client.query("s").n == 4


def test_keys_are_exported_and_deleted_with_their_stream_and_expire(page, server, client, tmp_path):
    post(page, key="a")
    client.export_stream("s", tmp_path / "file")
    client.import_stream(tmp_path / "file", "copy")
    assert post(page, name="copy", key="a").status == 202
    assert client.query("copy").n == 2
    client.delete("s")
    client.create("s")
    assert post(page, key="a").status == 202
    assert client.query("s").n == 2

    keys = StreamKeys("s")
    client.send_many("s", [1.0])
    for hours, key, status in ((23, "b", 422), (2, "c", 202)):
        for name in server.redis.hkeys(keys.producers):
            server.redis.zincrby(keys.producer_times, -3600 * hours, name)
        post(page, key=key)
        assert post(page, '[{"value": 3}]', key="a").status == status
    # The Client's record lasts a week.
    assert server.redis.hlen(keys.producers) == 4


@pytest.mark.server
def test_a_key_lapses_after_a_day_though_nothing_else_is_sent(tmp_path):
    with (
        shipped_server(tmp_path) as server,
        closing_client(as_user(server.url, "admin")) as client,
        web_threads(as_user(server.url, "daemon"), ingest=True) as page,
    ):
        client.create("s")
        times = StreamKeys("s").producer_times
        post(page, key="a")
        for hours, total in ((23.9, 2), (0.2, 4), (23.9, 4), (72, 6)):
            (name,) = server.redis.zrange(times, 0, -1)
            server.redis.zincrby(times, -3600 * hours, name)
            assert post(page, key="a").status == 202
            assert client.query("s").n == total


@pytest.mark.long
@pytest.mark.server
def test_a_retry_may_go_to_another_daemon_after_one_is_killed():
    values = np.random.default_rng(0).normal(size=(4, 70_000))
    (expected := Series()).update_many(values.ravel())
    options = ("--http", 0, "--ingest", "--lease", 1)
    with (
        cluster() as (url, _),
        closing_client(url) as client,
        Serve("--url", url, *options) as doomed,
        Serve("--url", url, *options) as survivor,
        ThreadPoolExecutor() as pool,
    ):
        client.create("s")
        for at, row in enumerate(values.tolist()):
            body = "\n".join(["value", *map(repr, row)])
            first = pool.submit(post, page_of(doomed), body, CSV, key=str(at))
            if at == 2:
                eventually(lambda: client.query("s").n > 2 * values.shape[1])
                doomed.kill()
            assert post(page_of(survivor), body, CSV, key=str(at)).status == 202
            assert at >= 2 or first.result().status == 202
        assert_same_report(live_report(client, "s"), expected.report())
        assert "Traceback" not in survivor.log


def test_the_answer_of_a_stream_with_claims_has_the_verdict(page, client):
    client.create("gate", "sequential", require="mean < 0")
    assert post(page, name="gate").json["verdict"] is None
    client.send_many("gate", np.random.default_rng(0).normal(2, 1, 100))
    client.query("gate")
    answer = post(page, name="gate").json
    assert answer == {"accepted": 2, "decision": "stop", "verdict": "fail", "doubt": None}
