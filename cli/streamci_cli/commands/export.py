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
    """Save a stream's spec, state, queue and reports to a file. The stream goes on."""
    with Client(url) as client:
        client.export_stream(name, file)
    confirm(as_json, {"stream": name, "file": str(file)}, f"exported {name} to {file}")
