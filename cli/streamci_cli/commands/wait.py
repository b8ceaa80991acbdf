import time
from contextlib import suppress
from typing import Annotated

import typer

from streamci.errors import Timeout as TimedOut
from streamci.results.report import UNDECIDED, Report
from streamci.transport.client import Client
from streamci_cli.display import Display, takes_display
from streamci_cli.options import Timeout, Url
from streamci_cli.output import warn

EXAMPLE = """\
# Wait for up to an hour
wait waits --timeout 3600
# Wait for two streams, and print a comment for a pull request
wait latency errors --timeout 600 --markdown"""


@takes_display
def command(
    names: Annotated[
        list[str],
        typer.Argument(metavar="NAME...", help="The streams to wait for.", show_default=False),
    ],
    display: Display,
    timeout: Timeout = None,
    url: Url = None,
) -> None:
    """Wait until streams have stopped, and then show their reports.

    The exit code is 0 if every target is met and every claim has passed, and 4 if a claim has
    failed. It is 3 if a stream is still undecided at the timeout, has reached `--max-n`, or has a
    pass that later data put in doubt.
    """
    start = time.monotonic()
    with Client(url) as client:
        _check_later_ones(client, names)
        reports = [_awaited(client, name, timeout, start) for name in names]
    display.show(*reports)
    raise typer.Exit(max(report.exit_code if report.decision else UNDECIDED for report in reports))


def _check_later_ones(client: Client, names: list[str]) -> None:
    """Refuse a mistyped name, or a stream with nothing to decide, before the first long wait."""
    for status in [client.status(name) for name in names[1:]]:
        if not (status.report and status.report.decision):
            with suppress(TimedOut):
                client.wait(status.name, 0)


def _awaited(client: Client, name: str, timeout: float | None, start: float) -> Report:
    with suppress(TimedOut):
        return client.wait(name, timeout and max(0, start + timeout - time.monotonic()))
    report = client.query(name, timeout=client.timeout)
    if not (report.decision and report.decision.final):
        warn(f"{name} has no final decision after {timeout:g} s")
    return report
