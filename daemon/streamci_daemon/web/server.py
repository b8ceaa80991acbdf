"""Runs the web application beside the daemon."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from streamci.transport.client import Client
from streamci_daemon.server.service import Service
from streamci_daemon.web.app import create_app


@contextmanager
def serving(
    listener: socket.socket, service: Service, token: str | None, ingest: bool = False
) -> Iterator[str]:
    """Serve on a thread, and give the address of the page."""
    with Client(service.url, timeout=0) as client:
        config = uvicorn.Config(
            create_app(client, service.daemon, token, ingest),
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
