import json

import numpy as np
import pytest

from streamci import Series
from studies.cases import all_cases, assert_same_report, first_cases, over
from studies.rigs.processes import Serve, daemon_threads, eventually

INPUT = "streamci:{s}:in"


@over(all_cases(), is_slow=True)
def test_every_kind_gives_the_librarys_report_across_a_restart(case, server, client):
    client.create("s", case.kind, **case.options)
    half = case.size // 2
    with daemon_threads(server.url):
        client.send_many("s", **case.rows(0, half))
        assert client.query("s").n == case.count(half)
    for at in range(half, half + 10):
        client.send("s", **case.row(at))
    client.send_many("s", **case.rows(half + 10, case.size))
    with daemon_threads(server.url):
        assert_same_report(client.query("s"), case.expected)
    assert server.redis.xlen(INPUT) == 0


@pytest.mark.broad
@over(first_cases())
def test_every_kind_takes_plain_entries_sent_before_create(case, server, client, daemon):
    pipeline, plain = server.redis.pipeline(transaction=False), min(case.size - 1, 2000)
    for at in range(plain):
        pipeline.xadd(INPUT, {name: str(item.tolist()) for name, item in case.row(at).items()})
    pipeline.execute()
    client.send_many("s", **case.rows(plain, case.size))
    client.create("s", case.kind, **case.options)
    assert_same_report(client.query("s"), case.expected)


def test_bad_entries_are_counted_kept_and_stop_nothing(server, client, daemon):
    client.create("s")
    for fields in ({"value": "abc"}, {"value": "nan"}, {"value": 1}, {"valeu": 2}, {"chunk": "?"}):
        server.redis.xadd(INPUT, fields)
    client.send_many("s", [np.inf, 3.0])
    client.send_many("s", np.ones((4, 2)))
    report = client.query("s")
    assert (report.n, report.rejected, report.intervals[0].estimate) == (2, 9, 2)
    assert "valeu" in report.notes[0]
    kept = client.rejections("s")
    assert (kept[0].observation, kept[0].reason) == ("value='abc'", "value is not a number")
    assert len(kept) == 6


def test_reports_and_one_decision_reach_the_output_stream_unasked(server, client):
    def entries(wanted):
        found = server.redis.xrange("streamci:{s}:out")
        return [json.loads(item[b"json"]) for _, item in found if item[b"type"] == wanted]

    values = np.random.default_rng(0).normal(size=50_000)
    client.create("s", half_width=0.05)
    with daemon_threads(server.url):
        client.send_many("s", values[:200])
        eventually(lambda: entries(b"report")[-1:] and entries(b"report")[-1]["n"] == 200)
        client.send_many("s", values[200:])
        eventually(lambda: entries(b"decision"))
    with daemon_threads(server.url):
        client.send_many("s", values)
        final = client.query("s").decision
    assert [entry["decision"] for entry in entries(b"decision")] == [final.to_dict()]


def test_without_a_daemon_the_last_report_is_marked_stale(server, client):
    client.create("s")
    with daemon_threads(server.url):
        client.send_many("s", [1.0, 2.0])
        assert not client.query("s").stale
    client.send_many("s", [3.0])
    report = client.query("s")
    assert (report.stale, report.n) == (True, 2)


def test_a_wait_times_out(client, daemon):
    client.create("s", half_width=1)
    with pytest.raises(TimeoutError):
        client.wait("s", timeout=0.1)


@pytest.mark.long
def test_a_daemon_killed_in_mid_stream_loses_and_repeats_nothing(server, client):
    values = np.random.default_rng(0).exponential(size=600_000)
    series = Series(half_width=0.004)
    series.update_many(values)
    client.create("s", half_width=0.004)
    with Serve("--url", server.url) as serve:
        for number, chunk in enumerate(np.split(values, 600)):
            client.send_many("s", chunk)
            if number == 100:
                client.query("s")
            if number == 300:
                serve.kill()
    assert 0 < client.query("s").n < len(values)
    with Serve("--url", server.url):
        assert_same_report(client.query("s"), series.report())
