import shutil
import signal

import numpy as np
import pytest

from streamci import Client, Series
from streamci.errors import ServerUnavailable, StreamFailed
from streamci.transport.connection import Connection
from streamci.transport.keys import request_channel
from streamci.transport.wire import encode_chunks
from streamci_daemon.state import lease
from streamci_daemon.state.checkpoint import Checkpoints, Progress, Rewound
from studies.cases import assert_same_report, first_cases, over
from studies.rigs.faults import live_report, run_with_faults
from studies.rigs.processes import Serve, daemon_threads, eventually
from studies.rigs.proxy import Proxy

INPUT, META, STATE = (f"streamci:{{s}}:{part}" for part in ("in", "meta", "state"))


def normal(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def claim(server, daemon):
    return lease.claim(Connection(server.url), daemon, "s", server.redis.hget(META, "lease"))


@pytest.mark.long
@pytest.mark.server
def test_every_kind_comes_through_every_fault():
    assert run_with_faults(seed=0, rounds=1)["kill_server"] == 1


def test_a_chunk_whose_reply_was_cut_is_stored_once(server):
    with Proxy(server.port) as proxy, Client(proxy.url) as client:
        client.send_many("s", [1.0])
        proxy.cut(3, after=b"SCI")
        client.send_many("s", [2.0])
    assert proxy.cuts == 3
    assert server.redis.xlen(INPUT) == 2


def test_a_checkpoint_whose_reply_was_cut_counts_once(server, client):
    client.create("s")
    with Proxy(server.port) as proxy, daemon_threads(proxy.url):
        client.query("s")
        proxy.cut(2, after=b'"entries": 1')
        for total in (1, 2, 3):
            client.send_many("s", [1.0])
            report = live_report(client, "s")
            assert (report.n, report.lost) == (total, 0)
    assert proxy.cuts == 2


def test_a_deposed_daemon_cannot_write(server, client):
    client.create("s")
    old = claim(server, "old")
    store = Checkpoints(old)
    store.save(Progress("0-0"), None)
    position = server.redis.xadd(INPUT, {"value": 1}).decode()
    claim(server, "new")
    before = [server.redis.dump(key) for key in (INPUT, META, STATE)]
    store.accumulator.update(1.0)
    with pytest.raises(lease.Fenced):
        store.save(Progress(position, entries=1), None)
    old.mark_failed("no")
    old.release()
    assert [server.redis.dump(key) for key in (INPUT, META, STATE)] == before


def test_what_was_read_before_a_server_restart_is_not_trusted(server, client):
    client.create("s")
    store = Checkpoints(claim(server, "only"))
    server.kill()
    server.start()
    with pytest.raises(Rewound):
        store.save(Progress("0-0"), None)


@pytest.mark.long
def test_a_paused_daemon_is_replaced_and_changes_nothing_when_it_resumes(server, client):
    values, series = normal(30_000), Series()
    series.update_many(values)
    client.create("s")
    with Serve("--url", server.url, "--lease", 1, "--report-every", 100) as first:
        # On a busy machine so short a lease can lapse, and then a query finds no daemon.
        live_report(client, "s")
        client.send_many("s", values[:10_000])
        first.process.send_signal(signal.SIGSTOP)
        try:
            with daemon_threads(server.url) as second:
                client.send_many("s", values[10_000:20_000])
                assert client.query("s").n == 20_000
                assert client.status("s").owner == second.id
                first.process.send_signal(signal.SIGCONT)
                client.send_many("s", values[20_000:])
                assert_same_report(client.query("s"), series.report())
        finally:
            first.process.send_signal(signal.SIGCONT)
        assert_same_report(live_report(client, "s"), series.report())


def test_acknowledged_chunks_that_the_server_forgot_are_reported(server, client):
    client.create("s")
    client.send_many("s", [1.0])
    shutil.copytree(server.folder / "appendonlydir", server.folder / "earlier")
    client.send_many("s", [2.0])
    server.kill()
    shutil.rmtree(server.folder / "appendonlydir")
    (server.folder / "earlier").rename(server.folder / "appendonlydir")
    server.start()
    client.send_many("s", [3.0])
    with daemon_threads(server.url):
        report = client.query("s")
    assert (report.n, report.lost) == (2, 1)


def fill(server, client):
    server.redis.config_set("maxmemory", server.redis.info()["used_memory"] + (4 << 20))
    client.timeout, sent = 0.05, 0
    with pytest.raises(ServerUnavailable, match="out of memory"):
        for _ in range(1000):
            sent += 20_000
            client.send_many("s", normal(20_000))
    client.timeout = 30
    return sent


def test_a_full_server_refuses_producers_and_the_daemon_drains_it(server, client):
    client.create("s")
    sent = fill(server, client)
    with daemon_threads(server.url):
        report = client.query("s")
    assert (report.n, report.lost) == (sent, 0)


def test_a_server_that_refuses_writes_shows_no_unsaved_decision(server, client, daemon):
    client.create("s", half_width=0.5)
    client.query("s")
    [(_, chunk)] = encode_chunks(5000, {"value": normal(5000)})
    with server.redis.pipeline() as together:
        together.xadd(INPUT, {"chunk": chunk}).config_set("min-replicas-to-write", 1).execute()
    client.timeout = 0.05
    with pytest.raises(ServerUnavailable, match="cannot checkpoint"):
        client.query("s")
    assert not client.should_stop("s")
    with pytest.raises(ServerUnavailable, match="NOREPLICAS"):
        client.send_many("s", [1.0])
    server.redis.config_set("min-replicas-to-write", 0)
    client.timeout = 30
    assert client.wait("s").decision.action == "stop"
    assert live_report(client, "s").n == 5001


def test_a_producer_waits_for_the_backlog_and_times_out(server, client):
    client.create("s")
    client.max_backlog, client.timeout = 100_000, 0.1
    with pytest.raises(TimeoutError, match="backlog"):
        for _ in range(5):
            client.send_many("s", normal(10_000))
    assert server.redis.xlen(INPUT) == 2
    client.timeout = 30
    with daemon_threads(server.url):
        for _ in range(5):
            client.send_many("s", normal(10_000))
        assert client.query("s").n == 80_000


@pytest.mark.parametrize(
    ("harm", "left", "lost", "note"),
    [
        (lambda redis, ids: redis.xtrim(INPUT, maxlen=2, approximate=False), 2, 3, "3 queue"),
        (lambda redis, ids: redis.xdel(INPUT, ids[2]), 4, 1, "1 queue"),
        (lambda redis, ids: redis.xtrim(INPUT, maxlen=0, approximate=False), 0, 5, "5 queue"),
        (lambda redis, ids: redis.delete(INPUT), 0, 0, "deleted the input key"),
    ],
)
def test_input_removed_by_someone_else_is_shown(server, client, harm, left, lost, note):
    client.create("s")
    with daemon_threads(server.url):
        client.send_many("s", [1.0])
        client.query("s")
    harm(server.redis, [server.redis.xadd(INPUT, {"value": 1}) for _ in range(5)])
    for more in (0, 1):
        with daemon_threads(server.url):
            report = client.query("s")
        assert (report.n, report.lost) == (1 + left + more, lost)
        assert note in report.notes[-1]
        server.redis.xadd(INPUT, {"value": 1})


def test_a_replaced_input_key_is_read_from_its_start(server, client, daemon):
    client.create("s")
    client.send_many("s", [1.0])
    client.query("s")
    with server.redis.pipeline() as together:
        together.delete(INPUT).xadd(INPUT, {"value": 1}, id="1-1").execute()
    assert client.query("s").n == 2


def flip_a_byte(redis):
    key, page = max(redis.hgetall(STATE).items(), key=lambda item: len(item[1]))
    redis.hset(STATE, key, page[:-1] + bytes([page[-1] ^ 1]))


@pytest.mark.broad
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (flip_a_byte, "checksum"),
        (lambda redis: redis.delete(STATE), "head is missing"),
        (lambda redis: redis.hset(STATE, "head", "2 anything"), "later streamci"),
        (lambda redis: redis.hset(META, "spec", "{"), "damaged"),
        (lambda redis: redis.xadd(INPUT, {"chunk": b"SCI\x63\0\0\0\0"}), "later streamci"),
    ],
)
def test_a_stream_that_cannot_go_on_is_set_aside_untouched(server, client, harm, message):
    with daemon_threads(server.url):
        for name in ("s", "other"):
            client.create(name)
            client.send_many(name, normal(100))
            client.query(name)
    client.send_many("s", normal(100))
    harm(server.redis)
    before = server.redis.xrange(INPUT), server.redis.hgetall(STATE)
    with daemon_threads(server.url):
        with pytest.raises(StreamFailed, match=message):
            client.query("s")
        client.send_many("other", [1.0])
        assert client.query("other").n == 101
    assert (server.redis.xrange(INPUT), server.redis.hgetall(STATE)) == before


def test_a_damaged_report_is_listed_and_then_replaced(server, client, daemon):
    client.create("s")
    client.send_many("s", normal(100))
    client.query("s")
    server.redis.hset(META, "report", '{"n": 100}')
    assert [status.name for status in client.streams()] == ["s"]
    assert client.query("s").n == 100


def test_a_stream_deleted_while_it_loads_is_not_taken_for_damaged(server, client, monkeypatch):
    with daemon_threads(server.url):
        client.create("s")
        client.send_many("s", normal(100))
        client.query("s")
    held = claim(server, "loader")
    read_pages = Checkpoints._read_pages

    def delete_first(checkpoints, names):
        client.delete("s")
        return read_pages(checkpoints, names)

    monkeypatch.setattr(Checkpoints, "_read_pages", delete_first)
    with pytest.raises(lease.Fenced):
        Checkpoints(held)


def test_malformed_requests_leave_the_daemon_answering(server, client, daemon):
    client.create("s")
    request = '{"stream": "s", "client": "c", "ticket": "t", "level": %s}'
    for message in ("", "[]", *(request % level for level in ("2", "NaN", '"x"', "9" * 400))):
        server.redis.publish(request_channel(client.daemons()[0]), message)
    assert client.query("s", level=0.5, timeout=10).n == 0


def test_an_input_key_of_another_type_spoils_only_its_stream(server, client, daemon):
    for name in ("s", "other"):
        client.create(name)
        client.query(name)
    server.redis.set(INPUT, "text")
    eventually(lambda: client.status("s").error)
    client.send_many("other", [1.0])
    eventually(lambda: client.status("other").report.n == 1)


@pytest.mark.broad
@over(first_cases())
def test_a_stream_created_again_starts_clean(case, client, daemon):
    client.create("s")
    client.send_many("s", [1.0, "bad"])
    client.query("s")
    client.send_many("s", [2.0])
    client.delete("s")
    client.create("s", case.kind, **case.options)
    client.send_many("s", **case.columns)
    assert_same_report(client.query("s"), case.expected)
    assert not client.rejections("s")


def test_an_oversized_entry_is_rejected_alone(server, client, daemon):
    client.create("s")
    for value in (1, "1" * (5 << 20), 2):
        server.redis.xadd(INPUT, {"value": value})
    report = client.query("s")
    assert (report.n, report.rejected) == (2, 1)
    assert "limited to" in client.rejections("s")[0].reason
