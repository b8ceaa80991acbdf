"""Writes the tables of options and notes, and the Python reference. ``make docs`` runs it."""

import re
from string import Formatter

import typer

from streamci.notes import catalogue
from streamci.registry import spec_class
from streamci.spec import Spec
from streamci_cli.main import COMMANDS, app
from studies.rigs import ROOT
from tests.support.docstrings import python_reference

_MARKED = re.compile(r"(<!-- options: (?P<name>[\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SHARED = ("url", "as_json", "every")


def _table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _spec_table(spec, names):
    rows = [(f"`{spec.usage(name)}`", f"`{name}`", spec.describe(name)) for name in names]
    return _table(("option", "Python", "meaning"), rows)


def _parameters(command):
    return typer.main.get_command(app).commands[command].params


def _option(parameter):
    takes = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    default = (
        ""
        if parameter.default is None or parameter.is_flag
        else f" Default: `{parameter.default}`."
    )
    flags = "/".join([*parameter.opts, *parameter.secondary_opts])
    return f"`{flags}{takes}`", (parameter.help or "") + default


def _command_rows():
    """An option that several commands have alike gets one row."""
    commands = {}
    for command in COMMANDS:
        for item in _parameters(command):
            own = not item.name.startswith(("spec_", "reading_")) and item.name not in _SHARED
            if own and item.param_type_name == "option":
                commands.setdefault(_option(item), []).append(f"`{command}`")
    return [(", ".join(names), *option) for option, names in commands.items()]


def _shown(template):
    """Return a note's text with a word in italics for each fact."""
    parts = []
    for text, name, form, _ in Formatter().parse(template):
        parts.append(re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", text))
        if name and not name.startswith("_"):
            parts.append(f"*{name}*" + (" " + form.partition("|")[2]) * ("|" in form))
    return "".join(parts)


def _note_tables():
    for heading, cases in catalogue().items():
        rows = [(f"`{code}`", *map(_shown, [*words, ""][:2])) for code, words in cases.items()]
        yield f"\n## {heading}\n\n" + _table(("code", "what it says", "what to do"), rows)


def table_for(name):
    if name == "notes":
        return "".join(_note_tables())
    if name == "every-kind":
        return _spec_table(Spec, Spec.model_fields)
    if name == "commands":
        return _table(("command", "option", "meaning"), _command_rows())
    if name == "reading":
        found = [item for item in _parameters("send") if item.name.startswith("reading_")]
        return _table(("option", "meaning"), map(_option, found))
    spec = spec_class(name)
    own = [option for option in spec.model_fields if option not in Spec.model_fields]
    return _spec_table(spec, own) + "\nSee also the [options of every kind](cli.md#the-spec).\n"


def with_current_tables(text):
    return _MARKED.sub(lambda match: match[1] + table_for(match["name"]) + match[3], text)


if __name__ == "__main__":
    (ROOT / "docs/reference/python.md").write_text(python_reference())
    for page in (ROOT / "docs").rglob("*.md"):
        page.write_text(with_current_tables(page.read_text()))
