import math
import os
import shlex
import sys
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from streamci.errors import InputError
from streamci.grid import Grid
from streamci.naming import words
from streamci.notes import Note, codes_of, note
from streamci.readers.base.options import ReadOptions
from streamci.readers.columns.labels import GROUPS
from streamci.readers.columns.watch import PART
from streamci.results import history
from streamci.results.formatting import listing, nearest
from streamci.results.report import Report
from streamci.running.durations import parse_duration
from streamci.running.sinks import LocalSink
from streamci.spec import Spec
from streamci.views.html import check_html_path, save_html
from streamci.views.plot import check_plot_path, save_plot
from streamci.views.recorder import Recorder
from streamci_cli.display import Display, takes_display
from streamci_cli.inputs import (
    Inputs,
    expanded,
    for_spec,
    refuse_shuffle,
    rejection_notes,
    with_notes,
)
from streamci_cli.options import Html, Plot
from streamci_cli.read_options import takes_reading
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = """\
# Estimate the mean, with a confidence interval
analyze waits.csv
# Is the mean of one column known to within 5% yet?
analyze waits.csv --column wait --relative 0.05
# Is the 99th percentile below 200? The exit code is 0 if it is
analyze latency.csv --require 'quantile:0.99 < 200'
# Independent results, such as one from each run of an experiment
analyze yields.csv --kind sequential
# Compare two variants, of which the first is the control
analyze old.csv new.csv --arm old --arm new"""
MAIN = (
    "--stat --half-width --relative --require --level --column --where --arm --unit --each"
    " --warmup --follow --html --verbose --json"
)

# Someone has asked for the history, and waits for nothing else.
_PATIENCE = 0.1


@takes_reading
@takes_spec
@takes_display
def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="The data files, or `-` for standard input."),
    ],
    spec: SpecOptions,
    reading: ReadOptions,
    display: Display,
    plot: Plot = None,
    html: Html = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Treat the files as consecutive parts of one run, and give that run this name."
            "\n\nUse it when a job has written `part1.csv`, `part2.csv` and so on. Without"
            " it, each file is a run or a chain of its own.",
        ),
    ] = None,
    follow: Annotated[
        bool,
        typer.Option(
            "--follow",
            help="Keep reading while other programs write the files, until the target is met or"
            " the claims are decided."
            "\n\nUse it for jobs on a cluster that share a folder. Quote a pattern, such as"
            " `'out/*.csv'`, to include files that appear later.",
        ),
    ] = False,
    max_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="With `--follow`: give up after this long, such as `10m` or `2h`, and report"
            " what is known.",
        ),
    ] = None,
) -> None:
    """Give confidence intervals for the data in files, and say whether they are enough.

    It reads CSV and other tables, JSON, logs and NumPy files, and needs no server.
    """
    if follow:
        if plot or html or source or "-" in files:
            raise InputError(
                "--follow goes with none of --plot, --html, --source and standard input"
            )
        _follow(files, spec, reading, display, max_time)
    if max_time:
        raise InputError("--max-time goes with --follow; add that")
    files = expanded(files)
    if plot:
        check_plot_path(plot)
    if html:
        check_html_path(html)
    spec = _with_scenarios_counted(files, spec, reading)
    inputs, sink, recorder = _read(files, spec, reading, bool(plot or html), source)
    accumulator, doubts = sink.accumulator(inputs.names), list(inputs.doubts().values())
    for doubt in doubts:
        accumulator.distrust(doubt)
    accumulator.finish(withdraw=True)
    notes = rejection_notes(sink, inputs.tallies) + inputs.notes()
    if not accumulator.n:
        causes = [*notes, *accumulator.report().notes]
        cause = min(causes, key=lambda text: codes_of([text]) == ("columns-read",))
        raise InputError(f"no observation was counted: {cause}")
    report = with_notes(accumulator.report(), notes, doubts)
    if not spec.kind:
        report = with_notes(report, _hint_at_arms(inputs))
    _check_claimed(report, accumulator.spec)
    display.show(report, files=files)
    points = _course(recorder.points, report, bool(doubts)) if recorder else []
    if plot:
        save_plot(points, report, accumulator.spec, plot)
    if html:
        save_html(
            html, _title(files), report, accumulator.spec, points, accumulator.traces, files=files
        )
    if accumulator.spec.require:
        raise typer.Exit(report.exit_code)


def _follow(
    patterns: list[str], spec: SpecOptions, reading: ReadOptions, display: Display, time: str | None
) -> NoReturn:
    if sys.platform == "win32":
        raise InputError("--follow needs Linux or macOS")
    from streamci_cli.running.conduct import conduct
    from streamci_cli.running.growing import Growing
    from streamci_cli.running.runner import RunOptions

    refuse_shuffle(reading, "--follow")
    parsed = spec.parse(before_header=True)
    options = RunOptions(
        commands={},
        reading=for_spec(reading, parsed),
        seed_key="",
        sweep=Grid({}),
        patterns=patterns,
        max_time=math.inf if time is None else parse_duration(time, "--max-time"),
    )
    conduct(Growing, options, LocalSink(parsed), display)


def _read(
    files: list[str],
    spec: SpecOptions,
    reading: ReadOptions,
    is_recorded: bool,
    source: str | None = None,
) -> tuple[Inputs, LocalSink, Recorder | None]:
    parsed = spec.parse(before_header=True)
    inputs = Inputs(files, parsed.input_fields, for_spec(reading, parsed), source)
    batches = inputs.rows()
    first = list(islice(batches, 1))
    if inputs.are_nested and not source and (by_part := spec.attempt(unit=PART)):
        parsed, inputs = by_part, Inputs(files, by_part.input_fields, for_spec(reading, by_part))
        first = list(islice(batches := inputs.rows(), 1))
    if not first:
        raise InputError(f"no observation was counted: {inputs.notes()[0]}")
    sink = LocalSink(parsed)
    accumulator = sink.accumulator(inputs.names)
    recorder = Recorder(accumulator, 0, _PATIENCE, sys.maxsize) if is_recorded else None
    for size, columns in chain(first, batches):
        sink.add(size, columns, inputs.names)
        if accumulator.refusal:
            raise InputError(accumulator.refusal)
    return inputs, sink, recorder


def _with_scenarios_counted(
    files: list[str], spec: SpecOptions, reading: ReadOptions
) -> SpecOptions:
    """Read the files once more, if ``--joint`` needs to know how many scenarios they have."""
    if not (spec.given.get("joint") and all(map(os.path.isfile, files))) or spec.attempt():
        return spec
    apart = replace(spec, given={"joint_over": 0} | spec.given)
    _, sink, _ = _read(files, apart, reading, is_recorded=False)
    count = len(sink.report().details.get("scenarios", ()))
    return replace(spec, given=spec.given | {"joint_over": count})


def _check_claimed(report: Report, spec: Spec) -> None:
    """Refuse a claim about a name or a control that only the data could have given, and did not."""
    names = list(dict.fromkeys(spec.bare_name(item.name) for item in report.intervals))
    for claim in spec.claims:
        if not any(spec.stands_for(claim.name, name) for name in names):
            hint = nearest(claim.name, names)
            raise InputError(f"--require names {claim.name!r:.80}, which is no interval; {hint}")
    if "control-unknown" in report.codes:
        raise InputError(report.notes[report.codes.index("control-unknown")])


def _hint_at_arms(inputs: Inputs) -> list[Note]:
    """Return a note if the rows were pooled over a column that may name the variants of a test."""
    found = {name: labels for tally in inputs.tallies for name, labels in tally.variants.items()}
    ranked = sorted(
        found.keys() - {PART}, key=lambda x: (GROUPS.isdisjoint(words(x)), len(found[x]), x)
    )
    return [
        note(
            "variants-pooled",
            column=name,
            labels=listing(found[name]),
            quoted=shlex.quote(f"arm={name}"),
        )
        for name in ranked[:1]
    ]


def _course(points: list[history.Point], report: Report, is_doubted: bool) -> list[history.Point]:
    """Return the history up to the report. After a fault in the files, none of it is ``ok``."""
    for interval in (item for point in points for item in point["intervals"]):
        if is_doubted and interval["status"] == "ok":
            interval["status"] = "unreliable"
    return history.up_to(points, report, width=sys.maxsize)


def _title(files: list[str]) -> str:
    names = ["standard input" if file == "-" else Path(file).name for file in files]
    return ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1:,} more files"
