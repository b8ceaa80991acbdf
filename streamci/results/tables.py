"""A report laid out as text cells and lines, for the terminal, the page and a notebook alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from streamci.results.formatting import Shown, decision_line, percent, printable, rounded
from streamci.results.interval import Interval

HEADERS = ("name", "estimate", "low", "high", "level", "method", "status")
NUMERIC = HEADERS[1:5]
STALE = "STALE: no daemon is running; this is its last report"
MAX_ROWS = 24
_MAX_NOTES = 8


@dataclass(frozen=True)
class Block:
    """A line of text with the word that styles it, or else the rows of a table of intervals."""

    text: str = ""
    style: str = ""
    rows: Sequence[Sequence[str]] = ()


def blocks(report: Shown, max_rows: int | None = MAX_ROWS, more: str = "") -> list[Block]:
    """Lay out a report. ``more`` tells how to see what is left out past ``max_rows``."""
    found = [Block(report.title, "title")]
    if report.stale:
        found.append(Block(STALE, "stale"))
    found += _intervals(report.intervals, max_rows, more)
    found += [Block(f"note: {note}", "note") for note in report.notes]
    if decision := report.decision:
        found.append(Block(decision_line(decision), decision.action))
        if decision.final and decision.intervals != report.intervals:
            found += _intervals(decision.intervals, max_rows, more)
    return [
        Block(printable(b.text), b.style, [list(map(printable, row)) for row in b.rows])
        for b in found
    ]


def _intervals(intervals: Sequence[Interval], max_rows: int | None, more: str) -> list[Block]:
    shown = intervals[:max_rows]
    rows = [(i.name, *rounded(i), percent(i.level), i.method, i.status) for i in shown]
    found = [Block(rows=rows)] if rows else []
    if hidden := intervals[len(shown) :]:
        doubtful = sum(interval.status != "ok" for interval in hidden)
        found.append(Block(f"... and {len(hidden)} more, {doubtful} not ok{more}", "aside"))
    notes: dict[str, list[str]] = {}
    for interval in shown:
        for note in interval.notes:
            notes.setdefault(note, []).append(interval.name)
    kept = list(notes.items())[: max_rows and min(max_rows, _MAX_NOTES)]
    for note, names in kept:
        about = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        found.append(Block(f"{'note' if len(names) == len(shown) else about}: {note}", "note"))
    if len(notes) > len(kept):
        found.append(Block(f"... and {len(notes) - len(kept)} more notes{more}", "aside"))
    return found


def as_text(report: Shown) -> str:
    lines = []
    for block in blocks(report):
        table = [HEADERS, *block.rows] if block.rows else []
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            cells = zip(HEADERS, row, widths, strict=True)
            line = "  ".join(c.rjust(w) if h in NUMERIC else c.ljust(w) for h, c, w in cells)
            lines.append(line.rstrip())
        lines += [block.text] if block.text else []
    return "\n".join(lines)


def as_html(report: Shown) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [
        f"<table>{row(HEADERS, 'th')}{''.join(row(cells, 'td') for cells in block.rows)}</table>"
        if block.rows
        else f"<p>{escape(block.text)}</p>"
        for block in blocks(report)
    ]
    # The classes keep a notebook from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
