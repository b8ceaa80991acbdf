"""The parts of a report as text: the cells of its tables, and the lines that go with them."""

from collections.abc import Sequence

from streamci.notes import foreground
from streamci.results.answer import later_trouble, listed_claims
from streamci.results.formatting import MISSING, Shown, percent, rounded
from streamci.results.rows import ResultRow, live_rows, quoted_rows
from streamci.results.scenarios import has_scenarios

DIAGNOSTICS = {"effective_size": ("ess", ",.0f"), "rhat": ("rhat", ".3f"), "n": ("n", ",")}
_NUMBERS = ("estimate", "low", "high")
NUMERIC = (*_NUMBERS, "level", *(header for header, _ in DIAGNOSTICS.values()))
STALE = "STALE: no daemon is running; this is its last report"
MAX_ROWS = 24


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


def table_cells(report: Shown, rows: Sequence[ResultRow], is_verbose: bool) -> dict[str, list[str]]:
    """Return the columns of a table for people, with the numbers rounded."""
    intervals = [row.interval for row in rows]
    numbers = [rounded(row.interval, row.lines) for row in rows]
    cells = {"name": [item.name for item in intervals]}
    cells |= {key: [texts[at] for texts in numbers] for at, key in enumerate(_NUMBERS)}
    if is_verbose:
        cells["level"] = [percent(item.level) for item in intervals]
    # Those who run several chains of a sampler look for these figures first.
    has_chains = any(item.details.get("rhat") for item in intervals)
    for key in figure_keys(rows, "variables" in report.details and (is_verbose or has_chains)):
        cells[DIAGNOSTICS[key][0]] = [figure(row, key)[0] for row in rows]
    if is_verbose:
        cells["method"] = [item.method for item in intervals]
    cells["status"] = [item.status for item in intervals]
    if any(row.standing.at and row.standing.action for row in rows):
        cells["decision"] = [row.standing.outcome for row in rows]
    return cells


def claim_lines(report: Shown, said: str) -> list[str]:
    """Return a line for each listed claim, with its reason unless that has been ``said``."""
    return [
        f"{item.verdict or 'open'}: {item.claim}" + f": {item.reason}" * (item.reason not in said)
        for item in listed_claims(report)
    ]


def interval_notes(rows: Sequence[ResultRow], said: str, is_verbose: bool) -> list[str]:
    """Return each of the intervals' notes once, after the names of those that have it."""
    notes: dict[str, list[str]] = {}
    for interval in (row.interval for row in rows):
        for note in interval.notes if is_verbose else foreground(interval.notes):
            notes.setdefault(note, []).append(interval.name)
    lines = []
    for note, names in notes.items():
        about = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        if note not in said or len(names) > 1:
            lines.append(f"{'note' if len(names) == len(rows) else about}: {note}")
    return lines


def report_notes(report: Shown, said: str, is_verbose: bool) -> list[str]:
    """Return the notes on the report as a whole that have not been ``said``, any doubt first."""
    notes = [report.doubt, None if is_verbose else later_trouble(report)]
    notes += report.notes if is_verbose else foreground(report.notes)
    return [text for text in dict.fromkeys(notes) if text and text not in said]


def remarks(
    report: Shown, rows: Sequence[ResultRow], said: str, max_notes: int | None, is_verbose: bool
) -> list[str]:
    """Return what must be said beside the answer and a bare table of ``rows``."""
    notes = interval_notes(rows, said, is_verbose)
    if hidden := len(notes) - len(notes := notes[:max_notes]):
        notes.append(f"{hidden:,} more notes")
    own = ["in doubt: " * (x == report.doubt) + x for x in report_notes(report, said, is_verbose)]
    return [*[STALE] * report.stale, *claim_lines(report, said), *notes, *own]


def figure_keys(rows: Sequence[ResultRow], diagnosed: bool) -> list[str]:
    """Return the figures that get a column: a series' diagnostics, and an arm's or scenario's n."""
    given = {key for row in rows for key, x in row.interval.details.items() if x is not None}
    keys = [key for key in DIAGNOSTICS if key != "n" and key in given and diagnosed]
    return [*keys, "n"] if "arm" in given or any(row.standing.at for row in rows) else keys


def figure(row: ResultRow, key: str) -> tuple[str, float | None]:
    """Return one of the ``DIAGNOSTICS`` of a row, as text and as a number."""
    number = row.n if key == "n" else row.interval.details.get(key)
    return MISSING if number is None else format(number, DIAGNOSTICS[key][1]), number
