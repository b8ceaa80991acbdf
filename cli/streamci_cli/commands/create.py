from typing import Annotated

import typer

from streamci.errors import InputError
from streamci.readers.base.options import ReadOptions
from streamci.spec import Spec
from streamci.transport.client import Client
from streamci_cli.options import AsJson, Name, Url
from streamci_cli.output import confirm, warn
from streamci_cli.read_options import takes_reading
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = """\
# Estimate the mean wait to within ± 0.2
create waits --half-width 0.2
# Check every column of a sampler's output, up to an effective sample size
create chains --like chain1.csv --ess 1000
# An A/B test that counts each user once, and stops when one page is ahead
create shop --arm old --arm new --unit user --stop-on-sign"""
MAIN = (
    "--stat --half-width --relative --require --level --max-n --variable --arm --unit --each"
    " --warmup --like --url"
)


@takes_reading
@takes_spec
def command(
    name: Name,
    spec: SpecOptions,
    reading: ReadOptions,
    like: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Take the names of the variables from the header of this file, such as"
            " `chain1.csv`."
            "\n\nUse it for a table with many columns, since a stream must know its"
            " variables when it is created. The file's rows are not sent. The options for"
            " reading files apply to this file only.",
        ),
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Create a stream, to which programs can send data, and say when it should stop.

    A stream is a named sequence of observations that the daemon (`streamci serve`) analyses.
    Creating it again with the same options does nothing. To change them, use `streamci set`.
    """
    if like is None and reading != ReadOptions():
        raise InputError("the reading options go with --like FILE; give them to `send` instead")
    parsed = spec.parse() if like is None else _like(like, spec.parse(before_header=True), reading)
    with Client(url) as client:
        created = client.create(name, parsed.kind, **parsed.given)
    message = f"created {name} ({parsed.kind})" if created else f"{name} exists already"
    confirm(as_json, {"stream": name, "created": created, "spec": parsed.to_dict()}, message)


def _like(path: str, spec: Spec, reading: ReadOptions) -> Spec:
    from streamci_cli.inputs import Inputs, for_spec

    inputs = Inputs([path], spec.input_fields, for_spec(reading, spec))
    if not next(inputs.rows(), None):
        raise InputError(f"{inputs.notes()[0]}; --like needs a few, to tell data from counters")
    for note in inputs.notes():
        warn(note)
    # Even a lone column becomes a variable, so that `send` can find it among the others.
    found = inputs.tallies[0].shared.variables or ()
    for field in spec.input_fields:
        if field.name == "value" and field.names_option and len(found) == 1:
            spec = spec.parse({**spec.given, field.names_option: found}, before_header=True)
    return spec.with_header(inputs.names)
