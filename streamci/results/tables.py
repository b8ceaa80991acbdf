"""A report laid out as text cells and lines, for the terminal, the page and a notebook alike."""

from collections.abc import Sequence
from dataclasses import dataclass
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
from streamci.results.interval import ClaimResult, Interval
from streamci.results.rows import ResultRow, live_rows, quoted_rows
from streamci.results.scenarios import has_scenarios, standings, tally, whole_standing

HEADERS = ("name", "estimate", "low", "high", "level", "method", "status")
DIAGNOSTICS = {"effective_size": ("ess", ",.0f"), "rhat": ("rhat", ".3f"), "n": ("n", ",")}
NUMERIC = (*HEADERS[1:5], *(header for header, _ in DIAGNOSTICS.values()))
STALE = "STALE: no daemon is running; this is its last report"
MAX_ROWS = 24
_MAX_NOTES = 8
_MAX_FAILURES = 3


@dataclass(frozen=True)
class Block:
    """A line of text with the word that styles it, or else the rows of a table of intervals."""

    text: str = ""
    style: str = ""
    rows: Sequence[Sequence[str]] = ()
    headers: Sequence[str] = HEADERS


def labelled(report: Shown) -> list[tuple[str, str, list[ResultRow]]]:
    """Return the live intervals and then the final ones, each with its word and its caption.

    Until more data follow a final decision, there are only the final ones. Scenarios end at
    different times, so they have one table, of the intervals to quote.
    """
    decision = report.decision
    if has_scenarios(report) and decision and decision.intervals:
        rows = quoted_rows(report)
        if all(row.is_final for row in rows):
            return [("final", "at each scenario's own end", rows)]
        return [("live", "or final where a scenario is done", rows)]
    live = "live", f"at n = {report.n:,}", live_rows(report)
    if not (decision and decision.final):
        return [live]
    moment = "the stop" if decision.action == "stop" else "the limit"
    doubted = ", which later data put in doubt" if report.doubt else ""
    rows = [row for row in quoted_rows(report) if row.is_final]
    final = "final", f"at {moment}, n = {decision.n:,}{doubted}", rows
    return [final] if decision.intervals == report.intervals else [live, final]


def blocks(
    report: Shown, max_rows: int | None = MAX_ROWS, more: str = "", is_moving: bool = False
) -> list[Block]:
    """Lay out a report. ``more`` tells how to see what is left out past ``max_rows``.

    Live intervals are labelled beside final ones, and in a view that ``is_moving``.
    """
    found = [Block(", ".join(filter(None, [report.title, tally(report)])), "title")]
    if report.stale:
        found.append(Block(STALE, "stale"))
    if report.doubt:
        found.append(Block(f"IN DOUBT: {report.doubt}", "exhausted"))
    decision, tables = report.decision, []
    for word, caption, rows in labelled(report):
        shown = first_rows(rows, max_rows)
        cells = table_cells(shown, "variables" in report.details)
        # The names of scenarios are long, and the table should still fit a terminal.
        shared = _take_shared(cells, "level", "method") if has_scenarios(report) else ""
        is_labelled = is_moving or shared or (decision and decision.final)
        table = [Block(f"{word} intervals{shared}, {caption}:", "aside")] if is_labelled else []
        if shown:
            table.append(Block(rows=list(zip(*cells.values(), strict=True)), headers=list(cells)))
        tables.append(table + _below_table(rows, shown, max_rows, more))
    found += tables[0]
    found += [Block(f"note: {note}", "note") for note in report.notes if note != report.doubt]
    if decision:
        found += [Block(claim_line(item), item.verdict or "") for item in listed_claims(report)]
        found.append(Block(decision_line(decision), decision_style(report)))
    found += tables[1] if len(tables) > 1 else []
    return [
        Block(printable(b.text), b.style, [list(map(printable, row)) for row in b.rows], b.headers)
        for b in found
    ]


def is_decision_doubted(report: Shown) -> bool:
    """Whether a doubt concerns the decision as a whole, and not only one scenario among others.

    It does not while other scenarios go on, nor if one has failed whose stop is not in doubt.
    """
    if not (report.doubt and report.decision and report.decision.final):
        return False
    return not any(item.verdict == "fail" and not item.doubt for item in standings(report))


def decision_style(report: Shown) -> str:
    """Return the word that gives the decision its colour."""
    whole = whole_standing(report)
    return "exhausted" if is_decision_doubted(report) else whole.verdict or whole.action or "none"


def listed_claims(report: Shown) -> list[ClaimResult]:
    """Return the claims to list, the worst first. The decision's own reason tells of a lone one.

    A table of scenarios shows their verdicts, so of their claims only a few failures are listed.
    """
    if not (decision := report.decision):
        return []
    if has_scenarios(report):
        failed = (item for item in decision.claims if item.verdict == "fail")
        return [item for item in failed if item.reason not in decision.reason][:_MAX_FAILURES]
    ranked = sorted(decision.claims, key=lambda item: ("fail", None, "pass").index(item.verdict))
    return ranked[:MAX_ROWS] if len(ranked) > 1 else []


def first_rows(rows: Sequence[ResultRow], max_rows: int | None) -> list[ResultRow]:
    """Return the rows that fit, in their order. Scenarios in trouble get a place first."""

    def rank(at: int) -> tuple[bool, ...]:
        standing, is_ok = rows[at].standing, rows[at].interval.status == "ok"
        return (standing.verdict != "fail", is_ok, standing.action == "stop") if standing.at else ()

    return [rows[at] for at in sorted(sorted(range(len(rows)), key=rank)[:max_rows])]


def left_out(rows: Sequence[ResultRow], shown: Sequence[ResultRow]) -> str:
    """Say how many rows are not shown, and how many of those are not ok. Empty if all are shown."""
    every, seen = (sum(row.interval.status != "ok" for row in part) for part in (rows, shown))
    hidden = len(rows) - len(shown)
    return f"{hidden:,} more, {every - seen:,} not ok" if hidden else ""


def table_cells(rows: Sequence[ResultRow], diagnosed: bool) -> dict[str, list[str]]:
    """Return the columns of a table for people, with the numbers rounded."""
    intervals = [row.interval for row in rows]
    numbers = list(map(rounded, intervals))
    cells = {"name": [item.name for item in intervals]}
    cells |= {key: [texts[at] for texts in numbers] for at, key in enumerate(HEADERS[1:4])}
    cells["level"] = [percent(item.level) for item in intervals]
    for key in figure_keys(rows, diagnosed):
        cells[DIAGNOSTICS[key][0]] = [figure(row, key)[0] for row in rows]
    cells["method"] = [item.method for item in intervals]
    cells["status"] = [item.status for item in intervals]
    if any(row.standing.at and row.standing.action for row in rows):
        cells["decision"] = [row.standing.outcome for row in rows]
    return cells


def _take_shared(cells: dict[str, list[str]], *headers: str) -> str:
    """Remove those of the columns that have one value, and return their values in brackets."""
    values = [cells.pop(header)[0] for header in headers if len(set(cells[header])) == 1]
    return f" ({', '.join(values)})" if values else ""


def _below_table(
    rows: Sequence[ResultRow], shown: Sequence[ResultRow], max_rows: int | None, more: str
) -> list[Block]:
    found = [Block(f"... and {text}{more}", "aside")] if (text := left_out(rows, shown)) else []
    notes = note_lines([row.interval for row in shown])
    kept = notes[: max_rows and min(max_rows, _MAX_NOTES)]
    found += [Block(line, "note") for line in kept]
    if len(notes) > len(kept):
        found.append(Block(f"... and {len(notes) - len(kept)} more notes{more}", "aside"))
    return found


def remarks(report: Shown, rows: Sequence[ResultRow], max_notes: int | None) -> list[str]:
    """Return what must be said beside a bare table of ``rows``, apart from the decision."""
    notes = note_lines([row.interval for row in rows])
    if hidden := len(notes) - len(notes := notes[:max_notes]):
        notes.append(f"{hidden:,} more notes")
    found = [STALE] * report.stale + [tally(report), *map(claim_line, listed_claims(report))]
    return [*filter(None, found), *notes, *(text for text in report.notes if text != report.doubt)]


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


def figure_keys(rows: Sequence[ResultRow], diagnosed: bool) -> list[str]:
    """Return the figures that get a column: a series' diagnostics, and an arm's or scenario's n."""
    given = {key for row in rows for key, x in row.interval.details.items() if x is not None}
    keys = [key for key in DIAGNOSTICS if key != "n" and key in given and diagnosed]
    return [*keys, "n"] if "arm" in given or any(row.standing.at for row in rows) else keys


def figure(row: ResultRow, key: str) -> tuple[str, float | None]:
    """Return one of the ``DIAGNOSTICS`` of a row, as text and as a number."""
    number = row.n if key == "n" else row.interval.details.get(key)
    return MISSING if number is None else format(number, DIAGNOSTICS[key][1]), number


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
