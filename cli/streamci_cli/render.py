"""Reports as tables for a terminal."""

import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from streamci.results.formatting import printable
from streamci.results.layout import Block
from streamci.results.tables import NUMERIC

if TYPE_CHECKING:
    from rich.console import Console, JustifyMethod, RenderableType
    from rich.table import Table
    from rich.text import Text

_STYLED = ("status", "state", "decision")
STYLES = {
    "title": "bold",
    "aside": "dim",
    "ok": "green",
    "unreliable": "yellow",
    "insufficient": "dim",
    "none": "bold",
    "continue": "bold",
    "stop": "bold green",
    "pass": "bold green",
    "fail": "bold red",
    "exhausted": "bold yellow",
    "stale": "bold red",
    "failed": "bold red",
}


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if terminal else max(200, shutil.get_terminal_size().columns)
    return Console(stderr=stderr, width=width, highlight=False, markup=False, emoji=False)


def text(content: str, style: str = "") -> "Text":
    """Return ``content`` as text that cannot act as markup or as control codes."""
    from rich.text import Text

    return Text(printable(content), style)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[str]) -> "Table":
    from rich.table import Table

    result = Table(box=None, pad_edge=False, header_style="bold")
    for header in headers:
        justify: JustifyMethod = "right" if header in numeric else "left"
        result.add_column(text(header), justify=justify, overflow="fold")
    for row in rows:
        cells = zip(headers, row, strict=True)
        result.add_row(*(text(c, _style(c) if h in _STYLED else "") for h, c in cells))
    return result


def _style(word: str) -> str:
    return STYLES.get("exhausted" if "in doubt" in word else word.partition(" ")[0], "")


def block_view(block: Block) -> "RenderableType":
    if block.rows:
        return table(block.headers, block.rows, NUMERIC)
    return text(block.text, STYLES.get(block.style, ""))
