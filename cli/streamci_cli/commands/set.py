from typing import Annotated, Any

import typer

from streamci.errors import InputError
from streamci.registry import spec_class
from streamci.transport.client import Client
from streamci_cli.display import Display, takes_display
from streamci_cli.options import Name, Url
from streamci_cli.output import confirm, warn
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = """set waits --relative 0.01 --max-n none
set waits --warmup 500
set waits --drop-source node-7
set shop --trust"""
MAIN = (
    "--half-width --relative --require --level --min-n"
    " --max-n --warmup --drop-source --trust --url --json"
)


@takes_spec
@takes_display
def command(
    name: Name,
    spec: SpecOptions,
    display: Display,
    sources: Annotated[
        list[str] | None,
        typer.Option(
            "--drop-source",
            metavar="LABEL",
            help="Take out this source or unit, as if it had never sent, and reject its later rows."
            " Repeatable.",
        ),
    ] = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Withdraw the doubts that past input has raised.")
    ] = False,
    url: Url = None,
) -> None:
    """Change a stream and keep its data. The value `none` takes an option away."""
    if spec.empty and not (sources or trust):
        raise InputError("give something to change, such as --relative 0.01; see --help")
    with Client(url) as client:
        kind = spec_class(str((before := client.status(name).spec).get("kind")))
        if spec.kind not in (None, kind.kind):
            raise InputError(f"{name} is of the kind {kind.kind}, which cannot be changed")
        # Scenarios can share the level in every kind.
        own = {
            key: item
            for key, item in spec.given.items()
            if key != "joint" or not before.get("each")
        }
        options: dict[str, Any] = spec.given | SpecOptions(None, own).options_for(kind)
        for option, value in options.items():
            if value in ("none", ["none"]):
                options[option] = kind.model_fields[option].default
        report = client.change(name, options, sources or (), trust)
        present = client.status(name).spec
    has_both = present.get("half_width") and present.get("relative")
    if has_both and len(options.keys() & {"half_width", "relative"}) == 1:
        other = "--half-width" if "relative" in options else "--relative"
        warn(f"{name} also has {other}, and either target stops it; `{other} none` takes that away")
    if report:
        display.show(report)
    else:
        message = f"the change is stored, and will be made in its turn once a daemon serves {name}"
        confirm(display.as_json, {"stream": name, "waiting": True}, message)
