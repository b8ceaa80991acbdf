import re
import shutil
import time

import numpy as np
import pytest
import redis
import trustme

from streamci import Client
from streamci.errors import InputError, ServerError
from streamci.transport.catalog import queues_without_spec
from streamci.transport.connection import Connection
from streamci_daemon.server.checks import server_warnings
from studies.rigs import ROOT
from studies.rigs.processes import Serve, Server, daemon_threads, free_port, streamci
from studies.rigs.topologies import as_user, cluster, command, shipped_server
from studies.rigs.web import call, page_of

pytestmark = pytest.mark.server

PASSWORD = "s3cr@t/word"
QUOTED = "s3cr%40t%2Fword"


@pytest.fixture
def guarded(tmp_path):
    """A server with the shipped configuration and users, and each user's URL."""
    with shipped_server(tmp_path, password=PASSWORD) as server:
        yield lambda user, password=QUOTED: as_user(server.url, user, password)


@pytest.mark.long
def test_each_shipped_user_can_do_its_job_and_no_more(guarded, tmp_path):
    with (
        Serve("--url", guarded("daemon"), "--http", 0, "--ingest") as serve,
        Client(guarded("admin")) as admin,
        Client(guarded("producer")) as producer,
        Client(guarded("reader")) as reader,
    ):
        admin.create("s", half_width=0.5)
        producer.send_many("s", [*np.random.default_rng(0).normal(size=5000), "bad"])
        assert reader.wait("s").decision.action == "stop"
        assert reader.query("s", level=0.9).n == 5000
        assert reader.rejections("s") and reader.history("s") and reader.streams()
        assert producer.status("s").spec["kind"] == "series"
        assert Client(guarded("producer")).should_stop("s")
        reader.export_stream("s", tmp_path / "file")
        admin.import_stream(tmp_path / "file", "copy")
        posted = call(
            page_of(serve), "POST", "/api/observations/copy", "value\n1", Content_Type="text/csv"
        )
        assert posted.status == 202
        admin.delete("copy")
        for forbidden in (
            lambda: Client(guarded("reader")).create("t"),
            lambda: Client(guarded("reader")).delete("s"),
            lambda: Client(guarded("producer")).delete("s"),
        ):
            with pytest.raises(ServerError, match="ACL"):
                forbidden()
        assert serve.stop() == 0
        assert "WARNING" not in serve.log
        assert "ERROR" not in serve.log
        assert "s3cr" not in serve.log


@pytest.mark.long
def test_a_wrong_password_is_named_and_never_shown(guarded):
    for words in (["serve"], ["query", "s"]):
        error = streamci(*words, "--url", guarded("daemon", "hunter2"), code=1).stderr
        assert "refused the login" in error
        assert "hunter2" not in error
    assert "hunter2" not in streamci("list", "--help", env={"STREAMCI_URL": "hunter2"}).stdout


def certificates(folder):
    """Return a server's options for TLS, and the query of a URL that trusts it."""
    authority, ca, cert = trustme.CA(), folder / "ca.pem", folder / "cert.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(cert)
    options = ("--tls-cert-file", cert, "--tls-key-file", cert, "--tls-ca-cert-file", ca)
    return options, f"ssl_certfile={cert}&ssl_ca_certs={ca}"


def test_tls_with_a_client_certificate(tmp_path):
    (options, query), port = certificates(tmp_path), free_port()
    url = f"rediss://127.0.0.1:{port}?{query}"
    with Server("--tls-port", port, *options, binary=tls_binary()):
        with daemon_threads(url), Client(url) as client:
            client.create("s")
            client.send_many("s", [1.0, 2.0])
            assert client.query("s").n == 2
        with pytest.raises(ServerError, match="CERTIFICATE_VERIFY_FAILED"):
            Client(url.partition("&")[0]).streams()


def tls_binary():
    # The embedded server is built without TLS.
    return shutil.which("redis-server") or pytest.skip("needs a redis-server with TLS on PATH")


def test_a_server_that_may_lose_data_is_warned_about(server):
    assert not server_warnings(Connection(server.url))
    server.redis.config_set("appendonly", "no", "maxmemory-policy", "allkeys-lru")
    with Serve("--url", server.url) as serve:
        assert "appendonly yes" in serve.log
        assert "allkeys-lru" in serve.log


def test_a_default_user_who_could_not_replay_the_log_is_warned_about(tmp_path):
    users = (ROOT / "deploy/users.acl").read_text().replace("off ~* &* +@all", "off")
    with shipped_server(tmp_path, users=users) as server:
        daemon = Connection(as_user(server.url, "daemon"))
        assert "user default off ~* &* +@all" in server_warnings(daemon)[0]
        server.redis.execute_command("ACL", "SETUSER", "daemon", "-acl|dryrun")
        assert not server_warnings(daemon)


def test_the_password_may_stand_apart_from_the_url(monkeypatch):
    monkeypatch.setenv("STREAMCI_PASSWORD", PASSWORD)
    with Server("--requirepass", PASSWORD) as server:
        assert Client(server.url).streams() == []
        with pytest.raises(ServerError, match="refused the login"):
            Client(as_user(server.url, "", "other")).streams()


@pytest.mark.parametrize("scheme", ["redis", "valkey"])
def test_a_url_made_for_another_program_serves(scheme, server, daemon):
    query = "?decode_responses=True&encoding=utf-16&protocol=3&retry_on_timeout=True"
    with Client(server.url.replace("redis", scheme) + query) as client:
        client.create("s")
        client.send_many("s", [1.0, 2.0])
        assert client.query("s").n == 2


@pytest.mark.parametrize("url", ["valkey://{}", "valkey+sentinel://{}/main"])
def test_an_unknown_option_in_a_url_is_named(url, server):
    with pytest.raises(InputError, match="colour"):
        Client(url.format(f"127.0.0.1:{server.port}") + "?colour=red").streams()


@pytest.mark.long
def test_the_embedded_server_can_sync_every_write():
    with Serve("--fsync", "always"), Connection().use() as embedded:
        assert embedded.config_get("appendfsync") == {"appendfsync": "always"}


@pytest.mark.long
def test_the_shipped_users_on_a_cluster_with_the_documented_additions():
    text = (ROOT / "deploy/README.md").read_text()
    additions = re.search(r"On a cluster add `(.*?)`", text)[1].split()
    users = (ROOT / "deploy/users.acl").read_text().replace("CHANGE-ME", "word").splitlines()
    with cluster() as (url, nodes):
        for node in nodes:
            for line in reversed(users):
                command(node, "ACL", "SETUSER", *line.split()[1:], *additions)
        daemon, admin, producer, reader = (
            url.replace("//", f"//{user}:word@")
            for user in ("daemon", "admin", "producer", "reader")
        )
        with daemon_threads(daemon), Client(producer) as sender:
            Client(admin).create("s")
            sender.send_many("s", [1.0, 2.0])
            assert Client(reader).query("s", level=0.9).n == 2
            for name in "abc":
                sender.send_many(name, [1.0])
            assert queues_without_spec(Connection(reader)) == {"a": 1, "b": 1, "c": 1}
            for node in nodes:
                command(node, "ACL", "SETUSER", "reader", "-scan")
            assert queues_without_spec(Connection(reader)) == {}


def test_sentinel_over_tls_with_its_own_password(tmp_path):
    options, query = certificates(tmp_path)
    ports = free_port(), free_port()
    config = (
        f"sentinel monitor main 127.0.0.1 {ports[0]} 1\nsentinel auth-pass main one\n"
        "requirepass two\ntls-replication yes\n"
    )
    url = f"rediss+sentinel://:one@127.0.0.1:{ports[1]}/main/3?sentinel_password=two&{query}"
    with (
        Server("--tls-port", ports[0], "--requirepass", "one", *options, binary=tls_binary()),
        Server("--sentinel", "--tls-port", ports[1], *options, config=config, binary=tls_binary()),
        daemon_threads(url),
        Client(url) as client,
    ):
        client.create("s")
        assert client.query("s").n == 0


def test_tls_session_tickets_are_not_taken_for_a_reply(tmp_path, monkeypatch):
    can_read = redis.SSLConnection.can_read
    # Long enough for the tickets to arrive, as on a busy machine.
    monkeypatch.setattr(
        redis.SSLConnection, "can_read", lambda *given: time.sleep(0.05) or can_read(*given)
    )
    (options, query), port = certificates(tmp_path), free_port()
    with Server("--tls-port", port, *options, binary=tls_binary()):
        assert Client(f"rediss://127.0.0.1:{port}?{query}").streams() == []
