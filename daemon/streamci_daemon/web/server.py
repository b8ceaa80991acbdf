"""Runs the web application beside the daemon. Its packages are imported only if it is wanted."""

import ipaddress
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from streamci.errors import InputError, StreamciError
from streamci.transport.client import Client
from streamci_daemon.service import Service


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(address: str, token: str | None) -> socket.socket:
    """Open the socket for ``PORT`` or ``HOST:PORT``."""
    host, _, port = address.rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--http takes PORT or HOST:PORT, such as 8080, and not {address}")
    if not token and not is_loopback(host):
        raise InputError(
            f"{host} can be reached from other machines, so it needs a token; set"
            " STREAMCI_HTTP_TOKEN, or give only a port"
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, int(port)), family=family)
    except OSError as error:
        raise StreamciError(f"cannot listen on {address}: {error}; choose another --http") from None


@contextmanager
def serving(listener: socket.socket, service: Service, token: str | None) -> Iterator[str]:
    """Serve on a thread, and give the address of the page."""
    import uvicorn

    from streamci_daemon.web.app import create_app

    with Client(service.url, timeout=0) as client:
        config = uvicorn.Config(
            create_app(client, service.daemon, token),
            log_config=None,
            log_level="error",
            # The log would show the token of the first request.
            access_log=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        host, port = listener.getsockname()[:2]
        thread = threading.Thread(target=server.run, args=[[listener]], name="http", daemon=True)
        thread.start()
        try:
            yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        finally:
            server.should_exit = True
            thread.join(5)
