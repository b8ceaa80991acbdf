"""Where the page listens. This needs none of the web packages, which are slow to import."""

import ipaddress
import socket

from streamci.errors import InputError, StreamciError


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
