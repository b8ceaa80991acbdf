"""A report laid out as text cells and lines, for the terminal, the page and a notebook alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

from streamci.results.formatting import (
    MISSING,
    Shown,
    claim_line,
    decision_line,
    percent,
    printable,
    rounded,
)
from streamci.results.interval import ClaimResult, Decision, Interval

HEADERS = ("name", "estimate", "low", "high", "level", "method", "status")
DIAGNOSTICS = {"effective_size": ("ess", ",.0f"), "rhat": ("rhat", ".3f"), "n": ("n", ",")}
NUMERIC = (*HEADERS[1:5], *(header for header, _ in DIAGNOSTICS.values()))
STALE = "STALE: no daemon is running; this is its last report"
MAX_ROWS = 24
_MAX_NOTES = 8


@dataclass(frozen=True)
class Block:
    """A line of text with the word that styles it, or else the rows of a table of intervals."""

    text: str = ""
    style: str = ""
    rows: Sequence[Sequence[str]] = ()
    headers: Sequence[str] = HEADERS


def labelled(report: Shown) -> list[tuple[str, str, Sequence[Interval]]]:
    """Return the live intervals and then the final ones, each with its word and its caption.

    Until more data follow a final decision, there are only the final ones.
    """
    decision = report.decision
    live = "live", f"at n = {report.n:,}", report.intervals
    if not (decision and decision.final):
        return [live]
    moment = "the stop" if decision.action == "stop" else "the limit"
    doubted = ", which later data put in doubt" if report.doubt else ""
    shown = [
        replace(item, status="unreliable") if doubted and item.status == "ok" else item
        for item in decision.intervals
    ]
    final = "final", f"at {moment}, n = {decision.n:,}{doubted}", shown
    return [final] if decision.intervals == report.intervals else [live, final]


def blocks(
    report: Shown, max_rows: int | None = MAX_ROWS, more: str = "", is_moving: bool = False
) -> list[Block]:
    """Lay out a report. ``more`` tells how to see what is left out past ``max_rows``.

    Live intervals are labelled beside final ones, and in a view that ``is_moving``.
    """
    found = [Block(report.title, "title")]
    if report.stale:
        found.append(Block(STALE, "stale"))
    if report.doubt:
        found.append(Block(f"IN DOUBT: {report.doubt}", "exhausted"))
    decision, tables = report.decision, []
    for word, caption, intervals in labelled(report):
        is_labelled = is_moving or (decision and decision.final)
        label = [Block(f"{word} intervals, {caption}:", "aside")] if is_labelled else []
        tables.append(label + _intervals(intervals, max_rows, more, "variables" in report.details))
    found += tables[0]
    found += [Block(f"note: {note}", "note") for note in report.notes if note != report.doubt]
    if decision:
        found += [Block(claim_line(item), item.verdict or "") for item in listed_claims(decision)]
        style = "exhausted" if report.doubt else decision.verdict or decision.action
        found.append(Block(decision_line(decision), style))
    found += tables[1] if len(tables) > 1 else []
    return [
        Block(printable(b.text), b.style, [list(map(printable, row)) for row in b.rows], b.headers)
        for b in found
    ]


def listed_claims(decision: Decision) -> list[ClaimResult]:
    """Return the claims to list, the worst first. The decision's own reason tells of a lone one."""
    ranked = sorted(decision.claims, key=lambda item: ("fail", None, "pass").index(item.verdict))
    return ranked[:MAX_ROWS] if len(ranked) > 1 else []


def _intervals(
    intervals: Sequence[Interval], max_rows: int | None, more: str, diagnosed: bool
) -> list[Block]:
    shown = intervals[:max_rows]
    keys = figure_keys(shown, diagnosed)
    rows = [
        (
            i.name,
            *rounded(i),
            percent(i.level),
            *(figure(i, key) for key in keys),
            i.method,
            i.status,
        )
        for i in shown
    ]
    headers = (*HEADERS[:5], *(DIAGNOSTICS[key][0] for key in keys), *HEADERS[5:])
    found = [Block(rows=rows, headers=headers)] if rows else []
    if hidden := intervals[len(shown) :]:
        doubtful = sum(interval.status != "ok" for interval in hidden)
        found.append(Block(f"... and {len(hidden)} more, {doubtful} not ok{more}", "aside"))
    notes = note_lines(shown)
    kept = notes[: max_rows and min(max_rows, _MAX_NOTES)]
    found += [Block(line, "note") for line in kept]
    if len(notes) > len(kept):
        found.append(Block(f"... and {len(notes) - len(kept)} more notes{more}", "aside"))
    return found


def note_lines(intervals: Sequence[Interval]) -> list[str]:
    """Return each of the intervals' notes once, after the names of those that have it."""
    notes: dict[str, list[str]] = {}
    for interval in intervals:
        for note in interval.notes:
            notes.setdefault(note, []).append(interval.name)
    lines = []
    for note, names in notes.items():
        about = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        lines.append(f"{'note' if len(names) == len(intervals) else about}: {note}")
    return lines


def figure_keys(intervals: Sequence[Interval], diagnosed: bool) -> list[str]:
    """Return the details that get a column: a series' diagnostics, and the count of each arm."""
    given = {key for item in intervals for key, value in item.details.items() if value is not None}
    return [
        key for key in DIAGNOSTICS if key in given and ("arm" in given if key == "n" else diagnosed)
    ]


def figure(interval: Interval, key: str) -> str:
    figure = interval.details.get(key)
    return MISSING if figure is None else format(figure, DIAGNOSTICS[key][1])


def as_text(report: Shown) -> str:
    lines = []
    for block in blocks(report):
        table = [block.headers, *block.rows] if block.rows else []
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            cells = zip(block.headers, row, widths, strict=True)
            line = "  ".join(c.rjust(w) if h in NUMERIC else c.ljust(w) for h, c, w in cells)
            lines.append(line.rstrip())
        lines += [block.text] if block.text else []
    return "\n".join(lines)


def as_html(report: Shown) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [
        f"<table>{row(block.headers, 'th')}{''.join(row(c, 'td') for c in block.rows)}</table>"
        if block.rows
        else f"<p>{escape(block.text)}</p>"
        for block in blocks(report)
    ]
    # The classes keep a notebook from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
