"""Writes CSV at full precision, with labels that stay text when a spreadsheet opens the file."""

import csv
import re
from collections.abc import Iterable
from typing import Any, TextIO

from streamci.results.formatting import spreadsheet_text

# Where the comma is the decimal mark, a spreadsheet starts a new cell at each semicolon.
_INNER_FORMULA = re.compile(r";(?=[\s\"]*[=+@-])")


def write_csv(rows: Iterable[Iterable[Any]], file: TextIO) -> None:
    """Write rows of text, numbers and None, which gives an empty cell.

    >>> import sys
    >>> write_csv([["=1+1", "V(a; =1)", None, -0.25]], sys.stdout)
    '=1+1,V(a;' =1),,-0.25
    """
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    return _INNER_FORMULA.sub(";'", spreadsheet_text(value)) if isinstance(value, str) else value
