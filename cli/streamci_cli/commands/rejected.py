from dataclasses import asdict

from streamci.transport.client import Client
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import print_json, warn
from streamci_cli.render import console, table

EXAMPLE = "rejected waits"


def command(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Show the latest observations that a stream could not count, and why.

    Use it when a report says that rows were rejected, to find what the sender gets wrong.
    """
    with Client(url, timeout=1) as client:
        status = client.status(name)
        served = bool(client.daemons()) and not status.error
        report = client.query(name) if served else status.report
        kept = client.rejections(name)
    total = max(report.rejected if report else 0, len(kept))
    if as_json:
        latest = [asdict(item) for item in kept]
        print_json({"stream": name, "rejected": total, "stale": not served, "latest": latest})
    else:
        print(f"{name}: {total:,} rejected" + (f"; the latest {len(kept):,}:" if kept else ""))
        if kept:
            rows = [(item.observation, item.reason) for item in kept]
            console().print(table(("observation", "reason"), rows, ()))
    if not served:
        warn("STALE: no daemon is serving this stream, so queued observations are not judged yet")
