import random
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from streamci.results.formatting import interval_line
from streamci.results.report import UNDECIDED, Report
from streamci.transport.client import Client
from streamci_cli.display import Display
from streamci_cli.options import AsJson, Http
from streamci_cli.output import warn
from streamci_cli.signals import stop_on_signals
from streamci_daemon.server.service import running
from streamci_daemon.settings import Settings
from streamci_daemon.web.address import listen

EXAMPLE = """\
# Watch the confidence interval narrow until the run stops
demo
# The same, with live charts in your web browser
demo --open"""

_ARRIVAL_RATE = 0.8
_TRUE_WAIT = 4
_HALF_WIDTH = 0.15
_BAR = 31
_OPENING = f"""\
Customers queue for one server, until their mean wait is known to within ±{_HALF_WIDTH}.
The bar (===) is the confidence interval after n customers. The true mean (|) is {_TRUE_WAIT}.
"""


def command(
    seed: Annotated[
        int, typer.Option(metavar="N", help="Another seed, such as `1`, gives other customers.")
    ] = 0,
    http: Http = None,
    browse: Annotated[
        bool, typer.Option("--open", help="Also show the run in your web browser, with charts.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """See streamci at work: simulate a queue of customers until their mean wait is known.

    It needs no files and no server, and leaves nothing behind.
    """
    stopping = stop_on_signals()
    with ExitStack() as stack:
        listener = stack.enter_context(listen(http or "0", None)) if http or browse else None
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamci-demo-")))
        service = stack.enter_context(running(None, home, Settings(report_every=0.25)))
        client = stack.enter_context(Client(service.url))
        client.create("waits", half_width=_HALF_WIDTH)
        if listener:
            from streamci_daemon.web.server import serving

            warn(
                f"the page is at {(page := stack.enter_context(serving(listener, service, None)))}"
            )
            if browse:
                threading.Thread(target=webbrowser.open, args=[page], daemon=True).start()
        if not as_json:
            print(_OPENING)
        # Paced for the eye; unpaced, the run takes about a second.
        for report in _simulate(client, seed):
            if not as_json:
                print(_line(report), flush=True)
            if stopping.wait(1 if listener else 0.2):
                raise typer.Exit(UNDECIDED)
        if not as_json:
            print()
        Display(as_json).show(client.wait("waits"))
        if listener:
            sys.stdout.flush()
            warn("the page stays up until Ctrl-C")
            service.supervise(stopping)


def _simulate(client: Client, seed: int) -> Iterator[Report]:
    customers, step = _waits(random.Random(seed)), 500
    while True:
        for wait in islice(customers, step):
            client.send("waits", wait)
        yield (report := client.query("waits"))
        if report.decision and report.decision.final:
            return
        step = min(report.n // 2, 100_000)


def _waits(generator: random.Random) -> Iterator[float]:
    """Yield the waits of successive customers, by Lindley's recursion."""
    wait = 0.0
    while True:
        yield wait
        wait = max(0.0, wait + generator.expovariate(1) - generator.expovariate(_ARRIVAL_RATE))


def _line(report: Report) -> str:
    interval = report.intervals[0]
    cells = [" "] * _BAR
    if interval.low is not None and interval.high is not None:
        first, last = (
            min(_BAR - 1, max(0, round(_BAR // 2 + 8 * (bound - _TRUE_WAIT))))
            for bound in (interval.low, interval.high)
        )
        cells[first : last + 1] = "=" * (last + 1 - first)
    cells[_BAR // 2] = "|"
    return f"n = {report.n:>9,} {''.join(cells)} {interval_line(interval)}"
