"""Gives a command the options that say how to print its report."""

import sys
from dataclasses import dataclass

import typer

from streamci.errors import InputError
from streamci.results.formatting import decision_line, printable
from streamci.results.markdown import as_markdown
from streamci.results.report import Report
from streamci.results.rows import columns, quoted_rows
from streamci.results.spreadsheet import write_csv
from streamci.results.tables import MAX_ROWS, blocks, remarks
from streamci_cli.output import print_json, warn
from streamci_cli.render import block_view, console
from streamci_cli.signatures import Command, expand, keyword

_OPTIONS = {
    "every": ("--all", "Show every interval of a long report."),
    "as_csv": ("--csv", "Print every interval as CSV, unrounded. Notes go to standard error."),
    "as_markdown": ("--markdown", "Print Markdown, as for a comment on a pull request."),
    "as_json": ("--json", "Print one JSON document."),
}


@dataclass(frozen=True)
class Display:
    as_json: bool = False
    as_markdown: bool = False
    every: bool = False
    as_csv: bool = False

    def __post_init__(self) -> None:
        forms = [key for key in ("as_json", "as_markdown", "as_csv") if getattr(self, key)]
        if len(forms) > 1:
            flags = " and ".join(_OPTIONS[key][0] for key in forms)
            raise InputError(f"{flags} do not go together; give one")

    def show(self, *reports: Report) -> None:
        """Print the reports. Several make one list in JSON, and one table in CSV."""
        max_rows, are_several = None if self.every else MAX_ROWS, len(reports) > 1
        if self.as_json:
            documents = [report.to_dict() for report in reports]
            print_json(documents if are_several else documents[0])
        elif self.as_csv:
            table = columns(reports)
            write_csv([table, *zip(*table.values(), strict=True)], sys.stdout)
            # The notes should follow the table, also where both go to one file.
            sys.stdout.flush()
            for report in reports:
                for line in _beside_csv(report, max_rows):
                    warn(printable(f"{report.stream}: {line}" if are_several else line))
        elif self.as_markdown:
            print("\n\n".join(as_markdown(report, max_rows, are_several) for report in reports))
        else:
            screen = console()
            for number, report in enumerate(reports):
                screen.line(min(number, 1))
                for block in blocks(report, max_rows, "; --all shows them"):
                    screen.print(block_view(block))


def _beside_csv(report: Report, max_notes: int | None) -> list[str]:
    doubt = [f"IN DOUBT: {report.doubt}"] if report.doubt else []
    decision = [decision_line(report.decision)] if report.decision else []
    return [*doubt, *remarks(report, quoted_rows(report), max_notes), *decision]


def takes_display(command: Command) -> Command:
    """Replace the parameter ``display`` of ``command`` by the options that Display holds."""
    group = [
        keyword(name, bool, typer.Option(flag, help=help))
        for name, (flag, help) in _OPTIONS.items()
    ]
    return expand(command, "display", group, lambda given: Display(**given))
