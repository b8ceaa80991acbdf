"""What the page shows of one report, as JSON. Numbers come with their text, so all views agree."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import accumulate, groupby
from os.path import commonprefix
from typing import Any

from streamci.goal import allowed_half_width, reach
from streamci.results import history
from streamci.results.answer import is_decision_doubted
from streamci.results.formatting import MISSING, percent, printable, rounded
from streamci.results.interval import Interval, Rejection
from streamci.results.report import Report
from streamci.results.rows import ResultRow
from streamci.results.scenarios import scenario_label, statistic_of
from streamci.results.tables import DIAGNOSTICS, figure, figure_keys, labelled
from streamci.results.trace import Trace
from streamci.spec import Spec
from streamci.stopping import target_edges
from streamci.views.sweep import Sweep, by_statistic, find_sweep, shown_range
from streamci.views.verdict import obstacle, verdict

_CHART_POINTS = 300
_WITHIN_TARGET = (
    "An interval may be within its target for a while before the stop. A stop needs all that have"
    " a target to be ok, and allows for one that is narrow only by luck."
)
_RANKS = {"unreliable": 0, "insufficient": 1, "ok": 2}


def view(
    report: Report,
    spec: Spec,
    title: str,
    pace: Sequence[str] = (),
    rejections: Sequence[Rejection] = (),
) -> dict[str, Any]:
    """Return the verdict, the notes, the tables of final and live intervals, and any scenarios."""
    holder, _ = obstacle(report)
    tables = labelled(report)[::-1]
    sweep = find_sweep(tables[0][2])
    doubt = report.doubt if is_decision_doubted(report) else None
    return {
        "title": printable(title),
        "kind": report.kind,
        "verdict": verdict(report, spec, pace, rejections),
        "changes": [_change(item, spec) for item in report.details.get("changes", ())],
        "notes": [printable(note) for note in report.notes if note != doubt],
        "tables": [
            {
                "label": label,
                "caption": caption,
                **_table(worst_first(rows, spec, holder), spec, sweep),
            }
            for label, caption, rows in tables
        ],
        "scenarios": _scenarios(tables[0][2], spec, sweep) if spec.each else None,
    }


def _change(change: Mapping[str, Any], spec: Spec) -> list[str]:
    """Return when a change was made, what it was, and which decision it replaced."""

    def shown(value: Any) -> str:
        return (
            ", ".join(map(str, value)) or "none" if isinstance(value, list) else str(value).lower()
        )

    if "drop_source" in change:
        what = f"dropped {change['drop_source']!r}, with its {change['rows']:,} rows"
    elif "trust" in change:
        what = f"withdrew the doubts, such as: {change['trust'][0]}"
    else:
        pairs = ((x, change["previous"][x], new) for x, new in change["options"].items())
        what = "; ".join(
            f"{spec.flag(x)} from {shown(old)} to {shown(new)}" for x, old, new in pairs
        )
    last, replaced = change["decision"], ""
    if last and last["action"] != "continue":
        outcome = {"exhausted": "limit", "stop": last["verdict"] or "stop"}[last["action"]]
        replaced = f"in place of the {outcome} at n = {last['n']:,}"
    return [f"at n = {change['n']:,}", printable(what), replaced]


def worst_first(rows: Sequence[ResultRow], spec: Spec, holder: str | None) -> list[ResultRow]:
    """Put first what holds up the stop, has failed, is not ok, goes on, or is far too wide."""
    ranks: list[int] = []
    for _, group in groupby(rows, lambda row: row.standing.at):
        own = [row.interval for row in group]
        found = (_RANKS[item.status] for item in own)
        # The kind has put the worst first, and after the sound ones those that do not matter.
        ranks += accumulate(found, max) if any("position" in x.details for x in own) else found

    def key(pair: tuple[ResultRow, int]) -> tuple[bool, bool, int, bool, float]:
        (row, rank), item = pair, pair[0].interval
        has_failed = row.standing.verdict == "fail" and spec.claimed_lines(statistic_of(item))
        excess = _excess(item, spec) or 0
        return item.name != holder, not has_failed, rank, row.standing.has_ended, -excess

    return [row for row, _ in sorted(zip(rows, ranks, strict=True), key=key)]


def _excess(interval: Interval, spec: Spec) -> float | None:
    """Return the half-width over the one that its target allows."""
    allowed, width = _allowed(interval, spec), reach(interval)
    return width / allowed if allowed and width is not None else None


def _allowed(interval: Interval, spec: Spec) -> float | None:
    target = spec.target(spec.bare_name(interval.name))
    return (allowed_half_width(target, interval.estimate or 0) if target else 0) or None


def _table(rows: Sequence[ResultRow], spec: Spec, sweep: Sweep | None) -> dict[str, Any]:
    excesses = [_excess(row.interval, spec) for row in rows]
    keys = figure_keys(rows, True)
    has_target = any(excesses)
    pairs = zip(rows, excesses, strict=True)
    is_early = any(x is not None and x <= 1 and not row.standing.has_ended for row, x in pairs)
    shown = []
    for row in rows:
        item = row.interval
        cells = list(
            zip(rounded(item, row.lines), (item.estimate, item.low, item.high), strict=True)
        )
        widths = (reach(item), _allowed(item, spec)) if has_target else ()
        cells += [(MISSING if width is None else f"{width:.3g}", width) for width in widths]
        cells += [figure(row, key) for key in keys]
        # Scenarios have a picture of their own, with a scale for each statistic.
        axis = None if spec.each else spec.axis(item.name)
        shown.append(
            {
                "name": printable(item.name),
                "texts": [text for text, _ in cells],
                "numbers": [number for _, number in cells],
                "status": item.status,
                "level": percent(item.level),
                "method": printable(item.method),
                "notes": [printable(note) for note in item.notes],
                "axis": axis and asdict(axis),
                **({"scenario": _scenario(row, sweep)} if row.standing.at else {}),
            }
        )
    headers = ["estimate", "low", "high", *["within ±", "target ±"] * has_target]
    headers += [DIAGNOSTICS[key][0] for key in keys]
    return {"headers": headers, "rows": shown, "remarks": [_WITHIN_TARGET] * is_early}


def _scenario(row: ResultRow, sweep: Sweep | None) -> dict[str, Any]:
    standing = row.standing
    return {
        "statistic": printable(statistic_of(row.interval)),
        "label": printable(scenario_label(standing.at)),
        "moment": "final" if row.is_final else "live",
        "outcome": standing.outcome,
        "style": "exhausted" if standing.doubt else standing.verdict or standing.action,
        "reason": printable(standing.doubt or standing.reason or ""),
        "place": sweep and sweep.place(row),
    }


def _scenarios(rows: Sequence[ResultRow], spec: Spec, sweep: Sweep | None) -> dict[str, Any]:
    """Return the sweep, if there is one, and a panel for each statistic, the claimed ones first."""
    drawn = (x for x in rows if (sweep.place(x) if sweep else x.interval.estimate is not None))
    panels = []
    for name, own in by_statistic(drawn).items():
        lines, null = spec.claimed_lines(name), axis.null if (axis := spec.axis(name)) else None
        span = shown_range(own, lines, null)
        panels.append({"title": printable(name), "claimed": lines, "null": null, "range": span})
    along = sweep and {
        "field": printable(sweep.field),
        "values": sorted(sweep.numbers.values()),
        "isLog": sweep.is_log,
        "curves": list(map(printable, sweep.curves)),
        "leftOut": sweep.left_out,
    }
    return {"sweep": along, "panels": sorted(panels, key=lambda panel: not panel["claimed"])}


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
    statistic = spec.bare_name(name)
    edges = target_edges(spec.target(statistic), history.last_row(rows, final).estimate)
    lines = spec.claimed_lines(statistic)
    return {
        "rows": rows,
        "range": history.value_range(rows, [*edges, *lines], final),
        "target": edges,
        "claimed": lines,
        "counted": spec.row_options().counted + " of all scenarios" * bool(spec.each),
        "final": final and {"n": final.n, "action": final.verdict or final.action},
    }
