import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live

from streamci.errors import ServerError, UnknownStream
from streamci.results import history
from streamci.results.formatting import bar, decision_line, interval_line, printable
from streamci.results.report import Report
from streamci.results.scenarios import tally
from streamci.results.tables import labelled
from streamci.transport.client import Client
from streamci.views.overview import Overview, overviews
from streamci_cli.chart import band_chart
from streamci_cli.display import VERBOSE
from streamci_cli.options import AsJson, Url
from streamci_cli.output import print_json, warn
from streamci_cli.render import block_view, console, text
from streamci_cli.signals import stop_on_signals

EXAMPLE = """\
# All streams
watch
# One stream, updated every ten seconds
watch waits --interval 10"""

_NO_STREAMS = "no streams yet; declare one with `streamci create NAME`"
_LINES_FOR_A_PANEL = 11


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME...]", help="The streams to show. Without a name, all are shown."
        ),
    ] = None,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.05, help="The time between two updates.")
    ] = 1.0,
    once: Annotated[bool, typer.Option("--once", help="Show the streams once, and exit.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help=VERBOSE)] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show streams live as their data arrive, until Ctrl-C.

    If the output goes to a pipe or a file, it prints a line for each change.
    """
    stopping = stop_on_signals()
    with Client(url, timeout=0) as client:
        views = _views(client, names or [], None if once or as_json else interval, stopping)
        if as_json:
            print_json(
                [{**item.summary(), "report": item.report.to_dict()} for item in next(views)]
            )
        elif sys.stdout.isatty():
            screen = console()
            with Live(console=screen, auto_refresh=False) as live:
                for view in views:
                    live.update(Group(*_screen(client, view, screen, verbose)), refresh=True)
        else:
            _print_changes(views)


def _views(
    client: Client, names: list[str], interval: float | None, stopping: threading.Event
) -> Iterator[list[Overview]]:
    view = overviews(client, names)
    yield view
    while interval and not stopping.wait(interval):
        try:
            view = overviews(client, names)
        except ServerError:
            # The embedded server goes when its daemon does.
            view = [replace(item, served=False) for item in view]
        yield view


def _print_changes(views: Iterator[list[Overview]]) -> None:
    last: dict[str, object] = {}
    for number, view in enumerate(views):
        if not view and not number:
            warn(_NO_STREAMS)
        for item in view:
            if last.get(item.status.name) != (
                seen := (item.report, item.state, item.status.backlog)
            ):
                last[item.status.name] = seen
                print(_line(item), flush=True)


def _line(item: Overview) -> str:
    report = item.report
    parts = [item.status.name, *_counts(report), *_interval_lines(report, 4)]
    if item.state != "live":
        parts.insert(1, f"SET ASIDE: {item.status.error}" if item.status.error else "STALE")
    parts.append(", ".join(item.pace()))
    parts += [decision_line(report.decision)] if report.decision else []
    notes = [*(note for i in report.intervals[:4] for note in i.notes), *report.notes]
    return printable(" | ".join([*parts, *dict.fromkeys(notes)]))


def _counts(report: Report) -> list[str]:
    return list(filter(None, [f"n = {report.n:,}", tally(report)]))


def _interval_lines(report: Report, count: int) -> list[str]:
    """Return the first intervals. Beside a final decision, they say whether they are its own."""
    rows, is_labelled = labelled(report)[0][2], bool(report.decision and report.decision.intervals)
    return [
        ("final: " if row.is_final else "live: ") * is_labelled + interval_line(row.interval)
        for row in rows[:count]
    ]


def _screen(
    client: Client, view: list[Overview], screen: Console, is_verbose: bool
) -> Iterator[RenderableType]:
    if not view:
        yield text(_NO_STREAMS)
        return
    room = screen.height // len(view)
    for number, item in enumerate(view):
        if room < _LINES_FOR_A_PANEL:
            line = text(_brief(item), "" if item.state == "live" else "bold red")
            line.no_wrap, line.overflow = True, "ellipsis"
            yield line
            continue
        if number:
            yield text("")
        parts = _panel(item, max(1, min(8, room // 6)), is_verbose)
        used = len(screen.render_lines(Group(*parts))) + 3
        yield from parts
        if room - used >= 3 and item.report.intervals:
            yield from map(text, _chart(client, item, screen.width, min(8, room - used)))


def _brief(item: Overview) -> str:
    report, share = item.report, item.progress
    parts = [item.status.name, *([] if item.state == "live" else [item.state.upper()])]
    parts += [*_counts(report), *_interval_lines(report, 1)]
    if report.decision and (report.decision.final or report.decision.verdict or share is None):
        parts.append(item.outcome)
    elif share is not None:
        parts.append(f"{int(100 * share)}%")
    return "  ".join([*parts, ", ".join(item.pace())])


def _panel(item: Overview, max_rows: int, is_verbose: bool) -> list[RenderableType]:
    share, pace = item.progress, ", ".join(item.pace())
    pace = pace if share is None else f"{bar(share)}  {pace}"
    return [*map(block_view, item.blocks(max_rows, is_verbose)), text(pace)]


def _chart(client: Client, item: Overview, width: int, height: int) -> list[str]:
    try:
        points = item.course(client)
    except (ServerError, UnknownStream):
        return []
    (first,) = history.tracked(item.report, 1, item.spec.named_targets)
    if len(item.report.intervals) == 1:
        return band_chart(points, first.name, width, height)
    lines = band_chart(points, first.name, width, height - 1)
    return lines and [first.name[:width], *lines]
