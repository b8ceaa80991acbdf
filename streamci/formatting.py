"""Numbers and labels as streamci shows them. This is the public name of ``results.formatting``."""

from streamci.results.forecast import progress
from streamci.results.formatting import (
    MISSING,
    decision_line,
    duration,
    interval_line,
    percent,
    printable,
    rounded,
)

__all__ = [
    "MISSING",
    "decision_line",
    "duration",
    "interval_line",
    "percent",
    "printable",
    "progress",
    "rounded",
]
