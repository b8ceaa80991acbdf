"""The entry point: finds the command, and turns errors into a short message and an exit code."""

import gc
import io
import os
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import streamci
from streamci.errors import InputError, StreamciError
from streamci.results.formatting import printable
from streamci_cli.help import HelpCommand, Row, first_paragraph, page
from streamci_cli.output import BAD_INPUT, FAILURE, tolerate_closed_stderr, warn

COMMANDS = (
    *("demo", "analyze", "run", "serve", "create", "set", "send", "query", "wait", "watch"),
    *("list", "history", "rejected", "delete", "export", "import"),
)
_EXAMPLE = """\
# See it at work
demo
# Estimate the mean of the numbers in a file, with a confidence interval
analyze waits.csv
# Stop a simulation once the mean of what it prints is known to within 2%
run --relative 0.02 -- ./simulate
# Find out which of two programs is faster
run --repeat --wall-time --best min --command ./old --command ./new"""
_SERVERLESS = ("demo", "analyze", "run")
# It is click's, or in later versions typer's own, and typer exports only this subclass.
_UsageError: Any = typer.BadParameter.__base__


class _Commands(Mapping[str, Any]):
    """Imports a command when it is used, so that ``query`` never loads what ``serve`` needs."""

    def __getitem__(self, name: str) -> Any:
        if name not in COMMANDS:
            raise KeyError(name)
        module = import_module(f"streamci_cli.commands.{name}")
        single = typer.Typer(add_completion=False)
        single.command(name, cls=HelpCommand)(module.command)
        command: Any = typer.main.get_command(single)
        command.examples = module.EXAMPLE
        command.main_flags = getattr(module, "MAIN", "").split()
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


class _Group(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**{**settings, "commands": _Commands()})

    def get_help(self, ctx: Any) -> str:
        sections: dict[str, list[Row]] = {}
        for name, command in self.commands.items():
            title = "Commands" + " for collecting data from many programs" * (
                name not in _SERVERLESS
            )
            sections.setdefault(title, []).append((name, first_paragraph(command.help or "")))
        sections["Options"] = [(item.opts[0], getattr(item, "help", "")) for item in self.params]
        closing = f"`{ctx.command_path} COMMAND --help` has a command's examples and options."
        usage = f"{ctx.command_path} COMMAND [OPTIONS]"
        return page(usage, str(self.help), _EXAMPLE, sections, closing)


app = typer.Typer(
    cls=_Group,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Confidence intervals and stopping decisions on data that is still arriving."""
    if version:
        print(f"streamci {streamci.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit(BAD_INPUT)


def main() -> None:
    # Start-up makes many objects and no garbage, so collecting during it only costs time.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label must not be what fails on a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    tolerate_closed_stderr()
    code = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def execute(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""

    def complain(message: str) -> None:
        # A message may have two lines of its own, but a word that it quotes must not add any.
        for part in (part for word in arguments for part in word.split("=", 1) if "\n" in part):
            message = message.replace(part, printable(part))
        warn(f"error: {message}")

    try:
        code = typer.main.get_command(app).main(arguments, "streamci", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        complain(error.in_shell)
        code = BAD_INPUT
    except StreamciError as error:
        complain(str(error))
        code = FAILURE
    except typer.Abort:
        code = FAILURE
    except _UsageError as error:
        path = getattr(getattr(error, "ctx", None), "command_path", "streamci")
        complain(f"{error.format_message()}\nSee `{path} --help`.")
        code = BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = FAILURE
    except OSError as error:
        complain(str(error))
        code = FAILURE
    return int(code or 0)
