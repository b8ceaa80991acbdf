"""A report laid out for a terminal or a notebook: the answer, one table, and the notes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape

from streamci.results.answer import decision_style, listed_claims, sentence
from streamci.results.formatting import Shown
from streamci.results.paths import shortener
from streamci.results.rows import ResultRow, quoted_rows
from streamci.results.scenarios import tally
from streamci.results.tables import (
    MAX_ROWS,
    NUMERIC,
    STALE,
    claim_lines,
    first_rows,
    interval_notes,
    labelled,
    left_out,
    report_notes,
    table_cells,
)

_MAX_NOTES = 8


@dataclass(frozen=True)
class Block:
    """A line of text with the word that styles it, or else the rows of a table of intervals."""

    text: str = ""
    style: str = ""
    rows: Sequence[Sequence[str]] = ()
    headers: Sequence[str] = ()


@dataclass(frozen=True)
class Layout:
    """How much of a report to show. ``more`` tells how to see what ``max_rows`` leaves out.

    ``is_verbose`` adds each interval's level and method, the notes that only explain the method,
    and after a stop the intervals on all the data. The paths of ``files`` get short names.
    ``is_cut_off`` says that the input was ended at the decision.
    """

    max_rows: int | None = MAX_ROWS
    more: str = ""
    is_verbose: bool = False
    is_headed: bool = False
    files: Iterable[str] = ()
    is_cut_off: bool = False

    def blocks(self, report: Shown) -> list[Block]:
        short = shortener(report, self.files)
        return [
            replace(block, text=short(block.text), rows=[list(map(short, x)) for x in block.rows])
            for block in self._blocks(report)
        ]

    def _blocks(self, report: Shown) -> Iterator[Block]:
        if self.is_headed or self.is_verbose:
            yield Block(", ".join(filter(None, [report.title, tally(report)])), "title")
        yield Block(said := "".join(sentence(report, self.is_cut_off)), decision_style(report))
        if report.stale:
            yield Block(STALE, "stale")
        rows, others = quoted_rows(report), []
        if self.is_verbose:
            *others, (word, caption, rows) = labelled(report)
            yield Block(f"{word} intervals, {caption}:", "aside")
        yield from self._table(report, rows, said)
        verdicts = (item.verdict or "" for item in listed_claims(report))
        yield from map(Block, claim_lines(report, said), verdicts)
        for word, caption, rows in others:
            yield Block(f"{word} intervals, {caption}:", "aside")
            yield from self._table(report, rows, said)
        for text in report_notes(report, said, self.is_verbose):
            is_doubt = text == report.doubt
            yield Block(f"IN DOUBT: {text}", "exhausted") if is_doubt else Block(f"note: {text}")

    def _table(self, report: Shown, rows: Sequence[ResultRow], said: str) -> Iterator[Block]:
        if shown := first_rows(rows, self.max_rows):
            cells = table_cells(report, shown, self.is_verbose)
            yield Block(rows=list(zip(*cells.values(), strict=True)), headers=list(cells))
        if text := left_out(rows, shown):
            yield Block(f"... and {text}{self.more}", "aside")
        notes = interval_notes(shown, said, self.is_verbose)
        kept = notes[: self.max_rows and min(self.max_rows, _MAX_NOTES)]
        yield from map(Block, kept)
        if len(notes) > len(kept):
            yield Block(f"... and {len(notes) - len(kept)} more notes{self.more}", "aside")

    def as_text(self, report: Shown) -> str:
        lines = []
        for block in self.blocks(report):
            table = [block.headers, *block.rows] if block.rows else []
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            for row in table:
                cells = zip(block.headers, row, widths, strict=True)
                line = "  ".join(c.rjust(w) if h in NUMERIC else c.ljust(w) for h, c, w in cells)
                lines.append(line.rstrip())
            lines += [block.text] if block.text else []
        return "\n".join(lines)

    def as_html(self, report: Shown) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        parts = [
            f"<table>{row(block.headers, 'th')}{''.join(row(c, 'td') for c in block.rows)}</table>"
            if block.rows
            else f"<p>{escape(block.text)}</p>"
            for block in self.blocks(report)
        ]
        # The classes keep a notebook from reading dollar signs in labels as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
