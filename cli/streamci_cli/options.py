"""Arguments and options that several commands share."""

from typing import Annotated

import typer

Name = Annotated[str, typer.Argument(metavar="NAME", help="The stream's name.", show_default=False)]
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="STREAMCI_URL",
        metavar="URL",
        help="The server. Without it, the embedded one in STREAMCI_HOME.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
AllRows = Annotated[bool, typer.Option("--all", help="Show every interval of a long report.")]
Timeout = Annotated[
    float | None,
    typer.Option("--timeout", metavar="SECONDS", min=0, help="Give up after this long."),
]
