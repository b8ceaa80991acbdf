from typing import Any

from streamci.transport.client import Client
from streamci.views.overview import overviews
from streamci_cli.options import AsJson, Url
from streamci_cli.output import print_json, warn
from streamci_cli.render import console, table

EXAMPLE = "list --json"


def command(url: Url = None, as_json: AsJson = False) -> None:
    """List the streams, as of their last reports."""
    with Client(url, timeout=1) as client:
        items = overviews(client)
        served = items[0].served if items else bool(client.daemons())
    rows = [item.summary() for item in items]
    if as_json:
        print_json(rows)
    elif not rows:
        print("no streams; declare one with `streamci create NAME`")
    else:
        headers = ("stream", "kind", "n", "rejected", "backlog", "decision", "state")
        cells = [[_cell(row[header]) for header in headers] for row in rows]
        console().print(table(headers, cells, headers[2:5]))
    if not served:
        warn("no daemon is running; start one with `streamci serve`")


def _cell(value: Any) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
