from dataclasses import replace
from typing import Annotated

import typer

from streamci.errors import InputError, StreamciError, UnknownStream
from streamci.fields import Field
from streamci.readers.base.options import ReadOptions
from streamci.registry import DEFAULT_KIND, all_kinds, spec_class
from streamci.transport.client import Client
from streamci_cli.following import follow_files
from streamci_cli.inputs import Inputs
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import confirm, warn
from streamci_cli.read_options import takes_reading

EXAMPLE = "send waits run1.csv --column wait"


@takes_reading
def command(
    name: Name,
    reading: ReadOptions,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...]", help="Default: standard input.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on sending as the files grow, until Ctrl-C.")
    ] = False,
    source: Annotated[
        str | None, typer.Option(help="The replication or chain. Default: each file is one.")
    ] = None,
    kind: Annotated[str | None, typer.Option(help="The kind of a stream not yet created.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Append observations from files or standard input."""
    with Client(url) as client:
        fields = _fields(client, name, kind)
        inputs = Inputs(files or ["-"], fields, reading, source)
        if follow and list(inputs.paths) != ["-"]:
            sent, notes = follow_files(client, name, inputs.paths, fields, reading, source)
        else:
            sent, notes = _send(client, name, inputs), inputs.notes()
    for note in notes:
        warn(note)
    document = {"stream": name, "sent": sent, "notes": notes}
    confirm(as_json, document, f"sent {sent:,} observation{'s' * (sent != 1)} to {name}")


def _fields(client: Client, name: str, kind: str | None) -> tuple[Field, ...]:
    try:
        declared = client.status(name).spec.get("kind")
    except UnknownStream:
        warn(f"{name} is not created yet; the observations wait for `streamci create {name}`")
        return spec_class(kind).fields if kind else _fields_of_any_kind()
    if kind not in (None, declared):
        raise InputError(f"{name} is of the kind {declared}, not {kind}; leave out --kind")
    return spec_class(str(declared)).fields


def _fields_of_any_kind() -> tuple[Field, ...]:
    """Read as for a series, but pass on a column that another kind would need."""
    fields = {field.name: field for field in spec_class(DEFAULT_KIND).fields}
    # A vector's columns cannot be known by name, so that kind needs --kind in any case.
    for spec in all_kinds().values():
        if all(field.type != "vector" for field in spec.fields):
            fields = {field.name: replace(field, required=False) for field in spec.fields} | fields
    return tuple(fields.values())


def _send(client: Client, name: str, inputs: Inputs) -> int:
    inputs.check()
    sent = 0
    try:
        for size, columns in inputs.rows(live=True):
            client.send_many(name, columns)
            sent += size
    except KeyboardInterrupt:
        for note in [*inputs.notes(), f"interrupted; at least the first {sent:,} rows were sent"]:
            warn(note)
        raise
    except StreamciError as error:
        if sent:
            error.args = (
                f"{error}\nAt least the first {sent:,} rows were sent; do not repeat them.",
            )
        raise
    return sent
