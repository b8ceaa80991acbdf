import os
from functools import partial
from typing import Annotated

import typer

from streamci.errors import InputError, StreamciError, UnknownStream
from streamci.fields import Field
from streamci.readers.base.notes import Doubts
from streamci.readers.base.options import ReadOptions
from streamci.registry import DEFAULT_KIND, all_kinds, load_spec, spec_class
from streamci.running.sinks import declared_fields, distrust_stream
from streamci.spec import Spec
from streamci.transport.client import Client
from streamci.transport.producer import SameInput
from streamci_cli.following import follow_files
from streamci_cli.inputs import Inputs, expanded, for_spec, refuse_shuffle
from streamci_cli.once import Sender, counts_once
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import confirm, warn
from streamci_cli.read_options import takes_reading

EXAMPLE = """\
# Send one column of a file
send waits run1.csv --column wait
# Keep sending as a job writes more rows
send waits run2.csv --follow
# Send what is piped in, as the run called node-7
send waits --source node-7"""
MAIN = "--column --where --source --follow --step --finish --keep-repeats --url --json"


@takes_reading
def command(
    name: Name,
    reading: ReadOptions,
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE...]", help="The data files. Without one, standard input is read."
        ),
    ] = None,
    follow: Annotated[
        bool,
        typer.Option(
            "--follow",
            help="Keep sending new rows as the files grow, until Ctrl-C."
            "\n\nThe server remembers how far each file was read, so you can restart the"
            " command without counting a row twice.",
        ),
    ] = False,
    source: Annotated[
        str | None,
        typer.Option(
            help="The name of the run or chain that these rows belong to, such as `node-7`. By"
            " default each file is a run of its own."
            "\n\nGive the same name to files that continue one run. `streamci set"
            " --drop-source` takes this name too.",
            metavar="NAME",
        ),
    ] = None,
    finish: Annotated[
        bool,
        typer.Option(
            "--finish",
            help="Tell the stream that the input is complete after these rows."
            "\n\nA stream with `--unit` then knows that no unit will get more rows, and one"
            " with `--each` that no new scenario will come. Until then, such a stream may"
            " hold back its decision.",
        ),
    ] = False,
    kind: Annotated[
        str | None,
        typer.Option(
            help="If the stream is not created yet: the kind that it will have, such as"
            " `regression`."
            "\n\nIt says which columns to read. The rows wait on the server until you create"
            " the stream.",
            metavar="KIND",
        ),
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Send observations to a stream, from files or from standard input.

    Rows that the stream already has are recognised and left out, so you can send a file again after
    it has grown.
    """
    if follow:
        refuse_shuffle(reading, "--follow")
    with Client(url) as client:
        spec, is_once = _spec(client, name, kind)
        fields = declared_fields(spec) if spec else _fields_of_any_kind()
        reading = for_spec(reading, spec or _default(spec_class(DEFAULT_KIND)))
        inputs = Inputs(expanded(files or ["-"]), fields, reading, source)
        blamed: list[str] = []
        doubts = Doubts(lambda doubt: distrust_stream(client, name, doubt.blaming(*blamed)))
        if follow and list(inputs.paths) != ["-"]:
            sent, notes = follow_files(client, name, inputs, doubts)
        else:
            sent, notes = _send(client, name, inputs, doubts, blamed, is_once)
        if finish:
            client.finish(name)
    if doubts.found:
        notes = [
            *doubts.found.values(),
            f"{name} is now unreliable; if its data are sound, say `streamci set {name} --trust`",
            *notes,
        ]
    for note in notes:
        warn(note)
    document = {"stream": name, "sent": sent, "notes": notes}
    confirm(as_json, document, f"sent {sent:,} observation{'s' * (sent != 1)} to {name}")


def _spec(client: Client, name: str, kind: str | None) -> tuple[Spec | None, bool]:
    """Return the stream's spec, and whether the same data counts only once in it."""
    try:
        declared = load_spec((status := client.status(name)).spec)
    except UnknownStream:
        warn(f"{name} is not created yet; the observations wait for `streamci create {name}`")
        return _default(spec_class(kind)) if kind else None, True
    if kind not in (None, declared.kind):
        raise InputError(f"{name} is of the kind {declared.kind}, not {kind}; leave out --kind")
    return declared, counts_once(status)


def _default(spec: type[Spec]) -> Spec:
    """Return a spec that is good for its fields, even if the kind needs some option."""
    return spec.model_construct()


def _fields_of_any_kind() -> tuple[Field, ...]:
    """Read as for a series, but pass on a column that another kind would need."""
    fields = {field.name: field for field in declared_fields(_default(spec_class(DEFAULT_KIND)))}
    for spec in map(_default, all_kinds().values()):
        # A vector's columns cannot be known by name, so that kind needs --kind in any case.
        if all(field.type != "vector" for field in spec.fields):
            fields = {f.name: Field(f.name, f.type, required=False) for f in spec.fields} | fields
    return tuple(fields.values())


def _send(
    client: Client, name: str, inputs: Inputs, doubts: Doubts, blamed: list[str], is_once: bool
) -> tuple[int, list[str]]:
    """``blamed`` is kept at the one source of the rows, so that a doubt can go when that does."""
    sent, are_files = 0, all(map(os.path.isfile, inputs.paths))
    while True:
        sender = Sender(client, name, inputs.fields, inputs.options)
        trial = Sender(client, name, inputs.fields, inputs.options, is_trial=True)
        try:
            inputs.check(partial(trial.sift, inputs.source) if is_once else None)
            checked = inputs.tallies
            for rows in inputs.rows(True, partial(sender.sift, inputs.source) if is_once else None):
                label = rows[1].get(inputs.options.rows.unit or "source")
                blamed[:] = [label] if isinstance(label, str) and len(inputs.paths) == 1 else []
                doubts.add([*checked, *inputs.tallies])
                sender.send(*rows)
                sent += rows[0]
            break
        except KeyboardInterrupt:
            for note in [
                *inputs.notes(),
                f"interrupted; at least the first {sent:,} rows were sent",
            ]:
                warn(note)
            raise
        except StreamciError as error:
            if isinstance(error, SameInput) and are_files and (sender.can_resume or not sent):
                continue
            if sent:
                advice = "send again for the rest" if sender.can_resume else "do not repeat them"
                error.args = (f"{error}\nAt least the first {sent:,} rows were sent; {advice}.",)
            raise
    sender.tell_doubts()
    if sent:
        doubts.add(inputs.tallies)
    return sent, [*sender.notes(), *inputs.notes()]
