from typing import Annotated, Any

import typer

from streamci.errors import InputError
from streamci.registry import spec_class
from streamci.transport.client import Client
from streamci_cli.display import Display, takes_display
from streamci_cli.options import Name, Url
from streamci_cli.output import confirm, warn
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = """\
# Ask for more precision, and remove the limit on the sample size
set waits --relative 0.01 --max-n none
# Leave out the first 500 values of each run
set waits --warmup 500
# Take out all that a broken machine has sent
set waits --drop-source node-7"""
MAIN = (
    "--half-width --relative --require --level --min-n --max-n --warmup --drop-source --trust"
    " --url --verbose --json"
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
            help="Take out all the data of one run, chain or unit, such as `node-7`. Repeatable."
            "\n\nUse it when one machine or job turns out to be broken. The result is as if"
            " it had never sent anything, and its later rows are rejected. This cannot be"
            " undone.",
        ),
    ] = None,
    trust: Annotated[
        bool,
        typer.Option(
            "--trust",
            help="Accept the input so far, although a check has marked it `unreliable`."
            "\n\nUse it once you have made sure that the fault named in the note does no"
            " harm. Later faults are flagged again, and so is a problem in the counted values"
            " themselves, such as a drift.",
        ),
    ] = False,
    url: Url = None,
) -> None:
    """Change a stream's target or other options, and keep its data.

    The data are judged again at once, so a stopped stream can go on. The value `none` removes an
    option. An option that can be repeated is replaced as a whole.
    """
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
