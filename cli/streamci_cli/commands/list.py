from typing import Any

from streamci.transport.catalog import StreamStatus
from streamci.transport.client import Client
from streamci_cli.options import AsJson, Url
from streamci_cli.output import print_json, warn
from streamci_cli.render import console, table

EXAMPLE = "list --json"


def command(url: Url = None, as_json: AsJson = False) -> None:
    """List the streams, as of their last reports."""
    with Client(url, timeout=1) as client:
        served = bool(client.daemons())
        rows = [_summary(status, served) for status in client.streams()]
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


def _summary(status: StreamStatus, served: bool) -> dict[str, Any]:
    report = status.report
    return {
        "stream": status.name,
        "kind": status.spec.get("kind"),
        "n": report.n if report else 0,
        "rejected": report.rejected if report else 0,
        "backlog": status.backlog,
        "decision": report.decision.action if report and report.decision else None,
        "state": "failed" if status.error else "live" if served else "stale",
        "error": status.error,
        "daemon": status.owner if served else None,
    }


def _cell(value: Any) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
