"""Finds rows of numbers that head blocks of data, such as a time step and a count of rows."""

import re

from streamci.readers.text.layout import Blocks, Row, form

_ROWS_TRIED = 3
_SAYS_SO = re.compile(r"\s*#.*number.of", re.IGNORECASE)


def find_blocks(rows: list[Row], lines: list[str]) -> tuple[Blocks | None, set[int]]:
    """Return the form of the blocks' headers, and their lines. ``rows`` are those with numbers."""
    for begin, (line, head) in enumerate(rows[:_ROWS_TRIED]):
        declared = any(map(_SAYS_SO.match, lines[max(0, line - 3) : line]))
        for place in range(min(3, len(head))):
            below = rows[begin + 1 : begin + 2]
            first = below[0][1][0] if below and place else ""
            for index in ([int(first)] if first in ("0", "1") else []) + [None]:
                blocks = Blocks(len(head), place, index)
                heads = _walk(blocks, rows[begin:])
                if len(heads) >= (1 if declared and index is not None else 3):
                    return blocks, heads
    return None, set()


def _walk(blocks: Blocks, rows: list[Row]) -> set[int]:
    """Return the lines of the headers, or none unless every block is as its header says."""
    heads, at = set[int](), 0
    while at < len(rows):
        line, head = rows[at]
        if (count := blocks.count(head)) is None:
            return heads if len(heads) >= 3 and at > len(rows) / 2 else set()
        body = [cells for _, cells in rows[at + 1 : at + 1 + count]]
        if blocks.index is None:
            # Rows that are not numbered must look unlike the header.
            alike = any([*map(form, cells)] == [*map(form, head)] for cells in body)
            fits = (count > 1 or bool(heads)) and not alike
        else:
            fits = all(cells[0] == str(number) for number, cells in enumerate(body, blocks.index))
        if not (count and fits):
            return set()
        heads.add(line)
        at += count + 1
    return heads
