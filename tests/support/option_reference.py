"""The pages on commands and options, made from the help that the command line prints."""

import re
import textwrap
from dataclasses import dataclass, field

import typer

from streamci.spec import Spec
from streamci_cli.help import EVERY_KIND, OWN_KIND, READING, example_lines, first_paragraph, panel
from streamci_cli.kinds import SEVERAL_KINDS, VARIANTS, Declaration, in_order, own_options
from streamci_cli.main import app
from tests.support.markdown import table

_ALL_KINDS, _READING, _OUTPUT, _SEVERAL = (
    "Every kind",
    "Reading files",
    "Output",
    "Several commands",
)
_SAVED = ("--plot", "--html")
_GENERATED = "<!-- `make docs` writes this page from the help texts in the code. Edit those. -->"

_COMMANDS_OPENING = """\
`demo`, `analyze` and `run` work by themselves. The other commands are for collecting data from many
programs in a *stream*, which [the daemon](../how-to/run-the-daemon.md) analyses.

`streamci COMMAND --help` prints a command's examples and main options, and `--help-all` explains
all of them. The [options](options.md) and the [exit codes](output.md#exit-codes) have their own
pages."""

_OPTIONS_OPENING = """\
Every option is explained here once. [Commands](commands.md) lists them by command.

- Most runs need only a target ([`--half-width`](#--half-width) or [`--relative`](#--relative)) or a
  claim ([`--require`](#--require)).
- "Python" gives the keyword of the same option in classes such as `Series`, and in `Client.create`.
- A *repeatable* option can be given several times. In Python it takes a list.
- `--[no-]name` is a switch: `--name` turns it on, and `--no-name` off. In Python it takes `True`
  or `False`.
- `set` is listed for the options that [can change](../guide/changing.md#which-options-can-change)
  after data have arrived."""

_INTRODUCTIONS = {
    _ALL_KINDS: "These say what to estimate and when to stop, whatever the"
    " [kind of data](../guide/kinds.md).",
    SEVERAL_KINDS: "More than one kind takes these, in some cases with a meaning of its own.",
    _READING: "Most [files](../guide/input.md) need none of these.",
    _OUTPUT: "These say how the [report](output.md) is printed or saved.",
    _SEVERAL: "More than one command takes these, in some cases with a meaning of its own.",
    VARIANTS: "You will seldom need these. They tune a method, or bring back the form in which"
    " [its paper](../methods/papers.md) gives it. Only `--help-all` shows them.",
}


@dataclass
class _Use:
    """One meaning of a flag."""

    typed: str
    meaning: str
    commands: list[str]
    kinds: list[str] = field(default_factory=list)
    keyword: str | None = None


def _commands():
    return dict(typer.main.get_command(app).commands)


def _declared(item: Declaration, commands, is_shared=False):
    spec = item.specs[0]
    takers = [name for name, command in commands.items() if "spec_kind" in command.rows]
    return _Use(
        spec.usage(item.name),
        spec.describe(item.name),
        [name for name in takers if name != "set" or item.has("changeable")],
        [] if is_shared else [spec.kind for spec in item.specs],
        item.name,
    )


def _commands_own(commands):
    """Return the uses of each flag that no spec declares, and the options that give them."""
    uses, options = {}, {}
    for name, command in commands.items():
        for flag, option in command.options.items():
            if option.name == "spec_kind" or panel(option) not in (EVERY_KIND, OWN_KIND):
                row = command.rows[option.name]
                uses.setdefault(flag, {}).setdefault(row, _Use(*row, [])).commands.append(name)
                options.setdefault(flag, []).append(option)
    return {flag: list(by_row.values()) for flag, by_row in uses.items()}, options


def _sections(commands):
    """Return each flag's uses, by section and then by flag."""
    uses, options = _commands_own(commands)
    shared = {
        Spec.flag(name): [_declared(Declaration(name, [Spec]), commands, is_shared=True)]
        for name in Spec.model_fields
    }
    sections = {_ALL_KINDS: {"--kind": [], **shared}}
    for title, flags in own_options(in_order()).items():
        sections[title] = {
            flag: [_declared(item, commands) for item in items] for flag, items in flags.items()
        }
    for flags in sections.values():
        for flag in flags:
            flags[flag] += uses.pop(flag, [])
    variants = sections.pop(VARIANTS)
    sections |= {_READING: {}, _OUTPUT: {}, _SEVERAL: {}}
    for flag, own in uses.items():
        first, *others = (name for use in own for name in use.commands)
        if panel(options[flag][0]) == READING:
            title = _READING
        elif flag in _SAVED or any(x.name.startswith("display_") for x in options[flag]):
            title = _OUTPUT
        else:
            title = _SEVERAL if others else f"Only in {first}"
        sections.setdefault(title, {})[flag] = own
    return sections | {VARIANTS: variants}


def _link(flag, page=""):
    return f"[`{flag}`]({page}#{flag})"


def _linked(text, flags, page=""):
    """Make a link of each of these flags that stands by itself in the text."""
    return re.sub(r"`(--[a-z-]+)`", lambda x: _link(x[1], page) if x[1] in flags else x[0], text)


def _entry(flag, uses, flags):
    yield f"### `{flag}`"
    for use in uses:
        facts = [f"**`{use.typed}`** in " + ", ".join(f"`{name}`" for name in use.commands) + "."]
        if use.kinds:
            kinds = ", ".join(f"`{kind}`" for kind in use.kinds)
            facts.append(f"Kind{'s' * (len(use.kinds) > 1)}: {kinds}.")
        if use.keyword:
            facts.append(f"Python: `{use.keyword}`.")
        yield " ".join(facts)
        yield from _linked(use.meaning, flags - {flag}).split("\n\n")


def _kind_introduction(spec, own):
    others = [spec.flag(name) for name in spec.model_fields if name not in Spec.model_fields]
    links = ", ".join(_link(flag) for flag in others if flag not in own)
    return (
        f"[`--kind {spec.kind}`](../guide/{spec.kind}.md) is for {spec.purpose}. Besides the"
        f" options below and those of [every kind](#every-kind), it takes {links}."
    )


def _page(parts):
    """Join the parts, and fold the lines of those that are prose."""
    keep = {"break_on_hyphens": False, "break_long_words": False}
    folded = (x if "\n" in x else textwrap.fill(x, 100, **keep) for x in parts)
    return "\n\n".join(part.rstrip() for part in folded) + "\n"


def option_reference():
    sections = _sections(_commands())
    known = {flag for flags in sections.values() for flag in flags}
    introductions = _INTRODUCTIONS | {
        spec.kind: _kind_introduction(spec, sections[spec.kind]) for spec in in_order()
    }
    parts = ["# Options", _GENERATED, _OPTIONS_OPENING]
    for title, flags in sections.items():
        parts += [f"## {title}", *filter(None, [introductions.get(title)])]
        for flag, uses in flags.items():
            parts += _entry(flag, uses, known)
    return _page(parts)


def _command(name, command):
    summary, *details = command.help.split("\n\n")
    yield from (f"## {name}", summary, f"```text\nstreamci {command.usage}\n```")
    yield from (" ".join(paragraph.split()) for paragraph in details)
    # Not "sh", which the tests of the manual would run: these name files that the reader has.
    yield "\n".join(["```bash", *example_lines(command.examples), "```"])
    rows = [command.rows[item.name] for item in command.arguments]
    if rows:
        yield "\n".join(f"- `{typed}`: {meaning}" for typed, meaning in rows) + "\n"
    own = [flag for flag, option in command.options.items() if not panel(option)]
    main = [flag for flag in command.main_flags if flag not in own]
    for title, flags in (("Options", own), ("Also often used", main)):
        if flags:
            yield f"{title}: {', '.join(_link(flag, 'options.md') for flag in flags)}."
    panels = set(map(panel, command.options.values()))
    if EVERY_KIND in panels:
        yield (
            "It takes all the options of [every kind](options.md#every-kind), and those of "
            + ", ".join(f"[`{spec.kind}`](options.md#{spec.kind})" for spec in in_order())
            + "."
        )
    if READING in panels:
        yield "It takes all the options for [reading files](options.md#reading-files)."


def command_reference():
    commands = _commands()
    rows = [(f"[`{name}`](#{name})", first_paragraph(x.help)) for name, x in commands.items()]
    parts = ["# Commands", _GENERATED, _COMMANDS_OPENING, table(("command", "what it does"), rows)]
    for name, command in commands.items():
        parts += _command(name, command)
    return _page(parts)
