"""A report as Markdown, for a comment on a pull request: the answer, and then one table."""

import re
from collections.abc import Iterable

from streamci.results.answer import sentence
from streamci.results.formatting import Shown
from streamci.results.layout import Layout
from streamci.results.paths import shortener
from streamci.results.rows import quoted_rows
from streamci.results.tables import NUMERIC, first_rows, left_out, remarks, table_cells

_MARKUP = re.compile(r"[\\`*_\[\]<>|$~&@#]")


def as_markdown(report: Shown, layout: Layout) -> str:
    """Return the answer in one sentence, the table to quote, and the claims and notes."""
    short = shortener(report, layout.files)

    def plain(text: str) -> str:
        """Return text that Markdown shows as it is, though a label may hold any character."""
        return _MARKUP.sub(r"\\\g<0>", short(text))

    def row(cells: Iterable[str]) -> str:
        return f"| {' | '.join(map(plain, cells))} |"

    opening, rest = sentence(report, layout.is_cut_off)
    shown = first_rows(rows := quoted_rows(report), layout.max_rows)
    cells = table_cells(report, shown, layout.is_verbose)
    aligned = "|".join("--:" if name in NUMERIC else ":--" for name in cells)
    table = [row(cells), f"|{aligned}|", *map(row, zip(*cells.values(), strict=True))]
    lines = [f"intervals not shown: {text}"] if (text := left_out(rows, shown)) else []
    lines += remarks(report, shown, rest, layout.max_rows, layout.is_verbose)
    parts = [f"### {plain(report.stream or '')}" * layout.is_headed, f"**{opening}**{plain(rest)}"]
    parts += ["\n".join(table), "\n".join(f"- {plain(line)}" for line in lines)]
    return "\n\n".join(filter(None, parts))
