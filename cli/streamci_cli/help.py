"""The help of a command: its examples and main options, and with ``--help-all`` every option.

``--help`` shows only the first paragraph of an option's help, so that must stand by itself.
"""

import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, takewhile
from typing import Any

from typer.core import TyperCommand

_WIDEST = 100
_FLAG_COLUMN = 24
_CODE = re.compile(r"`([^`]*)`")
_NO_BREAK = "\N{NO-BREAK SPACE}"

EVERY_KIND = "What to estimate and when to stop, in every kind"
READING = "Reading files (most need none of these)"
OWN_KIND = "kind"
"""The panel of an option that only some kinds have. The help takes those from the kinds' specs."""

_OPTIONS = "Options"
_KINDS = "Kinds of data (seldom needed: --arm, --unit and others choose the kind)"

Row = tuple[str, str]
"""What to type, and what it means."""


class HelpCommand(TyperCommand):
    """Lays out plain text, which is the same in every version of typer and in a pipe."""

    examples: str = ""
    """Command lines without the program's name. A comment, after ``#``, may precede each."""
    main_flags: Sequence[str] = ()
    """The flags that ``--help`` shows. With none named, it shows them all."""
    _words: Sequence[str] = ()

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        parameters: list[Any] = self.params
        self.arguments = [item for item in parameters if item.param_type_name == "argument"]
        self.options = {x.opts[0]: x for x in parameters if x.param_type_name == "option"}
        self.rows = {item.name: (_typed(item), _meaning(item)) for item in parameters}
        for item in parameters:
            # A shell's completion shows this beside the flag.
            item.help = first_paragraph(item.help or "")

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        own = list(takewhile(lambda word: word != "--", args))
        self._words = [part for word in own for part in word.split("=", 1)]
        own = ["--help" if word == "--help-all" else word for word in own]
        return super().parse_args(ctx, own + args[len(own) :])

    @property
    def usage(self) -> str:
        return " ".join([str(self.name), "[OPTIONS]", *map(_typed, self.arguments)])

    def get_help(self, ctx: Any) -> str:
        usage, about = f"streamci {self.usage}", self.help or ""
        if "--help-all" in self._words:
            return page(usage, about, self.examples, self._whole(), "")
        sections = {
            title: [(typed, first_paragraph(meaning)) for typed, meaning in rows]
            for title, rows in self._brief().items()
        }
        if self._kind:
            # Whoever asks about one kind has seen the examples, and needs the room for its options.
            return page(usage, first_paragraph(about), "", sections, self._closing())
        return page(usage, about, self.examples, sections, self._closing())

    def _closing(self) -> str:
        if self._takes_spec and not self._kind:
            return "--kind KIND --help lists the options of one kind; --help-all explains them all."
        if self.main_flags:
            return "--help-all explains every option."
        has_more = any("\n\n" in meaning for _, meaning in self.rows.values())
        return "--help-all says more about these options." * has_more

    def _brief(self) -> dict[str, list[Row]]:
        shown = [self.options[flag] for flag in self.main_flags or self.options]
        if self._kind:
            shared = [self.rows[item.name] for item in shown if panel(item) == EVERY_KIND]
            return {_OPTIONS: shared} | self._kinds_own(with_variants=False)
        rows = [self.rows[item.name] for item in [*self.arguments, *shown]]
        # The kind of an existing stream is settled.
        is_chosen_here = self._takes_spec and self.name != "set"
        return {_KINDS: _usual_kinds() if is_chosen_here else [], _OPTIONS: rows}

    def _whole(self) -> dict[str, list[Row]]:
        sections: dict[str, list[Row]] = {_OPTIONS: [], READING: [], EVERY_KIND: []}
        for item in [*self.arguments, *self.options.values()]:
            if panel(item) != OWN_KIND:
                sections[panel(item) or _OPTIONS].append(self.rows[item.name])
        return sections | (self._kinds_own(with_variants=True) if self._takes_spec else {})

    @property
    def _takes_spec(self) -> bool:
        return "spec_kind" in self.rows

    @property
    def _kind(self) -> str | None:
        named = (after for word, after in pairwise(self._words) if word == "--kind")
        return next(named, None) if self._takes_spec else None

    def _kinds_own(self, with_variants: bool) -> dict[str, list[Row]]:
        """Return the options of the kind that ``--kind`` names, or else those of all kinds."""
        from streamci.registry import spec_class
        from streamci_cli.kinds import VARIANTS, in_order, own_options

        specs = [spec_class(self._kind)] if self._kind else in_order()
        titles = {spec.kind: f"--kind {spec.kind}, for {spec.purpose}" for spec in specs}
        sections: dict[str, list[Row]] = {}
        for section, flags in own_options(specs).items():
            for item in (item for declared in flags.values() for item in declared):
                is_fixed = self.name == "set" and not item.has("changeable")
                if is_fixed or (section == VARIANTS and not with_variants):
                    continue
                spec, kinds = item.specs[0], ", ".join(spec.kind for spec in item.specs)
                whose = "" if self._kind or section in titles else f"[{kinds}] "
                row = (spec.usage(item.name), whose + spec.describe(item.name))
                sections.setdefault(titles.get(section, section), []).append(row)
        return sections


def _usual_kinds() -> list[Row]:
    from streamci.registry import DEFAULT_KIND, spec_class
    from streamci_cli.kinds import USUAL_KINDS

    purposes = {kind: spec_class(kind).purpose for kind in USUAL_KINDS}
    purposes[DEFAULT_KIND] += " (the default)"
    return [(f"--kind {kind}", f"{text[0].upper()}{text[1:]}.") for kind, text in purposes.items()]


def panel(option: Any) -> str:
    """Return the group that an option was declared in, or nothing if it is a command's own."""
    title = getattr(option, "rich_help_panel", None)
    return title if isinstance(title, str) else ""


def _typed(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar)
    name = parameter.opts[0][2:]
    if f"--no-{name}" in parameter.secondary_opts:
        return f"--[no-]{name}"
    takes = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    return ", ".join([*parameter.opts, *parameter.secondary_opts]) + takes


def _meaning(parameter: Any) -> str:
    first, *others = (parameter.help or "").split("\n\n")
    if parameter.default is not None and not getattr(parameter, "is_flag", True):
        first += f" Default: `{str(parameter.default).removesuffix('.0')}`."
    return "\n\n".join([first, *others])


def first_paragraph(text: str) -> str:
    return text.partition("\n\n")[0]


def example_lines(examples: str) -> list[str]:
    """Return the examples as they are typed. An indented line continues the one before."""
    return [line if line[0] in "# " else f"streamci {line}" for line in examples.splitlines()]


def page(
    usage: str, about: str, examples: str, sections: Mapping[str, Sequence[Row]], closing: str
) -> str:
    """Lay out a page of help. The examples come right after the first paragraph of ``about``."""
    summary, *details = about.split("\n\n")
    blocks = [[f"Usage: {usage}"], _wrapped(summary)]
    if examples:
        blocks.append(["Examples:", *(f"  {line}" for line in example_lines(examples))])
    blocks += map(_wrapped, details)
    blocks += ([*_wrapped(f"{title}:"), *_table(rows)] for title, rows in sections.items() if rows)
    return "\n\n".join("\n".join(lines) for lines in [*blocks, _wrapped(closing)] if lines)


def _table(rows: Sequence[Row]) -> Iterator[str]:
    indent = " " * min(_FLAG_COLUMN, 4 + max(len(typed) for typed, _ in rows))
    are_long = any("\n\n" in meaning for _, meaning in rows)
    for number, (typed, meaning) in enumerate(rows):
        yield from [""] * (are_long and number > 0)
        first = f"  {typed} ".ljust(len(indent))
        if len(first) > len(indent):
            yield first.rstrip()
            first = indent
        for paragraph in meaning.split("\n\n"):
            yield from _wrapped(paragraph, first, indent) or [first.rstrip()]
            first = indent


def _wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    width = max(50, min(_WIDEST, shutil.get_terminal_size((_WIDEST, 0)).columns))
    options: dict[str, Any] = {"initial_indent": first, "subsequent_indent": later}
    # Only words keep their backquotes, without which "such as `old`" would read as prose.
    text = _CODE.sub(lambda code: code[0] if code[1][:1].isalpha() else code[1], text)
    text = re.sub("(±|Default:) ", rf"\1{_NO_BREAK}", text)
    lines = textwrap.wrap(text, width, break_on_hyphens=False, **options)
    return [line.replace(_NO_BREAK, " ") for line in lines]
