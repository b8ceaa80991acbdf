"""A band chart in characters."""

import math

from streamci.results import history
from streamci.results.formatting import rounded
from streamci.results.interval import Interval


def band_chart(points: list[history.Point], name: str, width: int, height: int) -> list[str]:
    """Return the lines of a chart of one interval against log n, or none without two points."""
    rows = history.band(points, name)
    if len(rows) < 2 or rows[0][0] == rows[-1][0]:
        return []
    bottom, top = history.value_range(rows)
    if not math.isfinite(top - bottom):
        return []
    _, low_label, high_label = rounded(Interval(name, None, bottom, top, 0.5, ""))
    margin = max(len(low_label), len(high_label))
    width = max(10, width - margin - 2)
    grid = [[" "] * width for _ in range(height)]

    def line_of(value: float) -> int:
        return int(min(height - 1, max(0, (top - value) / (top - bottom) * height)))

    first, last, at = rows[0][0], rows[-1][0], 0
    for column in range(width):
        count = first * (last / first) ** (column / (width - 1))
        while at + 1 < len(rows) and rows[at + 1][0] <= count * (1 + 1e-9):
            at += 1
        _, estimate, low, high, _ = rows[at]
        if (low, high) != (None, None):
            upper = line_of(top if high is None else high)
            for line in range(upper, line_of(bottom if low is None else low) + 1):
                grid[line][column] = ":"
        if bottom <= estimate <= top:
            grid[line_of(estimate)][column] = "*"
    labels = [high_label, *[""] * (height - 2), low_label]
    lines = [f"{label:>{margin}} |{''.join(row)}" for label, row in zip(labels, grid, strict=True)]
    start, end = f"n = {first:,} (log scale)", f"{last:,}"
    return [*lines, " " * (margin + 2) + start + end.rjust(width - len(start))]
