"""Gives a command the options of the reader."""

from typing import Any

import typer

from streamci.readers.base.options import ReadOptions
from streamci_cli.signatures import Command, expand, keyword

_OPTIONS: dict[str, tuple[Any, str, str | None, str]] = {
    "columns": (
        list[str],
        "--column",
        "[FIELD=]NAME",
        "The column of `value`, or of another field, by header or by number from 1.",
    ),
    "where": (list[str], "--where", "NAME=VALUE", "Keep only these rows; also `!=`. Repeatable."),
    "step": (
        str,
        "--step",
        "COLUMN",
        "Count each step of this counter once, and leave out the rows that a job writes again"
        " after it resumes from a checkpoint.",
    ),
    "match": (str, "--match", "REGEX", "Take values out of log lines. Its groups are the columns."),
    "delimiter": (str, "--delimiter", "CHAR", "One character, `tab` or `space`."),
    "decimal": (str, "--decimal", "MARK", "The decimal mark: `.` or `,`."),
    "encoding": (str, "--encoding", "NAME", "Such as `cp1250`."),
    "header": (bool, "--header/--no-header", None, "Whether the table's first line names columns."),
    "sheet": (
        str,
        "--sheet",
        "NAME",
        "The sheet of a workbook, or the array of an .npz file, by name or by number from 1.",
    ),
    "strict": (bool, "--strict", None, "Make a skipped line or a missing value an error."),
    "pool": (bool, "--pool", None, "Pool groups of rows on purpose, though they differ in level."),
    "keep_repeats": (bool, "--keep-repeats", None, "Trust rows although they repeat earlier ones."),
    "shuffle": (
        bool,
        "--shuffle",
        None,
        "Take the rows, pairs or units of finished files in a random order, as a file that was"
        " sorted needs. It hides any real dependence between neighbours.",
    ),
}


def takes_reading(command: Command) -> Command:
    """Replace the parameter ``reading`` of ``command`` by the options that ReadOptions holds."""
    panel = "Reading (found from the input unless given)"
    group = [
        keyword(name, kind, typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel))
        for name, (kind, flag, metavar, help) in _OPTIONS.items()
    ]
    return expand(command, "reading", group, lambda given: ReadOptions(**given))
