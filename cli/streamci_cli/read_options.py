"""Gives a command the options of the reader."""

from typing import Any

import typer

from streamci.readers.base.options import ReadOptions
from streamci_cli.help import READING
from streamci_cli.signatures import Command, expand, keyword

_OPTIONS: dict[str, tuple[Any, str, str | None, str]] = {
    "columns": (
        list[str],
        "--column",
        "[FIELD=]NAME",
        "The column to read, by its name or its number from 1, such as `wait` or `3`. Repeatable."
        "\n\nUse it when a file has several columns of numbers. To say what a column is for, put"
        " that first: `arm=variant` reads the names of the arms from the column `variant`. In"
        " JSON, give a path such as `timing.wait`.",
    ),
    "where": (
        list[str],
        "--where",
        "NAME=VALUE",
        "Read only the rows that match, such as `host=a` or `status!=500`. Repeatable."
        "\n\nA row must meet the conditions on all the columns that you name. Several values for"
        " one column, as in `--where host=a --where host=b`, allow any of them.",
    ),
    "step": (
        str,
        "--step",
        "COLUMN",
        "The column that counts the steps, such as `step`. Each step is then read only once."
        "\n\nUse it for a job that resumes from a checkpoint, and so writes some steps again. A"
        " row is left out unless its step is beyond the highest so far.",
    ),
    "match": (
        str,
        "--match",
        "REGEX",
        "Pick the numbers out of a log with a regular expression, such as `'took (\\d+) ms'`."
        "\n\nEach match is a row, and each group in parentheses is a column. Name a group, as in"
        " `(?P<ms>\\d+)`, to name its column.",
    ),
    "delimiter": (
        str,
        "--delimiter",
        "CHAR",
        "What separates the columns: one character such as `';'`, or `tab` or `space`."
        "\n\nstreamci finds it by itself, so give it only if it asks or guesses wrong.",
    ),
    "decimal": (
        str,
        "--decimal",
        "MARK",
        "The decimal mark: `.` or `,`."
        "\n\nGive it if the numbers could be read either way, as `1,234` can.",
    ),
    "encoding": (
        str,
        "--encoding",
        "NAME",
        "The text encoding of the files, such as `cp1250`."
        "\n\nUTF-8, UTF-16 and UTF-32 are recognised. Give it if labels from an older file look"
        " garbled.",
    ),
    "header": (
        bool,
        "--header/--no-header",
        None,
        "Whether the table's first line holds the names of the columns."
        "\n\nstreamci usually finds that out. Give it for a header that is made only of numbers.",
    ),
    "sheet": (
        str,
        "--sheet",
        "NAME",
        "The sheet of an .xlsx workbook, or the array of an .npz file, by its name or its number"
        " from 1."
        "\n\nGive it if the file has several with numbers in them.",
    ),
    "strict": (
        bool,
        "--strict",
        None,
        "End with an error if a line does not fit the table, or a value is missing."
        "\n\nWithout it, such lines are left out and counted in a note. Use it in a pipeline,"
        " where nobody reads the notes.",
    ),
    "pool": (
        bool,
        "--pool",
        None,
        "Analyse all rows together, even though they fall into groups that differ."
        "\n\nIf a file seems to mix different things, such as two benchmarks, or to have many"
        " rows for each user, streamci marks the result `unreliable`. Give this if the mix is what"
        " you want to measure.",
    ),
    "keep_repeats": (
        bool,
        "--keep-repeats",
        None,
        "Count rows even though they repeat earlier ones."
        "\n\nRows that are counted twice make a confidence interval too narrow, so streamci"
        " normally flags them, and `send` leaves them out. Give this if the repeats are real"
        " observations.",
    ),
    "shuffle": (
        bool,
        "--shuffle",
        None,
        "Read the rows in a random order, as a sorted file needs."
        "\n\nIn a sorted file the first rows are not typical, so an early stop would mislead. The"
        " rows of a unit or a pair stay together. It works only on finished files, and for the"
        " kinds `sequential` and `arms`."
        "\n\nShuffle only independent rows. It hides any real dependence between neighbours, and"
        " the confidence interval is then too narrow.",
    ),
}


def takes_reading(command: Command) -> Command:
    """Replace the parameter ``reading`` of ``command`` by the options that ReadOptions holds."""
    group = [
        keyword(name, kind, typer.Option(flag, metavar=metavar, help=help, rich_help_panel=READING))
        for name, (kind, flag, metavar, help) in _OPTIONS.items()
    ]
    return expand(command, "reading", group, lambda given: ReadOptions(**given))
