import typer

from streamci.errors import Timeout as TimedOut
from streamci.transport.client import Client
from streamci_cli.options import AllRows, AsJson, Name, Timeout, Url
from streamci_cli.output import NOT_PRECISE, warn
from streamci_cli.render import show_report

EXAMPLE = "wait waits --timeout 3600"


def command(
    name: Name,
    timeout: Timeout = None,
    every: AllRows = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Block until the decision is final. The exit code is 3 if the precision was not reached."""
    with Client(url) as client:
        try:
            report = client.wait(name, timeout)
        except TimedOut as error:
            report = client.query(name, timeout=client.timeout)
            if not (report.decision and report.decision.final):
                warn(str(error))
    show_report(report, as_json, every)
    if not (report.decision and report.decision.action == "stop"):
        raise typer.Exit(NOT_PRECISE)
