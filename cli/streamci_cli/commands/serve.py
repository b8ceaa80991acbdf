import logging
from typing import Annotated

import typer

from streamci.errors import InputError
from streamci.formatting import printable
from streamci.transport.home import home_folder
from streamci_cli.options import Url
from streamci_cli.signals import stop_on_signals
from streamci_daemon.embedded import Fsync
from streamci_daemon.service import running
from streamci_daemon.settings import Settings

EXAMPLE = "serve --url redis://localhost:6379"


def command(
    url: Url = None,
    report_every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, help="The cadence of the output stream.")
    ] = Settings.report_every,
    lease: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0.5, help="How long a silent daemon keeps its streams."
        ),
    ] = Settings.lease_seconds,
    fsync: Annotated[
        Fsync | None,
        typer.Option(help="When the embedded server writes to disk. Default: `everysec`."),
    ] = None,
) -> None:
    """Run the daemon, and the embedded server unless a URL is given."""
    if url and fsync:
        raise InputError("--fsync is for the embedded server; set `appendfsync` on your own")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log = logging.getLogger("streamci")
    log.setLevel(logging.INFO)
    stopping = stop_on_signals()
    settings = Settings(report_every=report_every, lease_seconds=lease)
    with running(url, home_folder(), settings, fsync or "everysec") as service:
        log.info(
            "daemon %s serving %s", service.daemon.id, printable(service.connection.address.shown)
        )
        service.supervise(stopping)
    log.info("stopped")
