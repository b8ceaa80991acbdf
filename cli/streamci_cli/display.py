"""Gives a command the options that say how to print its report."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import typer

from streamci.errors import InputError
from streamci.results.answer import sentence
from streamci.results.formatting import printable
from streamci.results.layout import Layout
from streamci.results.markdown import as_markdown
from streamci.results.report import Report
from streamci.results.rows import columns, quoted_rows
from streamci.results.spreadsheet import write_csv
from streamci.results.tables import MAX_ROWS, remarks
from streamci_cli.options import JSON
from streamci_cli.output import print_json, warn
from streamci_cli.render import block_view, console
from streamci_cli.signatures import Command, expand, keyword

VERBOSE = (
    "Also show each interval's confidence level and method, the notes that explain the method, and"
    " after a stop the intervals on all the data."
)
_OPTIONS = {
    "is_verbose": ("--verbose", VERBOSE),
    "every": ("--all", f"Show every interval and note. Otherwise a table ends at {MAX_ROWS} rows."),
    "as_csv": (
        "--csv",
        "Print a row of CSV for every interval, with unrounded numbers. The answer and the notes go"
        " to standard error.",
    ),
    "as_markdown": ("--markdown", "Print the report as Markdown, for a comment on a pull request."),
    "as_json": ("--json", JSON),
}


@dataclass(frozen=True)
class Display:
    as_json: bool = False
    as_markdown: bool = False
    every: bool = False
    as_csv: bool = False
    is_verbose: bool = False

    def __post_init__(self) -> None:
        forms = [key for key in ("as_json", "as_markdown", "as_csv") if getattr(self, key)]
        if len(forms) > 1:
            flags = " and ".join(_OPTIONS[key][0] for key in forms)
            raise InputError(f"{flags} do not go together; give one")

    def show(self, *reports: Report, files: Sequence[str] = (), is_cut_off: bool = False) -> None:
        """Print the reports. Several make one list in JSON, and one table in CSV.

        Text for people gives short names to the ``files`` that the data came from. If the input
        ``is_cut_off`` at the decision, it leaves out the count of what was still on its way.
        """
        max_rows, are_several = None if self.every else MAX_ROWS, len(reports) > 1
        more = "; --all shows them"
        layout = Layout(max_rows, more, self.is_verbose, are_several, files, is_cut_off)
        if self.as_json:
            documents = [report.to_dict() for report in reports]
            print_json(documents if are_several else documents[0])
        elif self.as_csv:
            table = columns(reports)
            write_csv([table, *zip(*table.values(), strict=True)], sys.stdout)
            # The notes should follow the table, also where both go to one file.
            sys.stdout.flush()
            for report in reports:
                said, rows = "".join(sentence(report, is_cut_off)), quoted_rows(report)
                for line in [said, *remarks(report, rows, said, max_rows, self.is_verbose)]:
                    warn(printable(f"{report.stream}: {line}" if are_several else line))
        elif self.as_markdown:
            print("\n\n".join(as_markdown(report, layout) for report in reports))
        else:
            screen = console()
            for number, report in enumerate(reports):
                screen.line(min(number, 1))
                for block in layout.blocks(report):
                    # A terminal wraps a long line by itself, and a command in it stays whole.
                    screen.print(block_view(block), soft_wrap=not block.rows)


def takes_display(command: Command) -> Command:
    """Replace the parameter ``display`` of ``command`` by the options that Display holds."""
    group = [
        keyword(name, bool, typer.Option(flag, help=help))
        for name, (flag, help) in _OPTIONS.items()
    ]
    return expand(command, "display", group, lambda given: Display(**given))
