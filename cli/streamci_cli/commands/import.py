from pathlib import Path
from typing import Annotated

import typer

from streamci.transport.client import Client
from streamci_cli.options import AsJson, Url
from streamci_cli.output import confirm

EXAMPLE = """\
# Restore a stream under the name that it had
import waits.streamci
# Make a copy of it under another name
import waits.streamci --name waits-copy"""


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from `streamci export`.")],
    name: Annotated[
        str | None,
        typer.Option(
            help="The name of the new stream. By default it keeps the name that it had.",
            metavar="NAME",
        ),
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Create a stream from a file that `export` has saved."""
    with Client(url) as client:
        name = client.import_stream(file, name)
    confirm(as_json, {"stream": name, "file": str(file)}, f"imported {name} from {file}")
