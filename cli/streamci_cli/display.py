"""Gives a command the options that say how to print its report."""

from dataclasses import dataclass

import typer

from streamci.errors import InputError
from streamci.results.markdown import as_markdown
from streamci.results.report import Report
from streamci.results.tables import MAX_ROWS, blocks
from streamci_cli.output import print_json
from streamci_cli.render import block_view, console
from streamci_cli.signatures import Command, expand, keyword

_OPTIONS = {
    "every": ("--all", "Show every interval of a long report."),
    "as_markdown": ("--markdown", "Print Markdown, as for a comment on a pull request."),
    "as_json": ("--json", "Print one JSON document."),
}


@dataclass(frozen=True)
class Display:
    as_json: bool = False
    as_markdown: bool = False
    every: bool = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_markdown:
            raise InputError("--json and --markdown do not go together; give one")

    def show(self, report: Report) -> None:
        max_rows = None if self.every else MAX_ROWS
        if self.as_json:
            print_json(report.to_dict())
        elif self.as_markdown:
            print(as_markdown(report, max_rows))
        else:
            screen = console()
            for block in blocks(report, max_rows, "; --all shows them"):
                screen.print(block_view(block))


def takes_display(command: Command) -> Command:
    """Replace the parameter ``display`` of ``command`` by the options that Display holds."""
    group = [
        keyword(name, bool, typer.Option(flag, help=help))
        for name, (flag, help) in _OPTIONS.items()
    ]
    return expand(command, "display", group, lambda given: Display(**given))
