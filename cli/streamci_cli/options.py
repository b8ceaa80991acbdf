"""Arguments and options that several commands share."""

from pathlib import Path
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
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Draw the band against n, or the scenarios, as .png, .svg or .pdf."
    ),
]
Html = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the page as one .html file that needs nothing else."),
]
Http = Annotated[
    str | None,
    typer.Option(metavar="[HOST:]PORT", help="Serve the page, the JSON API and the metrics."),
]
Timeout = Annotated[
    float | None,
    typer.Option("--timeout", metavar="SECONDS", min=0, help="Give up after this long."),
]
