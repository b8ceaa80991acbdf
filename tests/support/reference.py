"""Writes the generated pages of docs/reference. ``make docs`` runs it."""

from studies.rigs import ROOT
from tests.support.docstrings import python_reference
from tests.support.note_reference import note_reference
from tests.support.option_reference import command_reference, option_reference

FOLDER = ROOT / "docs/reference"
PAGES = {
    "commands.md": command_reference,
    "options.md": option_reference,
    "notes.md": note_reference,
    "python.md": python_reference,
}
"""For each page, the function that returns its text."""

if __name__ == "__main__":
    for name, text in PAGES.items():
        (FOLDER / name).write_text(text())
