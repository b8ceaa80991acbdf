import secrets
import socket
import sys
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from streamci.errors import InputError
from streamci.readers.base.options import ReadOptions
from streamci.registry import load_spec
from streamci.transport.client import Client
from streamci_cli.inputs import declared_fields, for_spec, with_notes
from streamci_cli.options import AllRows, AsJson, Url
from streamci_cli.output import NOT_PRECISE, warn
from streamci_cli.read_options import takes_reading
from streamci_cli.render import show_report
from streamci_cli.running.sinks import LocalSink, Sink, StreamSink
from streamci_cli.signals import stop_on_signals
from streamci_cli.spec_options import SpecOptions, takes_spec

if TYPE_CHECKING:
    from streamci_cli.running.runner import Plan

EXAMPLE = "run --relative 0.02 --jobs 4 -- ./simulate --quiet"


@takes_spec
@takes_reading
def command(
    words: Annotated[list[str], typer.Argument(metavar="-- COMMAND", help="The simulator.")],
    spec: SpecOptions,
    reading: ReadOptions,
    jobs: Annotated[
        int,
        typer.Option(min=1, max=256, help="Copies at a time, each with its own STREAMCI_SEED."),
    ] = 1,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Run it again and again, for one value a run.")
    ] = False,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Feed this stream, and stop at its decision.")
    ] = None,
    polite: Annotated[
        str, typer.Option("--signal", metavar="NAME", help="How to ask it to end.")
    ] = "TERM",
    grace: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="The time it gets before it is killed.")
    ] = 5.0,
    terminal: Annotated[
        bool, typer.Option("--pty/--pipe", help="A pipe is quicker, but programs buffer on it.")
    ] = True,
    every: AllRows = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Read a simulator's output, and end the simulator once the target is met."""
    if sys.platform == "win32":
        raise InputError("run needs Linux or macOS; pipe the simulator into `streamci send`")
    from streamci_cli.running.job import parse_signal
    from streamci_cli.running.runner import Plan

    plan = Plan(words, reading, "", "", jobs, terminal, parse_signal(polite), grace)
    with ExitStack() as stack:
        sink: Sink
        if stream is None:
            parsed = spec.parse(before_header=True)
            sink, plan = LocalSink(parsed), replace(plan, seed_key=str(parsed.seed))
        else:
            client = stack.enter_context(Client(url))
            if not spec.empty:
                parsed = spec.parse()
                client.create(stream, parsed.kind, **parsed.given)
            parsed = load_spec(client.status(stream).spec)
            # Other machines share the spec's seed, and their jobs must not repeat these.
            own = f"{socket.gethostname()[:60]}-{secrets.token_hex(4)}-"
            sink = StreamSink(client, stream, declared_fields(parsed))
            plan = replace(plan, seed_key=own, source_prefix=own)
        if repeat and not (parsed.has_precision or parsed.max_n):
            raise InputError("--repeat would never end; give --half-width, --relative or --max-n")
        _run(replace(plan, reading=for_spec(reading, parsed)), repeat, sink, as_json, every)


def _run(plan: "Plan", repeat: bool, sink: Sink, as_json: bool, every: bool) -> None:
    from streamci_cli.running.copies import Copies
    from streamci_cli.running.repeats import Repeats
    from streamci_cli.running.runner import CommandFailed
    from streamci_cli.running.status_line import StatusLine

    line = StatusLine(sink)
    runner = (Repeats if repeat else Copies)(plan, sink, line.tell)
    stopping, failure = stop_on_signals(), None
    try:
        with line:
            runner.run(stopping, line.tick)
    except (CommandFailed, InputError) as error:
        failure = error
    except KeyboardInterrupt:
        stopping.set()
    report = sink.report()
    if not isinstance(failure, InputError) or (report.n and plan.jobs == 1):
        show_report(
            with_notes(report, runner.notes.lines(), runner.doubts.values()), as_json, every
        )
    if failure:
        raise failure
    if report.decision and report.decision.action != "stop":
        ended = "interrupted" if stopping.is_set() else "the command ended"
        warn(f"{'gave up' if report.decision.final else ended} before the precision was reached")
        raise typer.Exit(NOT_PRECISE)
