from streamci.transport.client import Client
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import confirm

EXAMPLE = "delete waits"


def command(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Delete a stream, with all its data and reports.

    This cannot be undone. To keep a copy, run `streamci export` first.
    """
    with Client(url) as client:
        client.delete(name)
    confirm(as_json, {"stream": name, "deleted": True}, f"deleted {name}")
