"""What all plots share: the colours, a grid of panels, and the words around it."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from streamci.extras import optional_module
from streamci.results.formatting import printable

INK, TARGET, STOP, CLAIM, AMBER = "#1f5fa8", "#555555", "#1a7f37", "#b42318", "#c98a00"
DPI = 120
LETTER_WIDTH = 0.075
"""In inches, at the small size of text."""
_LEGEND_HEIGHT, _FRAME_HEIGHT = 0.22, 0.7


def plain_label(text: str, length: int = 60) -> str:
    r"""Return a label that matplotlib shows as it is, without the middle if it is too long.

    >>> print(plain_label("$5 or $6"), plain_label("abcdefghij", 7))
    \$5 or \$6 abc…hij
    """
    text, half = printable(text), length // 2
    return (f"{text[:half]}…{text[-half:]}" if len(text) > length else text).replace("$", r"\$")


def new_grid(heights: Sequence[float], columns: int, width: float) -> tuple[Any, list[Any]]:
    """Return a figure and a panel for each of ``heights``, row by row. Sizes are in inches."""
    rows = [max(heights[at : at + columns]) for at in range(0, len(heights), columns)]
    figure = optional_module("matplotlib.figure", "plot").Figure(
        figsize=(width, _FRAME_HEIGHT + sum(rows) + 0.7 * len(rows)), layout="constrained"
    )
    # A notebook knows how to show a figure only once pyplot is in use, which here it need not be.
    figure._repr_png_ = partial(_as_png, figure)
    grid = figure.add_gridspec(len(rows), columns, height_ratios=rows)
    panels = [figure.add_subplot(grid[at]) for at in range(len(heights))]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize="small")
    return figure, panels


def square_grid(count: int) -> tuple[Any, list[Any]]:
    """Return a figure with so many panels of one size, in up to three columns."""
    columns = 1 if count <= 3 else 2 if count <= 8 else 3
    height = 3.4 if count == 1 else 2.1
    return new_grid([height] * count, columns, (8, 10, 13)[columns - 1])


def name_panel(panel: Any, title: str) -> None:
    panel.set_title(plain_label(title, 50), loc="left", fontsize="medium")


def draw_lines(line: Any, claimed: Iterable[float], null: float | None = None) -> None:
    """Draw the lines of claims and that of no effect, with a panel's ``axhline`` or ``axvline``."""
    for value in claimed:
        line(value, color=CLAIM, linewidth=0.9, label="claim")
    if null is not None:
        line(null, color=TARGET, linestyle="--", linewidth=0.9, label="no effect")


def add_words(figure: Any, heading: Sequence[str]) -> None:
    """Put the lines of ``heading`` above the panels, and one legend for all below them."""
    width, height = figure.get_size_inches()
    room = int(width / LETTER_WIDTH)
    lines = [line for x in heading for line in textwrap.wrap(printable(x), room - 15)]
    text = "\n".join(plain_label(line, room) for line in lines)
    figure.suptitle(text, x=0.01, horizontalalignment="left", fontsize="medium", color=TARGET)
    keys = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if keys:
        columns = max(1, min(len(keys), room // (max(map(len, keys)) + 9)))
        figure.legend(
            keys.values(),
            keys,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
        height += _LEGEND_HEIGHT * math.ceil(len(keys) / columns)
    figure.set_size_inches(width, height + _LEGEND_HEIGHT * (len(lines) - 1))


def _as_png(figure: Any) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
