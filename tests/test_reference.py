"""The generated pages of the manual are current, and have each option once."""

import re

import pytest
import typer

from streamci.registry import all_kinds
from streamci_cli.main import COMMANDS, app
from tests.support.reference import FOLDER, PAGES


def headings(page, level):
    return re.findall(rf"^{level} (.*)", (FOLDER / page).read_text(), re.M)


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_current(name):
    assert (FOLDER / name).read_text() == PAGES[name](), "run `make docs`"


def test_every_flag_has_one_entry():
    flags = {spec.flag(name) for spec in all_kinds().values() for name in spec.model_fields}
    for command in typer.main.get_command(app).commands.values():
        flags |= {item.opts[0] for item in command.params if item.param_type_name == "option"}
    assert sorted(name.strip("`") for name in headings("options.md", "###")) == sorted(flags)


def test_no_two_headings_share_an_anchor():
    anchors = [text.lower().replace(" ", "-") for text in headings("options.md", "#+")]
    assert len(set(anchors)) == len(anchors)


def test_an_entry_has_the_meaning_and_the_keyword_in_each_kind():
    text = re.sub(r"\[(`--[a-z-]+`)\]\(#[a-z-]+\)", r"\1", (FOLDER / "options.md").read_text())
    entries = {x.split()[0].strip("`"): " ".join(x.split()) for x in text.split("\n### ")}
    for spec in all_kinds().values():
        for name in spec.model_fields:
            meaning = " ".join(spec.describe(name).split())
            assert f"Python: `{name}`. {meaning}" in entries[spec.flag(name)]


def test_every_command_has_a_section():
    assert headings("commands.md", "##") == list(COMMANDS)
