from dataclasses import replace
from itertools import chain, islice
from typing import Annotated

import typer

from streamci.errors import InputError
from streamci.readers.options import ReadOptions
from streamci_cli.inputs import Inputs, with_column_names
from streamci_cli.options import AllRows, AsJson
from streamci_cli.read_options import takes_reading
from streamci_cli.render import show_report
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = "analyze waits.csv --column wait --relative 0.05"


@takes_spec
@takes_reading
def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, or - for input.")],
    spec: SpecOptions,
    reading: ReadOptions,
    every: AllRows = False,
    as_json: AsJson = False,
) -> None:
    """Report on files, with no server. Each file is a source."""
    parsed = spec.parse()
    inputs = Inputs(files, parsed.fields, reading)
    batches = inputs.rows()
    first = list(islice(batches, 1))
    accumulator = with_column_names(parsed, inputs.tallies[-1]).build()
    for size, columns in chain(first, batches):
        accumulator.ingest(size, columns)
    if not any(tally.usable for tally in inputs.tallies):
        raise InputError(f"no observation was found: {inputs.notes()[0]}")
    report = accumulator.report()
    show_report(replace(report, notes=(*report.notes, *inputs.notes())), as_json, every)
