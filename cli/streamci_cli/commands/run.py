import math
import secrets
import shlex
import socket
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.labels import as_label
from streamci.readers.base.options import ReadOptions
from streamci.registry import kind_for
from streamci.running.durations import parse_duration
from streamci.running.sinks import LocalSink, Sink
from streamci.spec import Spec
from streamci.transport.client import Client
from streamci.transport.queries import no_daemon
from streamci_cli.display import Display, takes_display
from streamci_cli.inputs import for_spec, refuse_shuffle
from streamci_cli.once import OnceSink
from streamci_cli.options import Url
from streamci_cli.output import warn
from streamci_cli.read_options import takes_reading
from streamci_cli.spec_options import SpecOptions, takes_spec

EXAMPLE = """run --relative 0.02 --jobs 4 -- ./simulate --quiet
run --ess 400 --follow 'output_*.csv' -- ./model sample num_chains=4 num_threads=4
run --repeat --each nurses=2,3,4 --relative 0.05 --jobs 8 -- ./clinic {nurses} {seed}
run --best min --repeat --wall-time --command ./old --command ./new
run --repeat --wall-time --command ./old --command ./new --require 'ratio < 1.02 +- 0.01'"""
MAIN = (
    "--kind --stat --half-width --relative --require --level --max-n --max-time"
    " --repeat --jobs --each --command --wall-time --column --follow --json"
)


@takes_spec
@takes_reading
@takes_display
def command(
    spec: SpecOptions,
    reading: ReadOptions,
    display: Display,
    words: Annotated[
        list[str] | None, typer.Argument(metavar="-- COMMAND", help="The simulator.")
    ] = None,
    jobs: Annotated[
        int,
        typer.Option(min=1, max=256, help="Copies at a time, each with its own STREAMCI_SEED."),
    ] = 1,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Run it again and again, for one value a run.")
    ] = False,
    lines: Annotated[
        list[str] | None,
        typer.Option(
            "--command",
            metavar="TEXT",
            help="With `--repeat`: a shell command for each arm or sample. Repeatable.",
        ),
    ] = None,
    exit_status: Annotated[
        bool, typer.Option("--exit-status", help="With `--repeat`: 1 for a success, 0 otherwise.")
    ] = False,
    wall_time: Annotated[
        bool,
        typer.Option(
            "--wall-time",
            help="With `--repeat`: a run's value is its seconds. For a `--command`, the time that"
            " the shell needs to start is taken off.",
        ),
    ] = False,
    run_timeout: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="With `--repeat`: end a run after this long, such as 30s, 10m or 2h. Under"
            " `--exit-status` it counts as failed; otherwise it is an error.",
        ),
    ] = None,
    warmup_runs: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            help="With `--repeat`: first run each command this often, and do not count those runs.",
        ),
    ] = 0,
    max_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="End everything after this long, such as 10m or 2h, and report what is known.",
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="With `--repeat`: a CSV file with a row for each finished run. The runs that it"
            " has already are not made again, so the same command resumes.",
        ),
    ] = None,
    patterns: Annotated[
        list[str] | None,
        typer.Option(
            "--follow",
            metavar="GLOB",
            help="Read the files that it writes, in place of its output. Repeatable.",
        ),
    ] = None,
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
    url: Url = None,
) -> None:
    """Read a simulator's output, and end it once the target is met or the claims are decided."""
    if sys.platform == "win32":
        raise InputError("run needs Linux or macOS; pipe the simulator into `streamci send`")
    from streamci.running.log import RunLog
    from streamci_cli.running.conduct import conduct
    from streamci_cli.running.copies import Copies
    from streamci_cli.running.files import Files
    from streamci_cli.running.job import parse_signal
    from streamci_cli.running.placeholders import swept
    from streamci_cli.running.repeats import Repeats
    from streamci_cli.running.runner import RunOptions

    measures = ["--exit-status"] * exit_status + ["--wall-time"] * wall_time
    if bool(words) == bool(lines):
        raise InputError("give either one command after --, or each of several with --command")
    needy = measures + ["--command"] * (len(lines or ()) > 1)
    needy += ["--run-timeout"] * (run_timeout is not None) + ["--warmup-runs"] * bool(warmup_runs)
    needy += ["--log"] * bool(log)
    if log and stream:
        raise InputError("a stream keeps its results itself; leave out --log")
    if needy and not repeat:
        raise InputError(f"{needy[0]} goes with --repeat; add that")
    if len(ways := measures + ["--repeat"] * (repeat and not measures)) + bool(patterns) > 1:
        raise InputError(f"{' and '.join([*ways, '--follow'][:2])} do not go together; give one")
    if measures and reading != ReadOptions():
        raise InputError(f"{measures[0]} reads no output; leave out the reading options")
    refuse_shuffle(reading, "run")
    number = parse_signal(polite)
    timeout = math.inf if run_timeout is None else parse_duration(run_timeout, "--run-timeout")
    seconds = math.inf if max_time is None else parse_duration(max_time, "--max-time")
    if not (stream and spec.empty):
        spec = _completed(spec, lines or (), repeat)
    with ExitStack() as stack:
        sink: Sink
        if stream is None:
            sink, own = LocalSink(spec.parse(before_header=True)), ""
        else:
            client = stack.enter_context(Client(url))
            sink = OnceSink(client, stream, None if spec.empty else spec.parse(), warn)
            # Without a daemon nothing would ever stop the jobs.
            if sink.report().stale:
                raise no_daemon(stream)
            # Other machines share the spec's seed, and their jobs must not repeat these.
            own = f"{socket.gethostname()[:60]}-{secrets.token_hex(4)}-"
        if repeat and not (sink.spec.to_goal().can_end or max_time):
            raise InputError(
                "--repeat would never end; give --half-width, --relative, --require, --max-n or"
                " --max-time"
            )
        commands: dict[str, Sequence[str]]
        commands = _labelled(lines, sink.fields) if lines else {"": words or ()}
        compared = [field.name for field in sink.fields if field.from_origin]
        if measures and compared and len(commands) == 1:
            raise InputError(f"with {measures[0]}, give a --command for each {compared[0]}")
        sweep = swept(sink.spec.grid, commands.values(), repeat)
        if sink.spec.each and not sweep.each and measures:
            field = next(iter(sink.spec.each))
            raise InputError(f"with {measures[0]}, write {{{field}}} in the command for its label")
        if repeat and stream and not sink.spec.grid.is_listed:
            raise InputError("--repeat would never end, as the stream's --each lists no labels")
        seed_key, runs = own or str(sink.spec.seed), None
        if log:
            if any(field.type == "vector" for field in sink.fields):
                raise InputError(f"--log does not go with the {sink.spec.kind} kind; leave it out")
            ways = [*measures, *_what_is_read(sink.spec, reading)]
            settings = {arm: shlex.join([*words, *ways]) for arm, words in commands.items()}
            runs = stack.enter_context(RunLog(log, sweep, settings, seed_key))
        reading = for_spec(reading, sink.spec)
        if isinstance(sink, OnceSink) and not repeat:
            sink.recognise(reading)
        options = RunOptions(
            commands=commands,
            sweep=sweep,
            has_placeholders=bool(sink.spec.each),
            log=runs,
            reading=replace(reading, rows=replace(reading.rows, each=()))
            if sweep.each
            else reading,
            seed_key=seed_key,
            source_prefix=own,
            jobs=jobs,
            # A run that counts only once it has ended has no need of prompt output.
            output="none" if measures else "terminal" if terminal and not repeat else "pipe",
            polite=number,
            grace=grace,
            measure="time" if wall_time else "success" if exit_status else None,
            timeout=timeout,
            max_time=seconds,
            warmup_runs=warmup_runs,
            has_shell=bool(lines),
            patterns=patterns or (),
        )
        conduct(Repeats if repeat else Files if patterns else Copies, options, sink, display)


def _completed(spec: SpecOptions, lines: Sequence[str], repeat: bool) -> SpecOptions:
    """Return the options with the kind and the arms that the commands imply."""
    has_claims = "require" in spec.given
    is_judged = has_claims or "each" in spec.given
    if len(lines) > 1:
        spec = replace(spec, kind=spec.kind or kind_for(["arms"]))
        # A claim's names can then be checked before anything runs.
        named = {"arms": list(map(_label, lines))} | spec.given
        if is_judged and spec.kind == kind_for(["arms"]) and len(set(named["arms"])) > 1:
            return replace(spec, given=named)
    elif repeat and is_judged and not spec.kind and spec.attempt(kind := kind_for(["unit"])):
        return replace(spec, kind=kind)
    return spec


def _what_is_read(spec: Spec, reading: ReadOptions) -> list[str]:
    """Return the options that say what to take from a run's output, which a log must share."""
    numbers = (field for field in spec.input_fields if field.type != "label")
    given: dict[str, Sequence[str | None]] = {
        "--variable": [name for field in numbers for name in field.keys if name != "value"],
        "--unit": [spec.row_options().unit],
        "--column": reading.columns,
        "--where": reading.where,
        "--match": [reading.match],
    }
    return [f"{flag}={value}" for flag, values in given.items() for value in values if value]


def _label(line: str) -> str:
    return as_label(" ".join(line.split()))


def _labelled(lines: list[str], fields: Sequence[Field]) -> dict[str, Sequence[str]]:
    """Return the shell commands by the labels that the spec gives, or else by their own text."""
    origin = next((field for field in fields if field.from_origin), None)
    if len(lines) == 1:
        return {"": ("sh", "-c", lines[0])}
    if origin is None:
        raise InputError("several commands need a kind that compares them, such as --kind arms")
    labels = origin.parts or list(map(_label, lines))
    if len(labels) != len(lines):
        raise InputError(f"give a --command for each {origin.name}: {', '.join(labels):.200}")
    if len(set(labels)) < len(labels):
        raise InputError(f"a command is given twice; to mean that, give each {origin.name} a name")
    return {label: ("sh", "-c", line) for label, line in zip(labels, lines, strict=True)}
