"""The page and the way in behind nginx, set up by deploy/nginx.conf."""

import http.client
import re
import shutil
import socket
import ssl
import subprocess
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pytest
import trustme

from streamci_daemon import settings
from studies.rigs import ROOT
from studies.rigs.processes import eventually, free_port
from studies.rigs.web import call
from tests.support.browser import chromium
from tests.support.web import web_threads

ONE = '[{"value": 1}]'
SITE = "streamci.test"


@contextmanager
def nginx(page, folder, forwarding=True):
    """Give the port at which nginx serves the page over TLS."""
    if not (program := shutil.which("nginx") or shutil.which("/usr/sbin/nginx")):
        pytest.skip("needs nginx")
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert(SITE, "127.0.0.1")
    for name in ("certificate.pem", "key.pem"):
        certificate.private_key_and_cert_chain_pem.write_to_path(folder / name)
    site = (ROOT / "deploy/nginx.conf").read_text().replace("/etc/ssl/streamci", str(folder))
    site = site.replace("443", f"127.0.0.1:{port}").replace(":8080", f":{urlsplit(page).port}")
    if not forwarding:
        site = re.sub("proxy_set_header .*", "", site)
    uses = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{use}_temp_path {folder};" for use in uses)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{{paths}\n{site}}}"
    )
    process = subprocess.Popen([program, "-e", "stderr", "-c", folder / "nginx.conf"])

    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        eventually(listens)
        yield port
    finally:
        process.terminate()
        process.wait(30)


def test_the_page_a_post_and_a_secure_cookie(server, client, tmp_path):
    client.create("s")
    with web_threads(server.url, "sesame", ingest=True) as page, nginx(page, tmp_path) as port:
        trust = ssl.create_default_context(cafile=tmp_path / "ca.pem")

        def ask(method, path, body=None, **headers):
            headers |= {"Host": f"{SITE}:{port}", "Content-Type": "application/json"}
            with closing(http.client.HTTPSConnection("127.0.0.1", port, context=trust)) as link:
                link.request(method, path, body, headers)
                return link.getresponse()

        assert ask("GET", "/").status == 401
        cookie, *attributes = ask("GET", "/?token=sesame").headers["Set-Cookie"].split("; ")
        assert {"Secure", "HttpOnly", "SameSite=lax"} <= set(attributes)
        assert "Secure" not in call(page, "GET", "/?token=sesame").headers["Set-Cookie"]
        assert ask("GET", "/page/cards", Cookie=cookie).status == 200

        path, largest = "/api/observations/s", ONE.ljust(settings.HTTP_BODY_BYTES)
        assert ask("POST", path, largest, Authorization="Bearer sesame").status == 202
        assert ask("POST", path, ONE, Cookie=cookie, Origin=f"https://{SITE}:{port}").status == 202
        for origin in ("https://other.test", f"https://{SITE}", f"http://{SITE}:{port}", "null"):
            assert ask("POST", path, ONE, Cookie=cookie, Origin=origin).status == 403
        assert client.query("s").n == 2


def test_a_proxy_s_headers_let_no_other_site_in(server, client):
    client.create("s")
    with web_threads(server.url, ingest=True) as page:

        def post(**headers):
            path = "/api/observations/s"
            return call(page, "POST", path, ONE, Content_Type="application/json", **headers).status

        # A site whose name leads to loopback is of the same origin, and may set what it likes.
        claims = {"Sec_Fetch_Site": "same-origin", "X_Forwarded_Proto": "https"}
        for named in (SITE, "localhost"):
            for origin in (f"http://{SITE}", f"https://{SITE}"):
                assert post(Host=SITE, Origin=origin, X_Forwarded_Host=named, **claims) == 403
            assert call(page, "GET", "/", Host=SITE, X_Forwarded_Host=named).status == 403
        # The same, through a proxy without TLS.
        assert post(Origin=f"http://{SITE}", X_Forwarded_Host=SITE, **claims) == 403
        for relation in ("same-site", "cross-site"):
            assert post(Origin=f"https://{SITE}", Sec_Fetch_Site=relation) == 403
        assert client.query("s").n == 0
        standard = f'for=127.0.0.1;Host="{SITE}:8443";proto=https, host=inner.test'
        assert post(Origin=f"https://{SITE}:8443", Forwarded=standard) == 202


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("forwarding", [True, False])
def test_in_a_browser(forwarding, server, client, tmp_path):
    client.create("s")
    script = """
        const [url, body, done] = arguments, headers = {"Content-Type": "application/json"};
        fetch(url, {method: "POST", body, headers})
            .then((answer) => done(answer.status));
    """
    flags = ("--ignore-certificate-errors", f"--host-resolver-rules=MAP {SITE} 127.0.0.1")
    with (
        web_threads(server.url, "sesame", ingest=True) as page,
        nginx(page, tmp_path, forwarding) as port,
        chromium(*flags, "--no-proxy-server") as browser,
    ):
        site = f"https://{SITE}:{port}"
        browser.get(f"{site}/?token=sesame")
        assert browser.get_cookie("streamci")["secure"] == forwarding
        assert browser.execute_async_script(script, f"{site}/api/observations/s", ONE) == 202
        eventually(lambda: "n = 1" in browser.find_element("id", "view").text)
        assert client.query("s").n == 1
