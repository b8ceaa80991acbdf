"""Draws the course of a run: each estimate with its band against n, the target and the stop."""

from pathlib import Path
from typing import Any

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.results import history
from streamci.results.formatting import percent, printable
from streamci.results.interval import Interval
from streamci.results.report import Report
from streamci.spec import Spec
from streamci.stopping import target_edges

_PANELS = 4
_INK, _TARGET, _STOP, _CLAIM = "#1f5fa8", "#555555", "#1a7f37", "#b42318"
_BAND, _DOUBT = "#c3d6ea", "#f6e8c3"


def check_plot_path(path: Path) -> None:
    """Refuse a plot that could not be written, before any long work is done."""
    formats = optional_module("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"--plot {path} has no known ending; use .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: the folder {path.parent} does not exist; create it")


def save_plot(points: list[history.Point], report: Report, spec: Spec, path: Path) -> None:
    """Write a panel for each of the first four intervals that the history follows."""
    named, tracked = spec.named_targets, history.tracked(report, len(report.intervals))
    tracked.sort(key=lambda item: not (item.name in named or spec.claimed_lines(item.name)))
    intervals = [i for i in tracked if history.band(points, i.name)][:_PANELS]
    if not intervals:
        raise InputError("there is no estimate to plot yet; send observations first")
    figure = optional_module("matplotlib.figure", "plot").Figure(
        figsize=(8, 1.4 + 2.4 * len(intervals)), layout="constrained"
    )
    panels = figure.subplots(len(intervals), sharex=True, squeeze=False)[:, 0]
    for panel, interval in zip(panels, intervals, strict=True):
        _draw(panel, points, interval, report, spec)
    stale = " (stale: no daemon is running)" if report.stale else ""
    panels[0].set_title(f"{report.stream or report.kind}{stale}", loc="left", parse_math=False)
    panels[0].legend(
        frameon=False,
        fontsize="small",
        ncols=5,
        columnspacing=1,
        loc="lower right",
        bbox_to_anchor=(1, 1),
    )
    panels[-1].set_xlabel(spec.row_options().counted)
    figure.savefig(path, dpi=120)


def _draw(
    panel: Any, points: list[history.Point], interval: Interval, report: Report, spec: Spec
) -> None:
    rows = history.band(points, interval.name)
    final = report.decision if report.decision and report.decision.final else None
    edges = target_edges(spec.target(interval.name), history.last_row(rows, final).estimate)
    lines = spec.claimed_lines(interval.name)
    bottom, top = history.value_range(rows, [*edges, *lines], final)
    for at, line in enumerate(lines):
        panel.axhline(line, color=_CLAIM, linewidth=0.9, label=None if at else "claim")
    for edge, label in zip(edges, ("target", None), strict=False):
        panel.axhline(edge, color=_TARGET, linestyle="--", linewidth=0.9, label=label)
    bounded = [row for row in rows if (row.low, row.high) != (None, None)]
    shape = (
        [row.n for row in bounded],
        [bottom if row.low is None else row.low for row in bounded],
        [top if row.high is None else row.high for row in bounded],
    )
    is_ok = [row.status == "ok" for row in bounded]
    width = 4 if len(bounded) == 1 else 0
    if not all(is_ok):
        panel.fill_between(*shape, color=_DOUBT, linewidth=width, label="unreliable")
    label = f"{percent(interval.level)} interval"
    panel.fill_between(*shape, where=is_ok, color=_BAND, linewidth=width, label=label)
    counts, estimates = [row.n for row in rows], [row.estimate for row in rows]
    panel.plot(counts, estimates, ".-" if len(rows) < 20 else "-", color=_INK, label="estimate")
    if final:
        outcome = final.verdict or final.action
        colour = _CLAIM if outcome == "fail" else _STOP
        panel.axvline(final.n, color=colour, label=f"{outcome} at {final.n:,}")
    panel.set(ylim=(bottom, top), xscale="log" if counts[-1] > 20 * counts[0] else "linear")
    panel.set_ylabel(printable(interval.name)[:40], parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
