"""The help of a command: its examples and main options, and with ``--help-all`` every option."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import Any

from typer.core import TyperCommand

_WIDEST = 100
_FLAG_COLUMN = 24

EVERY_KIND = "What to estimate and when to stop, in every kind"
OWN_KIND = "kind"
"""The panel of an option that only some kinds have. The help lists those under each such kind."""

Row = tuple[str, str]
"""What to type, and what it means."""


class HelpCommand(TyperCommand):
    """Lays out plain text, which is the same in every version of typer and in a pipe."""

    examples: Sequence[str] = ()
    main_flags: Sequence[str] = ()
    """The flags that ``--help`` shows. With none named, it shows them all."""
    _words: Sequence[str] = ()

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        own = list(takewhile(lambda word: word != "--", args))
        self._words = [part for word in own for part in word.split("=", 1)]
        own = ["--help" if word == "--help-all" else word for word in own]
        return super().parse_args(ctx, own + args[len(own) :])

    def get_help(self, ctx: Any) -> str:
        return "\n".join(self._lines(ctx.command_path))

    def _lines(self, path: str) -> Iterator[str]:
        arguments = [item for item in self.params if item.param_type_name == "argument"]
        yield " ".join(["Usage:", path, "[OPTIONS]", *(str(item.metavar) for item in arguments)])
        yield from ("", *_wrapped(self.help or "", "", ""), "", "Examples:")
        yield from (f"  streamci {line}" for line in self.examples)
        shown, is_whole = self._options(), "--help-all" in self._words
        rows = [(str(item.metavar), _meaning(item)) for item in arguments]
        sections = {"": rows + [_row(item) for item in shown if not is_whole or not _panel(item)]}
        for item in filter(_panel, shown if is_whole else ()):
            sections.setdefault(_panel(item), []).append(_row(item))
        if any(str(item.name).startswith("spec_") for item in self.params):
            self._add_kinds(sections, is_whole)
        for title, own in sections.items():
            yield from ("", f"{title or 'Options'}:", *table(own)) if own else ()
        if self.main_flags and not is_whole:
            yield from ("", f"`{path} --help-all` lists every option.")

    def _options(self) -> list[Any]:
        options = {x.opts[0]: x for x in self.params if x.param_type_name == "option"}
        if "--help-all" in self._words or not self.main_flags:
            return [item for item in options.values() if _panel(item) != OWN_KIND]
        main = (options[flag] for flag in self.main_flags)
        return [item for item in main if not self._kind or _panel(item) == EVERY_KIND]

    @property
    def _kind(self) -> str | None:
        has_kinds = any(item.name == "spec_kind" for item in self.params)
        named = (after for word, after in pairwise(self._words) if word == "--kind" and has_kinds)
        return next(named, None)

    def _add_kinds(self, sections: dict[str, list[Row]], is_whole: bool) -> None:
        """Add the options of the kind that ``--kind`` names, or else for the whole help of each."""
        from streamci.registry import all_kinds, spec_class
        from streamci.spec import Spec

        kinds = [spec_class(self._kind)] if self._kind else list(all_kinds().values()) * is_whole
        for spec in kinds:
            names = (name for name in spec.model_fields if name not in Spec.model_fields)
            sections[f"--kind {spec.kind}, for {spec.purpose}"] = [
                (spec.usage(name), spec.describe(name))
                for name in names
                if self.name != "set" or spec.hints(name)["changeable"]
            ]


def _panel(option: Any) -> str:
    panel = getattr(option, "rich_help_panel", None)
    return panel if isinstance(panel, str) else ""


def _row(option: Any) -> Row:
    flag = (
        f"--[no-]{option.opts[0][2:]}"
        if f"--no-{option.opts[0][2:]}" in option.secondary_opts
        else ""
    )
    flags = flag or ", ".join([*option.opts, *option.secondary_opts])
    takes = "" if option.is_flag else f" {option.metavar or option.name.upper()}"
    return flags + takes, _meaning(option)


def _meaning(parameter: Any) -> str:
    has_default = parameter.default is not None and not getattr(parameter, "is_flag", True)
    return (parameter.help or "") + f" Default: {parameter.default}." * has_default


def table(rows: Sequence[Row]) -> Iterator[str]:
    indent = " " * min(_FLAG_COLUMN, 4 + max(len(typed) for typed, _ in rows))
    for typed, meaning in rows:
        first = f"  {typed}  ".ljust(len(indent))
        if len(first) > len(indent):
            yield first.rstrip()
        yield from _wrapped(meaning, first if len(first) == len(indent) else indent, indent)


def _wrapped(text: str, first: str, later: str) -> list[str]:
    width = max(50, min(_WIDEST, shutil.get_terminal_size((_WIDEST, 0)).columns))
    options: dict[str, Any] = {"initial_indent": first, "subsequent_indent": later}
    return textwrap.wrap(text.replace("`", ""), width, break_on_hyphens=False, **options) or [first]
