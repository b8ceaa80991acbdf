from typing import Annotated

import typer

from streamci.transport.client import Client
from streamci.transport.queries import no_daemon
from streamci_cli.display import Display, takes_display
from streamci_cli.options import Name, Timeout, Url

EXAMPLE = """\
query waits
# The same data at a higher confidence level
query waits --level 0.99
# For a script to read
query waits --json"""


@takes_display
def command(
    name: Name,
    display: Display,
    level: Annotated[
        float | None,
        typer.Option(
            help="Show the intervals at this confidence level, such as `0.99`. The stream keeps"
            " its own level.",
            metavar="X",
        ),
    ] = None,
    timeout: Timeout = None,
    url: Url = None,
) -> None:
    """Show a stream's confidence intervals, and whether it can stop.

    The report covers every observation that the server had accepted when you asked. If no daemon is
    running, it shows the last stored report and exits with 1.
    """
    with Client(url, timeout=1) as client:
        report = client.query(name, level, timeout)
    display.show(report)
    if report.stale:
        raise no_daemon(name)
