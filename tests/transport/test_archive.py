import zipfile

import pytest

from streamci import InputError
from tests.support.cases import assert_same_report, first_cases, over
from tests.support.processes import Server, closing_client, daemon_threads, streamci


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
        zipped.writestr("manifest.json", '{"version": 2}')
    with pytest.raises(InputError, match="upgrade"):
        client.import_stream(file, "t")
    assert set(server.redis.keys()) == keys
