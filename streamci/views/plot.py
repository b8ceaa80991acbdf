"""The plots of ``--plot`` and ``Report.plot``: which picture is drawn, and where it is saved."""

import os
import sys
from pathlib import Path
from typing import Any

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.results import history
from streamci.results.formatting import percent
from streamci.results.report import Report
from streamci.results.rows import live_rows
from streamci.results.scenarios import tally
from streamci.results.tables import labelled
from streamci.spec import Spec
from streamci.views.course_plot import draw_courses
from streamci.views.figures import DPI, add_words
from streamci.views.result_plot import draw_results


def check_plot_path(path: Path) -> None:
    """Refuse a plot that could not be written, before any long work is done."""
    formats = optional_module("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes
    if path.suffix[1:].lower() not in formats:
        problem = f"{path} has no known ending; use .png, .svg or .pdf"
    elif not path.parent.is_dir():
        problem = f"{path}: the folder {path.parent} does not exist; create it"
    else:
        return
    raise InputError(problem, f"--plot {problem}")


def plot_report(report: Report, path: str | os.PathLike[str] | None = None) -> Any:
    """Return the figure of a report's intervals, and save it if there is a ``path``."""
    if path is not None:
        check_plot_path(Path(path))
    return _finished(*draw_results(report), report, path, is_quoted=True)


def save_plot(points: list[history.Point], report: Report, spec: Spec, path: Path) -> None:
    """Write the picture of the scenarios, or without any, of the course of each interval.

    What there is no room for is said in the picture, and on standard error.
    """
    figure, part = draw_results(report) if spec.each else draw_courses(points, report, spec)
    _finished(figure, part, report, path, is_quoted=bool(spec.each))
    if part:
        print(f"the plot shows only {part}; --csv prints them all", file=sys.stderr)


def _finished(
    figure: Any, part: str, report: Report, path: str | os.PathLike[str] | None, is_quoted: bool
) -> Any:
    """Say what the figure shows, which is the intervals to quote or the live ones, and save it."""
    if figure is None:
        raise InputError("there is no estimate to plot yet; send observations first")
    word, caption, rows = labelled(report)[-1] if is_quoted else ("", "", live_rows(report))
    levels = " and ".join(map(percent, sorted({row.interval.level for row in rows})))
    which = f"{word} intervals, {caption}" if any(row.is_final for row in rows) else "intervals"
    title = [report.title, tally(report), "stale: no daemon is running" * report.stale]
    lines = [", ".join(filter(None, title)), f"{levels} {which}"]
    add_words(figure, [*lines, part and f"Shown: only {part}"])
    if path is not None:
        figure.savefig(path, dpi=DPI)
    return figure
