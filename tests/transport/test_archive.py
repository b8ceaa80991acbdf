import threading
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress

import numpy as np
import pytest

from streamci.errors import InputError, ServerError, ServerUnavailable
from streamci.transport import restore
from streamci.transport.connection import Script
from studies.cases import assert_same_report, first_cases, over
from studies.rigs import ROOT
from studies.rigs.processes import Server, closing_client, daemon_threads, eventually, streamci
from studies.rigs.proxy import Proxy
from studies.rigs.topologies import as_user, shipped_server


@pytest.mark.broad
@over(first_cases())
def test_a_stream_moves_with_its_state_and_its_queue(case, server, client, tmp_path):
    third = case.size // 3
    client.create("s", case.kind, **case.options)
    with daemon_threads(server.url):
        client.send_many("s", **case.rows(0, third))
        client.query("s")
    client.send_many("s", **case.rows(third, 2 * third))
    client.export_stream("s", tmp_path / "file")
    with Server() as other, closing_client(other.url) as moved, daemon_threads(other.url):
        assert moved.import_stream(tmp_path / "file", "t") == "t"
        moved.send_many("t", **case.rows(2 * third, case.size))
        assert_same_report(moved.query("t"), case.expected)
        assert moved.history("t")[0] == client.history("s")[0]


@pytest.mark.long
def test_the_commands_keep_losses_and_never_overwrite_a_stream(server, client, tmp_path):
    env, file = {"STREAMCI_URL": server.url}, tmp_path / "file"
    client.create("s")
    ids = [server.redis.xadd("streamci:{s}:in", {"value": value}) for value in (1, "bad", 3)]
    server.redis.xdel("streamci:{s}:in", ids[0])
    streamci("export", "s", file, env=env)
    assert "--name" in streamci("import", file, code=2, env=env).stderr
    streamci("import", file, "--name", "t", env=env)
    with daemon_threads(server.url):
        report = client.query("t")
    assert (report.stream, report.n, report.rejected, report.lost) == ("t", 1, 1, 1)


def test_a_damaged_or_newer_file_changes_nothing(server, client, tmp_path):
    file = tmp_path / "file"
    client.create("s")
    client.export_stream("s", file)
    keys = set(server.redis.keys())
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.raises(InputError, match="not a whole streamci export"):
        client.import_stream(file, "t")
    with zipfile.ZipFile(file, "w") as zipped:
        zipped.writestr("manifest.json", '{"version": 3}')
    with pytest.raises(InputError, match="upgrade"):
        client.import_stream(file, "t")
    assert set(server.redis.keys()) == keys


def fill_queue(server, client, chunks=12):
    client.create("s")
    for number in range(chunks):
        client.send_many("s", np.full(65_536, float(number)))
        server.redis.xadd("streamci:{s}:in", {"value": number})
    return chunks * 65_537


@pytest.mark.long
def test_a_long_queue_moves_in_pages_and_flat_memory(server, client, tmp_path):
    sent = fill_queue(server, client, 120)
    with Proxy(server.port) as proxy, closing_client(proxy.url) as far:
        tracemalloc.start()
        far.export_stream("s", tmp_path / "file")
        far.import_stream(tmp_path / "file", "t")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert proxy.largest_reply < 5 << 20
    assert peak < 8 * sent / 2
    with daemon_threads(server.url):
        assert_same_report(client.query("t"), client.query("s"))
        assert client.query("t").n == sent


@pytest.mark.broad
@pytest.mark.server
@pytest.mark.parametrize("rights", ["+hkeys", ""])
def test_a_reader_exports_one_moment_of_a_busy_stream(rights, tmp_path):
    users = (ROOT / "deploy/users.acl").read_text().replace(" +hkeys", f" {rights}".rstrip())
    stopping = threading.Event()

    def produce():
        start = 0
        while not stopping.is_set():
            admin.send_many("s", value=np.arange(start, start + 2000.0))
            start += 2000
            admin.query("s")

    with (
        shipped_server(tmp_path, users=users) as server,
        daemon_threads(as_user(server.url, "daemon"), checkpoint_every=0.01),
        closing_client(as_user(server.url, "admin")) as admin,
        closing_client(as_user(server.url, "reader")) as reader,
        ThreadPoolExecutor() as pool,
    ):
        admin.create("s", "sequential")
        admin.send_many("s", value=np.arange(-400_000, 0.0))
        admin.query("s")
        producing = pool.submit(produce)
        try:
            for number in range(3):
                before = reader.query("s").n
                eventually(lambda before=before: reader.query("s").n > before)
                reader.export_stream("s", tmp_path / str(number))
        finally:
            stopping.set()
        producing.result()
        for number in range(3):
            report = admin.query(admin.import_stream(tmp_path / str(number), f"t{number}"))
            (record,) = server.redis.hvals(f"streamci:{{t{number}}}:producers")
            # Seven chunks hold the values below zero; a gap or a repeat would move the mean.
            assert (report.n, report.lost) == (400_000 + 2000 * (int(record.split()[0]) - 7), 0)
            assert report.intervals[0].estimate == pytest.approx(
                (report.n - 1) / 2 - 400_000, abs=1e-6
            )


@pytest.mark.parametrize("script", ["_BEGIN", "_ADD", "_FINISH"])
@pytest.mark.parametrize("patient", [True, False])
@pytest.mark.long
def test_a_lost_reply_leaves_an_import_whole_or_absent(script, patient, server, client, tmp_path):
    sent = fill_queue(server, client)
    client.export_stream("s", tmp_path / "file")
    client.import_stream(tmp_path / "file", "loads-the-scripts")
    with Proxy(server.port) as proxy, closing_client(proxy.url, timeout=30 * patient) as far:
        far.streams()
        proxy.cut(1, getattr(restore, script).sha.encode())
        with nullcontext() if patient else pytest.raises(ServerUnavailable):
            far.import_stream(tmp_path / "file", "t")
    is_whole = patient or script == "_FINISH"
    assert proxy.cuts == 1
    assert ("t" in [status.name for status in client.streams()]) == is_whole
    assert bool(server.redis.keys("*{t}*")) == is_whole
    with daemon_threads(server.url):
        assert client.query(client.import_stream(tmp_path / "file", "t")).n == sent
        client.send_many("t", [1.0])
    with pytest.raises(InputError, match="exists"):
        client.import_stream(tmp_path / "file", "t")


def test_what_a_killed_import_staged_expires_and_hinders_no_other(
    server, client, tmp_path, monkeypatch
):
    sent = fill_queue(server, client)
    client.export_stream("s", tmp_path / "file")
    with monkeypatch.context() as patch:
        for name in ("_FINISH", "_ABANDON"):
            patch.setattr(restore, name, Script("return redis.error_reply('killed')"))
        with pytest.raises(ServerError, match="killed"):
            client.import_stream(tmp_path / "file", "t")
    assert min(map(server.redis.ttl, server.redis.keys("*{t}*"))) > 0
    client.import_stream(tmp_path / "file", "t")
    assert set(map(server.redis.ttl, server.redis.keys("*{t}*"))) == {-1}
    with daemon_threads(server.url):
        assert client.query("t").n == sent


def test_very_wide_and_oversized_entries_keep_their_places(server, client, tmp_path):
    client.create("s")
    wide = {"value": 2, **{f"f{number}": 0 for number in range(9000)}}
    for entry in (wide, {"value": 1}, wide, {"value": "1" * (5 << 20)}, {"value": 3}):
        server.redis.xadd("streamci:{s}:in", entry)
    client.export_stream("s", tmp_path / "file")
    client.import_stream(tmp_path / "file", "t")
    with daemon_threads(server.url):
        assert_same_report(report := client.query("t"), client.query("s"))
    assert (report.n, report.rejected) == (4, 1)


@pytest.mark.parametrize("lost", ["meta", "in", "producers"])
@pytest.mark.parametrize("before", ["_ADD", "_FINISH"])
def test_an_import_that_loses_a_staged_key_fails_and_leaves_nothing(
    lost, before, server, client, tmp_path, monkeypatch
):
    client.create("s")
    client.send_many("s", [1.0])
    server.redis.rpush("streamci:{s}:rejected", *range(2000))
    client.export_stream("s", tmp_path / "file")
    run = client.connection.run

    def evicting(script, *arguments):
        if script is getattr(restore, before):
            server.redis.delete(f"streamci:{{t}}:{lost}:import")
        return run(script, *arguments)

    monkeypatch.setattr(client.connection, "run", evicting)
    with pytest.raises(ServerError, match="nothing was imported"):
        client.import_stream(tmp_path / "file", "t")
    assert not server.redis.keys("*{t}*")


@pytest.mark.long
def test_a_nearly_full_server_that_evicts_gets_all_of_an_import_or_none(server, client, tmp_path):
    fill_queue(server, client, 40)
    client.export_stream("s", tmp_path / "file")
    client.delete("s")
    server.redis.config_set("maxmemory-policy", "volatile-lru")
    lengths = []
    for megabytes in [*range(16, 34, 2), 100]:
        server.redis.config_set("maxmemory", f"{megabytes}mb")
        client.timeout = 1
        with suppress(ServerError):
            client.import_stream(tmp_path / "file")
            assert server.redis.xlen("streamci:{s}:in") == 80
        lengths.append(server.redis.xlen("streamci:{s}:in"))
        server.redis.flushall()
    assert set(lengths) == {0, 80}
    assert server.redis.info()["evicted_keys"] > 0
