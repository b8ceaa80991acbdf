import logging
from typing import Annotated

import typer

from streamci.formatting import printable
from streamci.transport.home import home_folder
from streamci_cli.options import Url
from streamci_daemon.service import running, stop_on_signals
from streamci_daemon.settings import Settings

EXAMPLE = "serve --url redis://localhost:6379"


def command(
    url: Url = None,
    report_every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, help="The cadence of the output stream.")
    ] = Settings.report_every,
) -> None:
    """Run the daemon, and the embedded server unless a URL is given."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log = logging.getLogger("streamci")
    log.setLevel(logging.INFO)
    stopping = stop_on_signals()
    with running(url, home_folder(), Settings(report_every=report_every)) as service:
        log.info(
            "daemon %s serving %s", service.daemon.id, printable(service.connection.address.shown)
        )
        service.supervise(stopping)
    log.info("stopped")
