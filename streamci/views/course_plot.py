"""Draws the course of a run: each estimate with its band against n, the target and the stop."""

from typing import Any

from streamci.results import history
from streamci.results.interval import Interval
from streamci.results.report import Report
from streamci.spec import Spec
from streamci.stopping import target_edges
from streamci.views.figures import CLAIM, INK, STOP, TARGET, draw_lines, name_panel, square_grid

_PANELS = 24
_BAND, _DOUBT = "#c3d6ea", "#f6e8c3"


def draw_courses(points: list[history.Point], report: Report, spec: Spec) -> tuple[Any, str]:
    """Return a figure, or None with nothing to draw, and which part it shows if not the whole.

    It has a panel for each interval that the history follows, as far as there is room.
    """
    named, tracked = spec.named_targets, history.tracked(report, len(report.intervals))
    tracked.sort(key=lambda item: not (item.name in named or spec.claimed_lines(item.name)))
    known = {x["name"] for point in points for x in point["intervals"] if x["estimate"] is not None}
    if not (intervals := [item for item in tracked if item.name in known][:_PANELS]):
        return None, ""
    figure, panels = square_grid(len(intervals))
    for panel, interval in zip(panels, intervals, strict=True):
        _draw(panel, points, interval, report, spec)
    is_cut = len(intervals) < len(tracked)
    return figure, f"{len(intervals)} of {len(tracked):,} intervals" * is_cut


def _draw(
    panel: Any, points: list[history.Point], interval: Interval, report: Report, spec: Spec
) -> None:
    rows = history.band(points, interval.name)
    final = report.decision if report.decision and report.decision.final else None
    edges = target_edges(spec.target(interval.name), history.last_row(rows, final).estimate)
    lines = spec.claimed_lines(interval.name)
    bottom, top = history.value_range(rows, [*edges, *lines], final)
    draw_lines(panel.axhline, lines)
    for edge in edges:
        panel.axhline(edge, color=TARGET, linestyle="--", linewidth=0.9, label="target")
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
    panel.fill_between(*shape, where=is_ok, color=_BAND, linewidth=width, label="interval")
    counts, estimates = [row.n for row in rows], [row.estimate for row in rows]
    panel.plot(counts, estimates, ".-" if len(rows) < 20 else "-", color=INK, label="estimate")
    if final:
        outcome = final.verdict or final.action
        colour = CLAIM if outcome == "fail" else STOP
        panel.axvline(final.n, color=colour, label=f"{outcome} at {final.n:,}")
    panel.set(ylim=(bottom, top), xscale="log" if counts[-1] > 20 * counts[0] else "linear")
    panel.set_xlabel(spec.row_options().counted, fontsize="small")
    name_panel(panel, interval.name)
