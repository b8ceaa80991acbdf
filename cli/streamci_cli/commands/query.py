from typing import Annotated

import typer

from streamci.transport.client import Client
from streamci.transport.queries import no_daemon
from streamci_cli.display import Display, takes_display
from streamci_cli.options import Name, Timeout, Url

EXAMPLE = "query waits --level 0.99"


@takes_display
def command(
    name: Name,
    display: Display,
    level: Annotated[float | None, typer.Option(help="Recompute at this level.")] = None,
    timeout: Timeout = None,
    url: Url = None,
) -> None:
    """Show the report, covering everything acknowledged before the call."""
    with Client(url, timeout=1) as client:
        report = client.query(name, level, timeout)
    display.show(report)
    if report.stale:
        raise no_daemon(name)
