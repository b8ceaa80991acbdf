"""Draws the intervals to quote: a sweep as bands against its field, and others side by side."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from streamci.errors import InputError
from streamci.extras import optional_module
from streamci.registry import spec_class
from streamci.results.report import Report
from streamci.results.rows import ResultRow, quoted_rows
from streamci.results.scenarios import has_scenarios, scenario_label, statistic_of
from streamci.results.tables import first_rows
from streamci.spec import Axis, Spec
from streamci.views import figures
from streamci.views.figures import AMBER, INK, plain_label
from streamci.views.sweep import Sweep, by_statistic, claimed_lines, find_sweep, shown_range

Groups = dict[str, list[ResultRow]]

_PANELS = 12
_BARS, _BARS_IN_A_COLUMN = 240, 40
"""The most intervals that stand side by side, and the most that keep to one column."""
_BAR_HEIGHT = 0.22
_VISIBLE_SHARE = 1 / 100
"""Intervals share a scale only if the narrowest is at least this wide on it."""
_WHISKERS = 30
"""A curve with more points than this has only its band, and no mark for a point that is ok."""
_COLOURS = ("#1f6fc4", "#e0731d", "#1a9a6c", "#c2459b", "#7a5cd6", "#8a8a1c", "#19a4bd", "#8d6046")


def draw_results(report: Report) -> tuple[Any, str]:
    """Return a figure, or None with nothing to draw, and which part it shows if not the whole."""
    every = quoted_rows(report)
    if not (rows := [row for row in every if row.interval.estimate is not None]):
        return None, ""
    spec, claimed = _default_spec(report.kind), claimed_lines(report)
    groups = by_statistic(rows) if has_scenarios(report) else _by_scale(rows, spec)
    lines = {
        title: sorted({x for row in own for x in claimed.get(statistic_of(row.interval), ())})
        for title, own in groups.items()
    }
    groups = {
        title: groups[title] for title in sorted(groups, key=lambda x: not lines[x])[:_PANELS]
    }
    if sweep := find_sweep(every):
        groups = {x: kept for x, own in groups.items() if (kept := list(filter(sweep.place, own)))}
    else:
        room = _bars_in_a_panel([len(own) for own in groups.values()])
        groups = {title: first_rows(own, room) for title, own in groups.items()}
    if not groups:
        return None, ""
    figure, panels = figures.square_grid(len(groups)) if sweep else _bar_grid(groups)
    for panel, (title, own) in zip(panels, groups.items(), strict=True):
        null = axis.null if (axis := _axis(own[0], spec)) else None
        span = shown_range(own, lines[title], null)
        if sweep:
            _draw_sweep(panel, own, sweep, span)
        else:
            _draw_bars(panel, own, span)
        figures.draw_lines(panel.axhline if sweep else panel.axvline, lines[title], null)
        figures.name_panel(
            panel, title if sweep or len(own) > 1 or axis or own[0].standing.at else ""
        )
    drawn = sum(map(len, groups.values()))
    curves = f" ({sweep.left_out})" if sweep and sweep.left_out else ""
    lacking = f", as {len(every) - len(rows):,} have no estimate" * (drawn == len(rows))
    return figure, f"{drawn:,} of {len(every):,} intervals{curves}{lacking}" * (drawn < len(every))


def _default_spec(kind: str) -> Spec:
    """A report does not hold its options, but a kind can tell an interval's axis from its name."""
    try:
        return spec_class(kind).model_construct()
    except InputError:
        return Spec()


def _axis(row: ResultRow, spec: Spec) -> Axis | None:
    name, variable = statistic_of(row.interval), row.interval.details.get("variable")
    axis = spec.axis(own := name.removesuffix(f" of {variable}"))
    # The intervals of a quantile have the same scale as those of a mean, and stand among them.
    title = axis and ("arms" if axis.null is None and "arm" in row.interval.details else axis.title)
    return axis and Axis(f"{title}{name.removeprefix(own)}", axis.null)


def _by_scale(rows: Sequence[ResultRow], spec: Spec) -> Groups:
    """Return the rows by their axis. Those with none share one, if that shows their widths."""
    groups: Groups = {}
    for row in rows:
        groups.setdefault(axis.title if (axis := _axis(row, spec)) else "", []).append(row)
    loose = groups.get("", [])
    widths = [width for row in loose if (width := row.interval.half_width)]
    if widths and len(groups) - 1 + len(loose) <= _PANELS:
        low, high = shown_range(loose)
        if min(widths) < _VISIBLE_SHARE * (high / 2 - low / 2):
            groups |= {row.interval.name: [row] for row in groups.pop("")}
    return groups


def _bars_in_a_panel(sizes: Sequence[int]) -> int:
    """Return the limit on each panel at which all panels together have no more than ``_BARS``."""
    return max(most for most in range(_BARS // 2 + 1) if sum(min(most, x) for x in sizes) <= _BARS)


def _bar_grid(groups: Mapping[str, Sequence[ResultRow]]) -> tuple[Any, list[Any]]:
    longest = max(len(_bar_label(row)) for own in groups.values() for row in own)
    heights = [_BAR_HEIGHT * len(own) for own in groups.values()]
    columns = 2 if len(groups) > 1 and sum(map(len, groups.values())) > _BARS_IN_A_COLUMN else 1
    width = max(8, columns * (4.5 + figures.LETTER_WIDTH * longest))
    return figures.new_grid(heights, columns, width)


def _bar_label(row: ResultRow) -> str:
    standing = row.standing
    verdict = f" ({standing.outcome})" if standing.at and standing.verdict else ""
    return plain_label(scenario_label(standing.at) or row.interval.name) + verdict


def _bounds(rows: Sequence[ResultRow], span: tuple[float, float]) -> tuple[list[float], ...]:
    """Return the estimates and the bounds. The open side of an interval runs to the edge."""
    found = []
    for item in (row.interval for row in rows):
        edges = (math.nan, math.nan) if item.low is None and item.high is None else span
        low = edges[0] if item.low is None else item.low
        found.append((item.estimate, low, edges[1] if item.high is None else item.high))
    return tuple(map(list, zip(*found, strict=True)))


def _draw_bars(panel: Any, rows: Sequence[ResultRow], span: tuple[float, float]) -> None:
    for is_ok, colour in ((True, INK), (False, AMBER)):
        if places := [at for at, row in enumerate(rows) if (row.interval.status == "ok") == is_ok]:
            estimates, lows, highs = _bounds([rows[at] for at in places], span)
            panel.hlines(places, lows, highs, color=colour, linewidth=2)
            panel.plot(estimates, places, "o", color=colour, markersize=5, **_marks(is_ok))
    panel.set_yticks(range(len(rows)), list(map(_bar_label, rows)))
    panel.set(xlim=span, ylim=(len(rows) - 0.4, -0.6))
    panel.grid(axis="x", color="#e1e5ea")
    panel.set_axisbelow(True)


def _marks(is_ok: bool) -> dict[str, str]:
    return {} if is_ok else {"markerfacecolor": "white", "label": "not ok"}


def _draw_sweep(
    panel: Any, rows: Sequence[ResultRow], sweep: Sweep, span: tuple[float, float]
) -> None:
    placed = sorted(((p, row) for row in rows if (p := sweep.place(row))), key=lambda x: x[0])
    for label, curve in sweep.curves.items():
        if not (own := [(place[0], row) for place, row in placed if place[1] == curve]):
            continue
        across, is_ok = [x for x, _ in own], [row.interval.status == "ok" for _, row in own]
        estimates, lows, highs = _bounds([row for _, row in own], span)
        colour, style = _COLOURS[curve % len(_COLOURS)], "-" if curve < len(_COLOURS) else "--"
        panel.fill_between(across, lows, highs, where=is_ok, color=colour, alpha=0.2, linewidth=0)
        # matplotlib leaves a label that starts with an underscore out of the legend.
        name = f" {plain_label(label)}" if label else None
        panel.plot(across, estimates, style, color=colour, linewidth=1.4, label=name)
        for wanted in (True, False) if len(own) <= _WHISKERS else (False,):
            points = zip(across, estimates, lows, highs, is_ok, strict=True)
            if chosen := [point[:4] for point in points if point[4] == wanted]:
                x, y, low, high = zip(*chosen, strict=True)
                panel.vlines(x, low, high, color=colour, linestyle="-" if wanted else ":")
                # A hollow mark lies on top, so that no other curve can hide it.
                fill, size, z = (colour, 3.5, 3) if wanted else ("white", 5.5, 4)
                panel.plot(x, y, "o", color=colour, markerfacecolor=fill, markersize=size, zorder=z)
    if any(row.interval.status != "ok" for row in rows):
        panel.plot([], [], "o", color=figures.TARGET, **_marks(False))
    panel.set(
        ylim=span, xscale="log" if sweep.is_log else "linear", xlabel=plain_label(sweep.field)
    )
    if not sweep.is_log and all(isinstance(x, int) for x in sweep.numbers.values()):
        ticker = optional_module("matplotlib.ticker", "plot")
        panel.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
