import typer

from streamci.errors import Timeout as TimedOut
from streamci.results.report import UNDECIDED
from streamci.transport.client import Client
from streamci_cli.display import Display, takes_display
from streamci_cli.options import Name, Timeout, Url
from streamci_cli.output import warn

EXAMPLE = "wait waits --timeout 3600"


@takes_display
def command(
    name: Name,
    display: Display,
    timeout: Timeout = None,
    url: Url = None,
) -> None:
    """Block until the decision is final. Exit with 3 if it stays open, and 4 if a claim fails."""
    with Client(url) as client:
        try:
            report = client.wait(name, timeout)
        except TimedOut as error:
            report = client.query(name, timeout=client.timeout)
            if not (report.decision and report.decision.final):
                warn(str(error))
    display.show(report)
    raise typer.Exit(report.exit_code if report.decision else UNDECIDED)
