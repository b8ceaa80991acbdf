"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

JSON = "Print everything as JSON, for a program to read."

Name = Annotated[
    str,
    typer.Argument(metavar="NAME", help="The stream's name, such as `waits`.", show_default=False),
]
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="STREAMCI_URL",
        metavar="URL",
        help="The address of the Valkey or Redis server, such as `redis://host:6379`."
        "\n\nWithout it, the address is taken from the environment variable `STREAMCI_URL`."
        " If that is not set either, commands use the private server that `streamci serve`"
        " starts on this machine, in the folder `STREAMCI_HOME`.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help=JSON)]
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Save a chart of the confidence intervals as a .png, .svg or .pdf file."
        "\n\nIt shows how the intervals narrow as the sample grows, or with `--each` how the"
        " scenarios compare. It needs matplotlib, which the extra `streamci[plot]` installs.",
    ),
]
Html = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Save the report with its charts as a web page."
        "\n\nThe page is one file that needs no server and no network, so you can send it to"
        " someone.",
    ),
]
Http = Annotated[
    str | None,
    typer.Option(
        metavar="[HOST:]PORT",
        help="Show the results as a live web page on this port, such as `8080`."
        "\n\nThe same port has a JSON API and metrics for Prometheus. Only this machine can"
        " reach it, unless you give a host too, as in `0.0.0.0:8080`, which `serve` allows"
        " with a `--token`.",
    ),
]
Timeout = Annotated[
    float | None,
    typer.Option(
        "--timeout",
        metavar="SECONDS",
        min=0,
        help="Give up after this many seconds, such as `600`. By default there is no limit.",
    ),
]
