import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from streamci.formatting import interval_line
from streamci.report import Report
from streamci.transport.client import Client
from streamci_cli.options import AsJson
from streamci_cli.render import show_report
from streamci_cli.signals import stop_on_signals
from streamci_daemon.service import running
from streamci_daemon.settings import Settings

EXAMPLE = "demo --seed 7"

_ARRIVAL_RATE = 0.8
_TRUE_WAIT = 4
_HALF_WIDTH = 0.15
_BAR = 31


def command(
    seed: Annotated[int, typer.Option(help="Seed of the simulation.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Simulate a queue through a private server and daemon, until its mean wait is known."""
    stopping = stop_on_signals()
    with (
        tempfile.TemporaryDirectory(prefix="streamci-demo-") as home,
        running(None, Path(home), Settings(report_every=0.25)) as service,
        Client(service.url) as client,
    ):
        client.create("waits", half_width=_HALF_WIDTH)
        if not as_json:
            print(f"An M/M/1 queue whose true mean wait (|) is {_TRUE_WAIT}, to ± {_HALF_WIDTH}:\n")
        customers, step = _waits(random.Random(seed)), 500
        while not client.should_stop("waits"):
            start = time.monotonic()
            for _, wait in zip(range(step), customers, strict=False):
                client.send("waits", wait)
            report = client.query("waits")
            if not as_json:
                print(_line(report), flush=True)
            step = min(report.n // 2, 100_000)
            # Paced for the eye; unpaced, the run takes about a second.
            if stopping.wait(max(0, start + 0.25 - time.monotonic())):
                raise typer.Exit(130)
        report = client.wait("waits")
    if not as_json:
        print()
    show_report(report, as_json)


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
