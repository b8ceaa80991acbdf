from typing import Annotated

import typer

from streamci.transport.client import Client
from streamci.transport.queries import no_daemon
from streamci_cli.options import AllRows, AsJson, Name, Timeout, Url
from streamci_cli.render import show_report

EXAMPLE = "query waits --level 0.99"


def command(
    name: Name,
    level: Annotated[float | None, typer.Option(help="Recompute at this level.")] = None,
    timeout: Timeout = None,
    every: AllRows = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show the report, covering everything acknowledged before the call."""
    with Client(url, timeout=1) as client:
        report = client.query(name, level, timeout)
    show_report(report, as_json, every)
    if report.stale:
        raise no_daemon(name)
