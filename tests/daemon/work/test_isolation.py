import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from unittest.mock import Mock

import pytest

from streamci import Series
from streamci.kinds.markov import analysis
from streamci_daemon.state import lease
from studies.rigs.processes import daemon_threads, eventually


@pytest.mark.long
def test_a_report_that_outlasts_the_lease_holds_up_nothing_else(server, client, monkeypatch):
    entered, released, report = threading.Event(), threading.Event(), Series.report

    def held_report(self, level=None):
        if level == 0.5:
            entered.set()
            assert released.wait(60)
        return report(self, level)

    def lease_end():
        return server.redis.zscore("streamci:daemons", daemon.id)

    monkeypatch.setattr(Series, "report", held_report)
    with daemon_threads(server.url, lease_seconds=1.5) as daemon, ThreadPoolExecutor() as pool:
        client.create("slow")
        client.create("quick")
        slow = pool.submit(client.query, "slow", 0.5)
        try:
            assert entered.wait(30)
            start = lease_end()
            client.send_many("quick", [1.0])
            assert client.query("quick").n == 1
            eventually(lambda: lease_end() > start + 1.5)
        finally:
            released.set()
        assert slow.result().intervals[0].level == 0.5
    assert server.redis.hget("streamci:{slow}:meta", "fence") == b"1"


def test_a_slow_bootstrap_holds_up_no_stream_of_its_own_kind(client, daemon, monkeypatch):
    entered, released, replicate = threading.Event(), threading.Event(), analysis.Replicates

    def held_replicate(chain, *rest):
        if chain.spec.seed == 1 and not released.is_set():
            entered.set()
            assert released.wait(60)
        return replicate(chain, *rest)

    monkeypatch.setattr(analysis, "Replicates", held_replicate)
    try:
        for name, seed in (("slow", 1), ("quick", 0)):
            client.create(name, "markov", discount=0.5, seed=seed)
            client.send_many(name, state=0, action=0, next_state=0, reward=[1.0, 2.0])
            assert entered.wait(30)
        assert client.query("quick", timeout=20).n == 2
    finally:
        released.set()


def test_a_daemon_that_joins_during_a_review_keeps_what_it_claims(server, client, monkeypatch):
    client.create("s")
    reads, read_tokens = [], lease.read_tokens

    def read_after_a_claim(connection, names):
        if not reads:
            lease.renew(connection, "newcomer", 60, True)
            lease.claim(connection, "newcomer", "s", None)
        reads.append(names)
        return read_tokens(connection, names)

    monkeypatch.setattr(lease, "read_tokens", read_after_a_claim)
    monkeypatch.setattr(lease, "claim", claim := Mock(wraps=lease.claim))
    with daemon_threads(server.url):
        eventually(lambda: len(reads) > 1)
    assert [call.args[1] for call in claim.call_args_list] == ["newcomer"]


def test_daemons_share_the_streams_evenly_as_they_come_and_go(server, client):
    def shares():
        owners = [status.owner for status in client.streams()]
        return sorted(owners.count(daemon) for daemon in client.daemons())

    for number in range(10):
        client.create(f"s{number}")
        client.send_many(f"s{number}", [1.0, 2.0])
    with daemon_threads(server.url), ExitStack() as others:
        eventually(lambda: shares() == [10])
        for _ in range(2):
            others.enter_context(daemon_threads(server.url))
        eventually(lambda: shares() == [3, 3, 4])
        others.close()
        eventually(lambda: shares() == [10])
        assert [client.query(f"s{number}").n for number in range(10)] == [2] * 10
