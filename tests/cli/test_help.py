"""Help is short and begins with examples that work, and the whole help leaves nothing out."""

import json
import re
import shlex

import numpy as np
import pytest
import typer

from streamci.registry import all_kinds
from streamci_cli.main import COMMANDS, app
from tests.support.in_process import streamci

_PROGRAMS = {
    "simulate": 'exec awk "BEGIN { srand($STREAMCI_SEED); while (1) print 9 + rand() }"',
    "trial": "echo $((STREAMCI_SEED % 4))",
    "clinic": "echo $((40 * $1 + STREAMCI_SEED % 10))",
    "old": "sleep 0.05",
    "new": "true",
}


def help_of(*words, columns=100):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLUMNS", str(columns))
        return streamci(*words).stdout


def flags_in(text):
    return set(re.findall(r"^  (--[a-z-]+)", text.replace("[no-]", ""), re.M))


def examples(name):
    """Return the arguments of each example that the command's help shows."""
    text = help_of(*name.split(), "--help").replace("\\\n", "")
    block = text.partition("Examples:")[2].partition("\n\n")[0]
    return [shlex.split(line) for line in re.findall(r"^  streamci (.*)", block, re.M)]


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_fits_on_a_page_and_has_examples_first(name):
    text = help_of(*name.split(), "--help")
    assert len(text.splitlines()) <= 60 and max(map(len, text.splitlines())) <= 100
    assert text.splitlines()[4] == "Examples:" and "<bool>" not in text


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_fits_a_narrow_terminal(name):
    assert max(map(len, help_of(*name.split(), "--help", columns=80).splitlines())) <= 80


@pytest.mark.parametrize("kind", all_kinds())
def test_the_help_of_a_kind_fits_on_a_page_and_leaves_the_variants_to_the_whole_help(kind):
    spec = all_kinds()[kind]
    variants = {spec.flag(name) for name in spec.model_fields if spec.hints(name)["is_variant"]}
    brief, whole = (help_of("run", "--kind", kind, flag) for flag in ("--help", "--help-all"))
    assert len(brief.splitlines()) <= 60 and not variants & flags_in(brief)
    assert set(map(spec.flag, spec.model_fields)) <= flags_in(whole)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_whole_help_has_every_option(name):
    options = typer.main.get_command(app).commands[name].options
    specs = all_kinds().values()
    if name == "set":
        fixed = {
            x.flag(key) for x in specs for key in x.model_fields if not x.hints(key)["changeable"]
        }
        options = options.keys() - fixed
    assert set(options) <= flags_in(help_of(name, "--help-all"))


def test_only_the_whole_help_has_more_than_the_first_paragraph():
    brief, whole = (" ".join(help_of("run", flag).split()) for flag in ("--help", "--help-all"))
    first, later = "Stop once the estimate is known to within ± D", "Halving D takes"
    assert first in brief and later not in brief
    assert first in whole and later in whole


@pytest.mark.parametrize("name", ["analyze", "run", "create"])
def test_a_newcomer_is_shown_three_kinds(name):
    shown = re.findall(r"^  --kind (\S+)", help_of(name, "--help"), re.M)
    assert shown == ["series", "sequential", "arms"]


@pytest.mark.parametrize("name", ["analyze", "run", "set", "query", "wait", "watch"])
def test_a_command_that_prints_a_report_offers_verbose(name):
    assert "--verbose" in flags_in(help_of(name, "--help"))


def test_a_kind_shows_its_own_options_and_set_only_those_that_can_change():
    assert "--discount" in streamci("create", "--kind", "markov", "--help").stdout
    text = streamci("set", "--kind=series", "--help").stdout
    assert "--batch-fraction" in text and "--interleaved" not in text


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_the_examples_parse(name):
    commands = typer.main.get_command(app).commands
    assert examples(name)
    for first, *rest in examples(name):
        assert first == (name or first)
        commands[first].make_context(first, rest).close()


@pytest.fixture
def folder(tmp_path):
    """A folder with the files and the programs that the examples name."""
    rng = np.random.default_rng(0)
    for name in ("waits", "latency", "yields", "old", "new", "run1", "chain1"):
        np.savetxt(tmp_path / f"{name}.csv", rng.normal(50, 1, 5000), header="wait", comments="")
    for name, line in _PROGRAMS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    return tmp_path


@pytest.mark.parametrize("name", ["analyze", pytest.param("run", marks=pytest.mark.long)])
def test_the_examples_that_need_no_server_run(name, folder):
    for _, *rest in examples(name):
        report = json.loads(streamci(name, "--json", *rest, cwd=folder).stdout)
        assert {item["status"] for item in report["intervals"]} != {"insufficient"}, rest


@pytest.mark.long
def test_the_examples_on_a_stream_run(folder, server, client, daemon, monkeypatch):
    monkeypatch.setenv("STREAMCI_URL", server.url)
    # The other examples of `send` wait for more input.
    for words in [*examples("create"), examples("send")[0], examples("wait")[0]]:
        streamci(*words, cwd=folder)
    streamci("send", "waits", "old.csv", "--source", "node-7", cwd=folder)
    for name in ("set", "query", "list", "history", "rejected", "export", "delete", "import"):
        for words in examples(name):
            streamci(*words, cwd=folder)
    assert [item.name for item in client.streams()] == ["chains", "shop", "waits", "waits-copy"]
    assert client.query("waits-copy").n == 5000
