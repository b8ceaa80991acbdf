from typing import Annotated

import typer

from streamci_cli.inputs import observations
from streamci_cli.options import AllRows, AsJson, Columns
from streamci_cli.render import show_report
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = "analyze waits.csv --column wait --relative 0.05"


@takes_spec
def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, or - for input.")],
    spec: SpecOptions,
    columns: Columns = None,
    every: AllRows = False,
    as_json: AsJson = False,
) -> None:
    """Report on files, with no server. Each file is a source."""
    accumulator = spec.parse().build()
    for size, batch in observations(files, accumulator.spec.fields, columns or []):
        accumulator.ingest(size, batch)
    show_report(accumulator.report(), as_json, every)
