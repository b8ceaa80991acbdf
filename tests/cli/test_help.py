"""Help is short and begins with examples, and the whole help leaves nothing out."""

import pytest
import typer

from streamci_cli.main import COMMANDS, app
from tests.support.in_process import streamci


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_fits_on_a_page_and_has_examples_first(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    text = streamci(*name.split(), "--help").stdout
    assert len(text.splitlines()) <= 60 and max(map(len, text.splitlines())) <= 100
    assert text.index("Examples:") < text.index("Options:") and "<bool>" not in text


@pytest.mark.parametrize("name", ["analyze", "run", "send", "serve"])
def test_the_whole_help_has_every_option(name):
    text = streamci(name, "--help-all").stdout.replace("[no-]", "")
    options = typer.main.get_command(app).commands[name].params
    assert not [
        x.opts for x in options if x.param_type_name == "option" and f"  {x.opts[0]}" not in text
    ]


def test_a_kind_shows_its_own_options_and_set_only_those_that_can_change():
    assert "--discount" in streamci("create", "--kind", "markov", "--help").stdout
    text = streamci("set", "--kind=series", "--help").stdout
    assert "--batch-fraction" in text and "--interleaved" not in text
