from pathlib import Path
from typing import Annotated

import typer

from streamci.transport.client import Client
from streamci_cli.options import AsJson, Url
from streamci_cli.output import confirm

EXAMPLE = "import waits.streamci --name waits-copy"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from `streamci export`.")],
    name: Annotated[str | None, typer.Option(help="Default: the name it had.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Create a stream from an exported file."""
    with Client(url) as client:
        name = client.import_stream(file, name)
    confirm(as_json, {"stream": name, "file": str(file)}, f"imported {name} from {file}")
