from typing import Any

from streamci.results.formatting import interval_line
from streamci.transport.catalog import StreamStatus, queues_without_spec
from streamci.transport.client import Client
from streamci.views.overview import Overview, overviews
from streamci_cli.options import AsJson, Url
from streamci_cli.output import print_json, warn
from streamci_cli.render import console, table

EXAMPLE = """\
list
# For a script to read
list --json"""


def command(url: Url = None, as_json: AsJson = False) -> None:
    """List the streams, each with its decision and its main estimate."""
    with Client(url, timeout=1) as client:
        items = overviews(client)
        served = items[0].served if items else bool(client.daemons())
        queues = queues_without_spec(client.connection)
    rows = [item.summary() for item in items] + [_queue_row(*queue) for queue in queues.items()]
    if as_json:
        print_json(rows)
    elif not rows:
        print("no streams; declare one with `streamci create NAME`")
    else:
        headers = ("stream", "kind", "n", "rejected", "backlog", "decision", "state", "estimate")
        words = {item.status.name: _in_words(item) for item in items}
        shown = [row | words.get(row["stream"], {}) for row in rows]
        cells = [[_cell(row.get(header)) for header in headers] for row in shown]
        console().print(table(headers, cells, headers[2:5]))
    if queues:
        warn(
            "nothing reads a queue with no spec, since its stream is deleted or not created yet;"
            " run `streamci create NAME`, or stop its producer and run `streamci delete NAME`"
        )
    if not served:
        warn("no daemon is running; start one with `streamci serve`")


def _in_words(item: Overview) -> dict[str, str | None]:
    done = item.scenarios if item.report.decision and not item.report.decision.final else None
    share = f" ({done['done']:,} of {done['total']:,} done)" if done and done["total"] else ""
    estimate = interval_line(item.leading.interval) if item.leading else None
    return {"decision": item.outcome + share, "estimate": estimate}


def _queue_row(name: str, backlog: int) -> dict[str, Any]:
    status = StreamStatus(name, {}, None, None, None, None, backlog, current=False, rate=0.0)
    return Overview(status, served=False).summary() | {"kind": None, "state": "no spec"}


def _cell(value: Any) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
