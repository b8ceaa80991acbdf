"""A report as Markdown, for a comment on a pull request: the answer, and then one table."""

import re
from collections.abc import Sequence

from streamci.results.formatting import Shown, decision_line, printable
from streamci.results.rows import quoted_rows
from streamci.results.tables import (
    MAX_ROWS,
    NUMERIC,
    first_rows,
    is_decision_doubted,
    left_out,
    remarks,
    table_cells,
)

_MARKUP = re.compile(r"[\\`*_\[\]<>|$~&@#]")


def as_markdown(report: Shown, max_rows: int | None = MAX_ROWS, is_headed: bool = False) -> str:
    """Return the decision in one sentence, the table to quote, and the claims and notes.

    Beside other reports, one that ``is_headed`` opens with the name of its stream.
    """
    shown = first_rows(rows := quoted_rows(report), max_rows)
    cells = table_cells(shown, False)
    del cells["method"]
    aligned = "|".join("--:" if name in NUMERIC else ":--" for name in cells)
    table = [_row(list(cells)), f"|{aligned}|", *map(_row, zip(*cells.values(), strict=True))]
    lines = [f"intervals not shown: {text}"] if (text := left_out(rows, shown)) else []
    if report.doubt and not is_decision_doubted(report):
        lines.append(f"in doubt: {report.doubt}")
    lines += remarks(report, shown, max_rows)
    heading = f"### {_plain(report.stream or '')}" * is_headed
    parts = heading, _answer(report), "\n".join(table), "\n".join(f"- {_plain(x)}" for x in lines)
    return "\n\n".join(filter(None, parts))


def _answer(report: Shown) -> str:
    decision = report.decision
    if decision is None:
        return f"{_plain(report.title)}."
    if report.doubt and is_decision_doubted(report):
        word = f"In doubt ({decision.verdict or decision.action} at n = {decision.n:,})"
        return f"**{word}**: {_plain(report.doubt)}."
    if decision.claims and not decision.verdict:
        return f"**No verdict** after n = {decision.n:,}: {_plain(decision.reason)}."
    word, rest = re.split(r"(?=[ :,])", decision_line(decision), maxsplit=1)
    return f"**{word.capitalize()}**{_plain(rest)}."


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_plain, cells))} |"


def _plain(text: str) -> str:
    """Return text that Markdown shows as it is, though a label may hold any character."""
    return _MARKUP.sub(r"\\\g<0>", printable(text))
