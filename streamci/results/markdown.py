"""A report as Markdown, for a comment on a pull request: the answer, and then one table."""

import re
from collections.abc import Sequence

from streamci.results.formatting import (
    Shown,
    claim_line,
    decision_line,
    percent,
    printable,
    rounded,
)
from streamci.results.tables import (
    HEADERS,
    MAX_ROWS,
    NUMERIC,
    STALE,
    figure,
    figure_keys,
    labelled,
    listed_claims,
    note_lines,
)

_MARKUP = re.compile(r"[\\`*_\[\]<>|$~&@#]")


def as_markdown(report: Shown, max_rows: int | None = MAX_ROWS) -> str:
    """Return the decision in one sentence, the table to quote, and the claims and notes."""
    intervals, decision = labelled(report)[-1][2], report.decision
    shown = intervals[:max_rows]
    keys = figure_keys(shown, False)
    rows = [
        (
            item.name,
            *rounded(item),
            percent(item.level),
            *(figure(item, key) for key in keys),
            item.status,
        )
        for item in shown
    ]
    headers = (*HEADERS[:5], *keys, "status")
    aligned = "|".join("--:" if name in NUMERIC else ":--" for name in headers)
    table = [_row(headers), f"|{aligned}|", *map(_row, rows)]
    remarks = [STALE] * report.stale
    remarks += [f"{len(intervals) - len(shown):,} more intervals"] * (len(intervals) > len(shown))
    remarks += map(claim_line, listed_claims(decision) if decision else ())
    remarks += note_lines(shown)
    remarks += [text for text in report.notes if text != report.doubt]
    parts = _answer(report), "\n".join(table), "\n".join(f"- {_plain(x)}" for x in remarks)
    return "\n\n".join(filter(None, parts))


def _answer(report: Shown) -> str:
    decision = report.decision
    if decision is None:
        return f"{_plain(report.title)}."
    if report.doubt:
        word = f"In doubt ({decision.verdict or 'stop'} at n = {decision.n:,})"
        return f"**{word}**: {_plain(report.doubt)}."
    if decision.claims and not decision.verdict:
        return f"**No verdict** after n = {decision.n:,}: {_plain(decision.reason)}."
    word, rest = re.split(r"(?=[ :])", decision_line(decision), maxsplit=1)
    return f"**{word.capitalize()}**{_plain(rest)}."


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_plain, cells))} |"


def _plain(text: str) -> str:
    """Return text that Markdown shows as it is, though a label may hold any character."""
    return _MARKUP.sub(r"\\\g<0>", printable(text))
