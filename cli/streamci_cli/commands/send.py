from typing import Annotated

import typer

from streamci.errors import UnknownStream
from streamci.kinds import DEFAULT_KIND, spec_class
from streamci.transport.client import Client
from streamci_cli.inputs import observations
from streamci_cli.options import AsJson, Columns, Name, Url
from streamci_cli.output import confirm, warn

EXAMPLE = "send waits run1.csv --column wait"


def command(
    name: Name,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...]", help="Default: standard input.")
    ] = None,
    columns: Columns = None,
    source: Annotated[
        str | None, typer.Option(help="The replication or chain. Default: each file is one.")
    ] = None,
    kind: Annotated[str, typer.Option(help="The kind of a stream not yet created.")] = DEFAULT_KIND,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Append observations from files or standard input."""
    sent = 0
    with Client(url) as client:
        try:
            kind = client.status(name).spec["kind"]
        except UnknownStream:
            warn(f"{name} is not created yet; the observations wait for `streamci create {name}`")
        fields = spec_class(kind).fields
        for size, batch in observations(files or ["-"], fields, columns or [], source):
            client.send_many(name, batch)
            sent += size
    confirm(as_json, {"stream": name, "sent": sent}, f"sent {sent:,} observations to {name}")
