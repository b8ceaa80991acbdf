import sys
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

import typer

from streamci.errors import InputError
from streamci.results import history
from streamci.results.formatting import rounded
from streamci.results.interval import Interval
from streamci.results.spreadsheet import write_csv
from streamci.results.tables import STALE
from streamci.transport.client import Client
from streamci.views.overview import overviews
from streamci_cli.options import AsJson, Html, Name, Plot, Url
from streamci_cli.output import print_json, warn
from streamci_cli.render import console, table

EXAMPLE = """\
history waits
# Save it as a chart, or as a web page to share
history waits --plot waits.png
history waits --html waits.html"""

_HEADERS = ("time", "n", "name", "estimate", "low", "high", "status", "decision")
_TABLE_ROWS = 30
_TRACE_SECONDS = 30


def command(
    name: Name,
    count: Annotated[
        int | None,
        typer.Option(
            "--points",
            metavar="N",
            min=2,
            help="Show only this many moments of the run, spread over its length. Without it, a"
            " table fills one screen, and CSV and JSON have every recorded moment.",
        ),
    ] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print a row of CSV for each moment and interval.")
    ] = False,
    plot: Plot = None,
    html: Html = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show how a stream's intervals have narrowed and moved since it began."""
    if as_csv and as_json:
        raise InputError("--csv and --json exclude each other; give one")
    with Client(url, timeout=1) as client:
        (item,) = overviews(client, [name])
        points = item.course(client)
        if html:
            from streamci.views.html import check_html_path, save_html

            check_html_path(html)
            traces = partial(client.traces, name, timeout=_TRACE_SECONDS)
            rejections = client.rejections(name)
            save_html(
                html,
                name,
                item.report,
                item.spec,
                points,
                traces,
                item.alarm,
                rejections=rejections,
            )
    if plot:
        from streamci.views.plot import check_plot_path, save_plot

        check_plot_path(plot)
        save_plot(points, item.report, item.spec, plot)
    if not (as_csv or as_json) and points:
        count = count or max(4, _TABLE_ROWS // max(1, len(points[-1]["intervals"])))
    points = history.thinned(points, count) if count else points
    if as_json:
        print_json({"stream": name, "stale": not item.served, "points": points})
    elif as_csv:
        rows = [
            _row(point, interval, exact=True) for point in points for interval in point["intervals"]
        ]
        write_csv([_HEADERS, *rows], sys.stdout)
    else:
        rows = [
            _row(point, interval, exact=False)
            for point in points
            for interval in point["intervals"]
        ]
        console().print(table(_HEADERS, rows, ("n", "estimate", "low", "high")))
    if points and (followed := len(points[-1]["intervals"])) < len(item.report.intervals):
        total = len(item.report.intervals)
        warn(
            f"the history follows {followed} of {total:,} intervals; `streamci query` has them all"
        )
    if not item.served:
        warn(STALE)


def _row(point: history.Point, interval: dict[str, Any], exact: bool) -> list[Any]:
    moment = datetime.fromtimestamp(point["time"], UTC) if point["time"] else None
    end = [interval["status"], point["action"] or ""]
    if not exact:
        time = f"{moment.astimezone():%m-%d %H:%M:%S}" if moment else "latest"
        numbers = rounded(Interval(**interval, level=0.5, method=""))
        return [time, f"{point['n']:,}", interval["name"], *numbers, *end]
    time = moment.isoformat(timespec="milliseconds") if moment else ""
    exactly = [interval[key] for key in ("estimate", "low", "high")]
    return [time, point["n"], interval["name"], *exactly, *end]
