from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Annotated, Any

import typer

from streamci.core.accumulator import Accumulator
from streamci.core.columns import slice_columns
from streamci.errors import InputError
from streamci.readers.base.options import ReadOptions
from streamci.results import history
from streamci.results.interval import Action, Decision
from streamci.results.report import Report
from streamci.views.plot import check_plot_path, save_plot
from streamci_cli.inputs import Inputs, for_spec, rejection_notes, with_notes
from streamci_cli.options import AllRows, AsJson, Plot
from streamci_cli.read_options import takes_reading
from streamci_cli.render import show_report
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = """analyze chain1.csv chain2.csv
analyze waits.csv --column wait --relative 0.05
analyze latency.csv --kind grouped --column group=host --stat quantile:0.95"""


@takes_reading
@takes_spec
def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, or - for input.")],
    spec: SpecOptions,
    reading: ReadOptions,
    plot: Plot = None,
    every: AllRows = False,
    as_json: AsJson = False,
) -> None:
    """Report on files, with no server. Each file is a source."""
    parsed = spec.parse(before_header=True)
    if plot:
        check_plot_path(plot)
    inputs = Inputs(files, parsed.fields, for_spec(reading, parsed))
    batches = inputs.rows()
    first = list(islice(batches, 1))
    if not first:
        raise InputError(f"no observation was counted: {inputs.notes()[0]}")
    accumulator = parsed.with_columns(inputs.names).build()
    points: list[history.Point] = []
    for size, columns in chain(first, batches):
        if plot:
            points += _ingest_in_steps(accumulator, size, columns, points[-1]["n"] if points else 0)
        else:
            accumulator.ingest(size, columns)
    notes = rejection_notes(accumulator, inputs.tallies) + inputs.notes()
    if not accumulator.n:
        raise InputError(f"no observation was counted: {notes[0]}")
    doubts = list(inputs.doubts().values())
    report = _doubted(accumulator, doubts)
    show_report(with_notes(report, notes, doubts), as_json, every)
    if plot:
        save_plot([*points, history.point(report)], report, accumulator.spec, plot)


def _doubted(accumulator: Accumulator[Any], doubts: list[str]) -> Report:
    """Return the report. A fault anywhere in the files withdraws a stop, which nobody has seen."""
    for doubt in doubts:
        accumulator.distrust(doubt)
    report, most = accumulator.report(), accumulator.spec.max_n
    if not (doubts and report.decision and accumulator.spec.has_precision):
        return report
    if report.decision.action == "exhausted":
        doubted = [replace(item, status="unreliable") for item in report.decision.intervals]
        return replace(report, decision=replace(report.decision, intervals=tuple(doubted)))
    action: Action = "exhausted" if most and report.n >= most else "continue"
    return replace(report, decision=Decision(action, report.n, None, doubts[0]))


def _ingest_in_steps(
    accumulator: Accumulator[Any], size: int, columns: dict[str, Any], last: int
) -> Iterator[history.Point]:
    """Ingest the rows, and report whenever the count has grown by a tenth since ``last``."""
    start = 0
    while start < size:
        due = max(last + 5, last * 11 // 10)
        end = min(size, start + due - accumulator.n)
        accumulator.ingest(end - start, slice_columns(columns, start, end))
        if accumulator.n == due:
            last = due
            yield history.point(accumulator.report())
        start = end
