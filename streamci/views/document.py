"""What the page shows of one report, as JSON. Numbers come with their text, so all views agree."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import accumulate
from os.path import commonprefix
from typing import Any

from streamci.goal import allowed_half_width, reach
from streamci.results import history
from streamci.results.formatting import MISSING, percent, printable, rounded
from streamci.results.interval import Interval
from streamci.results.report import Report
from streamci.results.tables import DIAGNOSTICS, figure, figure_keys, labelled
from streamci.results.trace import Trace
from streamci.spec import Spec
from streamci.stopping import target_edges
from streamci.views.verdict import obstacle, verdict

_CHART_POINTS = 300
_RANKS = {"unreliable": 0, "insufficient": 1, "ok": 2}


def view(report: Report, spec: Spec, title: str, pace: Sequence[str] = ()) -> dict[str, Any]:
    """Return the verdict, the notes, and a table of the final and one of the live intervals."""
    holder, _ = obstacle(report)
    return {
        "title": printable(title),
        "kind": report.kind,
        "verdict": verdict(report, pace),
        "notes": [printable(note) for note in report.notes if note != report.doubt],
        "tables": [
            {"label": label, "caption": caption, **_table(worst_first(found, spec, holder), spec)}
            for label, caption, found in reversed(labelled(report))
        ],
    }


def worst_first(intervals: Sequence[Interval], spec: Spec, holder: str | None) -> list[Interval]:
    """Order by what holds up the stop, then by status, and then by distance from the target."""
    ranks = [_RANKS[item.status] for item in intervals]
    if any("position" in item.details for item in intervals):
        # The kind has put the worst first, and after the sound ones those that do not matter.
        ranks = list(accumulate(ranks, max))

    def key(pair: tuple[Interval, int]) -> tuple[bool, int, float]:
        return pair[0].name != holder, pair[1], -(_excess(pair[0], spec) or 0)

    return [item for item, _ in sorted(zip(intervals, ranks, strict=True), key=key)]


def _excess(interval: Interval, spec: Spec) -> float | None:
    """Return the half-width over the one that its target allows."""
    target, width = spec.target(interval.name), reach(interval)
    allowed = allowed_half_width(target, interval.estimate or 0) if target else 0
    return width / allowed if allowed and width is not None else None


def _table(intervals: Sequence[Interval], spec: Spec) -> dict[str, Any]:
    excesses = [_excess(item, spec) for item in intervals]
    keys = figure_keys(intervals, True)
    has_target = any(excesses)
    rows = []
    for item, excess in zip(intervals, excesses, strict=True):
        cells = list(zip(rounded(item), (item.estimate, item.low, item.high), strict=True))
        cells += [(MISSING if excess is None else f"{excess:,.2f}", excess)] if has_target else []
        cells += [(figure(item, key), item.details.get(key)) for key in keys]
        axis = spec.axis(item.name)
        row = {
            "name": printable(item.name),
            "texts": [text for text, _ in cells],
            "numbers": [number for _, number in cells],
            "status": item.status,
            "method": printable(f"{percent(item.level)}, {item.method}"),
            "notes": [printable(note) for note in item.notes],
            "axis": axis and asdict(axis),
        }
        rows.append(row)
    headers = ["estimate", "low", "high", *["width / target"] * has_target]
    return {"headers": [*headers, *(DIAGNOSTICS[key][0] for key in keys)], "rows": rows}


def charts(
    name: str, points: list[history.Point], report: Report, spec: Spec, trace: Trace | None
) -> dict[str, Any]:
    """Return the course of one interval and its trace. Either may be None."""
    return {
        "course": _course(name, history.thinned(points, _CHART_POINTS), report, spec),
        "followed": not points or any(item["name"] == name for item in points[-1]["intervals"]),
        "trace": trace and _trace(trace),
    }


def _trace(trace: Trace) -> dict[str, Any]:
    """Sources are often files. The folder that they share says nothing, and may be private."""
    shared = commonprefix([line["source"] for line in trace["lines"]])  # noqa: RUF071
    start = max(map(shared.rfind, "/\\")) + 1
    lines = [{**line, "source": printable(line["source"][start:])} for line in trace["lines"]]
    return {**trace, "variable": printable(trace["variable"]), "lines": lines}


def _course(
    name: str, points: list[history.Point], report: Report, spec: Spec
) -> dict[str, Any] | None:
    if not (rows := history.band(points, name)):
        return None
    final = report.decision if report.decision and report.decision.final else None
    edges = target_edges(spec.target(name), history.last_row(rows, final).estimate)
    lines = spec.claimed_lines(name)
    return {
        "rows": rows,
        "range": history.value_range(rows, [*edges, *lines], final),
        "target": edges,
        "claimed": lines,
        "counted": spec.row_options().counted,
        "final": final and {"n": final.n, "action": final.verdict or final.action},
    }
