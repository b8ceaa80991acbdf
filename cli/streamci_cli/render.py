"""Reports as tables for a terminal."""

import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from streamci.formatting import decision_line, percent, printable, rounded
from streamci.report import Interval, Report
from streamci_cli.output import print_json

if TYPE_CHECKING:
    from rich.console import Console, JustifyMethod, RenderableType
    from rich.table import Table
    from rich.text import Text

_MAX_ROWS = 24
_MAX_NOTES = 8
_STYLED = ("status", "state", "decision")
STYLES = {
    "ok": "green",
    "unreliable": "yellow",
    "insufficient": "dim",
    "stop": "bold green",
    "exhausted": "bold yellow",
    "stale": "bold red",
    "failed": "bold red",
}


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if terminal else max(200, shutil.get_terminal_size().columns)
    return Console(stderr=stderr, width=width, highlight=False, markup=False, emoji=False)


def text(content: str, style: str = "") -> "Text":
    """Return ``content`` as text that cannot act as markup or as control codes."""
    from rich.text import Text

    return Text(printable(content), style)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[str]) -> "Table":
    from rich.table import Table

    result = Table(box=None, pad_edge=False, header_style="bold")
    for header in headers:
        justify: JustifyMethod = "right" if header in numeric else "left"
        result.add_column(text(header), justify=justify, overflow="fold")
    for row in rows:
        cells = zip(headers, row, strict=True)
        result.add_row(*(text(c, STYLES.get(c, "") if h in _STYLED else "") for h, c in cells))
    return result


def bar(share: float, width: int = 20) -> str:
    filled = int(share * width)
    return f"[{'#' * filled}{'.' * (width - filled)}] {int(100 * share)}%"


def show_report(report: Report, as_json: bool, every: bool = False) -> None:
    if as_json:
        print_json(report.to_dict())
    else:
        screen = console()
        for part in report_view(report, every):
            screen.print(part)


def report_view(report: Report, every: bool = False) -> "list[RenderableType]":
    title = f"{report.stream} ({report.kind})" if report.stream else report.kind
    rejected = f", {report.rejected:,} rejected" if report.rejected else ""
    parts: list[RenderableType] = [text(f"{title}: n = {report.n:,}{rejected}", "bold")]
    if report.stale:
        parts.append(text("STALE: no daemon is running; this is its last report", STYLES["stale"]))
    parts += _intervals_view(report.intervals, every)
    parts += [text(f"note: {note}") for note in report.notes]
    if decision := report.decision:
        parts.append(text(decision_line(decision), STYLES.get(decision.action, "")))
        if decision.final and decision.intervals != report.intervals:
            parts += _intervals_view(decision.intervals, every)
    return parts


def _intervals_view(intervals: Sequence[Interval], every: bool) -> "list[RenderableType]":
    if not intervals:
        return []
    shown = intervals if every else intervals[:_MAX_ROWS]
    headers = ("name", "estimate", "low", "high", "level", "method", "status")
    rows = [(i.name, *rounded(i), percent(i.level), i.method, i.status) for i in shown]
    parts: list[RenderableType] = [table(headers, rows, headers[1:5])]
    if hidden := intervals[len(shown) :]:
        doubtful = sum(interval.status != "ok" for interval in hidden)
        parts.append(
            text(f"... and {len(hidden)} more, {doubtful} not ok; --all shows them", "dim")
        )
    notes: dict[str, list[str]] = {}
    for interval in shown:
        for note in interval.notes:
            notes.setdefault(note, []).append(interval.name)
    for note, names in list(notes.items())[: None if every else _MAX_NOTES]:
        about = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        parts.append(text(f"note: {note}" if len(names) == len(shown) else f"{about}: {note}"))
    if not every and len(notes) > _MAX_NOTES:
        parts.append(text(f"... and {len(notes) - _MAX_NOTES} more notes; --all shows them", "dim"))
    return parts
