from pathlib import Path
from typing import Annotated

import typer

from streamci.transport.client import Client
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import confirm

EXAMPLE = "export waits waits.streamci"


def command(
    name: Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Save a stream to a file, as a backup or to move it to another server.

    The file has the stream's options, data and reports, and `streamci import` reads it. The stream
    itself goes on.
    """
    with Client(url) as client:
        client.export_stream(name, file)
    confirm(as_json, {"stream": name, "file": str(file)}, f"exported {name} to {file}")
