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
from streamci.registry import DEFAULT_KIND, kind_for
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

EXAMPLE = """\
# Stop a simulation once the mean of what it prints is known to within 2%
run --relative 0.02 --jobs 4 -- ./simulate --quiet
# Repeat a program that prints one result, until the mean is within ± 0.5
run --repeat --kind sequential --half-width 0.5 -- ./trial
# The same for each of three settings
run --repeat --each nurses=2,3,4 --relative 0.05 -- ./clinic {nurses}
# Is the new build at most 2% slower, give or take 1%? Exits with 0 if so
run --repeat --wall-time --command ./old --command ./new \\
    --require 'ratio < 1.02 +- 0.01'"""
MAIN = (
    "--stat --half-width --relative --require --level --max-n --max-time --jobs --repeat"
    " --wall-time --command --each --column --follow --verbose --json"
)


@takes_spec
@takes_reading
@takes_display
def command(
    spec: SpecOptions,
    reading: ReadOptions,
    display: Display,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="-- COMMAND", help="Your program, with its own arguments."),
    ] = None,
    jobs: Annotated[
        int,
        typer.Option(
            min=1,
            max=256,
            help="Run N copies at a time, each with its own seed in `$STREAMCI_SEED`."
            "\n\nTheir results are combined. Your program must use that seed or a random"
            " one, since copies that print the same numbers add no information.",
            metavar="N",
        ),
    ] = 1,
    repeat: Annotated[
        bool,
        typer.Option(
            "--repeat",
            help="Run the program again and again, and take one result from each run."
            "\n\nThe result is the number that the program prints, unless you give"
            " `--wall-time` or `--exit-status`. Each run gets a new seed in `$STREAMCI_SEED`."
            " Something must end the repeats: a target such as `--relative`, a claim,"
            " `--max-n` or `--max-time`.",
        ),
    ] = False,
    lines: Annotated[
        list[str] | None,
        typer.Option(
            "--command",
            metavar="TEXT",
            help="With `--repeat`: one of the shell commands to compare. The first is the"
            " control. Repeatable."
            "\n\nGive these in place of the command after `--`, as in `--command ./old"
            " --command ./new`. They take turns, and get the same seed in each round. The"
            " report names each by its text, or by the `--arm` in the same position.",
        ),
    ] = None,
    exit_status: Annotated[
        bool,
        typer.Option(
            "--exit-status",
            help="With `--repeat`: a run's result is 1 if it exits with status 0, and else 0."
            "\n\nUse it to measure how often a flaky test passes, with `--kind sequential"
            " --stat proportion`.",
        ),
    ] = False,
    wall_time: Annotated[
        bool,
        typer.Option(
            "--wall-time",
            help="With `--repeat`: a run's result is the time that it took, in seconds."
            "\n\nUse it for benchmarks. For a `--command`, the time that the shell needs to"
            " start is measured first and subtracted.",
        ),
    ] = False,
    run_timeout: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="With `--repeat`: end a single run that takes longer than this, such as `30s` or"
            " `10m`."
            "\n\nWith `--exit-status`, that run counts as failed. Otherwise streamci ends"
            " with an error, since leaving out slow runs would bias the estimate.",
        ),
    ] = None,
    warmup_runs: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            help="With `--repeat`: first run each command N times, such as `3`, without counting"
            " the results."
            "\n\nUse it to fill caches before a benchmark is timed.",
        ),
    ] = 0,
    max_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Give up after this long, such as `10m` or `2h`, and report what is known.",
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="With `--repeat`: record each finished run in this CSV file, such as `runs.csv`."
            "\n\nRuns that are in the file already are not made again. So the same command"
            " resumes after an interruption, and a tighter target reuses the earlier runs.",
        ),
    ] = None,
    patterns: Annotated[
        list[str] | None,
        typer.Option(
            "--follow",
            metavar="GLOB",
            help="Read the files that the program writes, such as `'out_*.csv'`, and not what it"
            " prints. Repeatable."
            "\n\nEach file is a run or a chain of its own. No row counts until every pattern"
            " has matched a file and every file has a row. So if some files appear much later"
            " than others, give each its own `--follow`.",
        ),
    ] = None,
    stream: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Send the results to the stream of this name on the daemon, and stop when that"
            " stream does."
            "\n\nUse it to let several machines work towards one result.",
        ),
    ] = None,
    polite: Annotated[
        str,
        typer.Option(
            "--signal",
            metavar="NAME",
            help="The signal that asks your program to end at the stop."
            "\n\nGive `INT` for a program that saves its work on Ctrl-C.",
        ),
    ] = "TERM",
    grace: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0,
            help="How long your program gets to end after `--signal`, before it is killed."
            "\n\nRaise it, say to `60`, if the program needs time to write a checkpoint.",
        ),
    ] = 5.0,
    terminal: Annotated[
        bool,
        typer.Option(
            "--pty/--pipe",
            help="Read the program's output through a pseudo-terminal (the default) or a plain"
            " pipe."
            "\n\nMost programs hold back their output unless they write to a terminal, which"
            " would delay the stop. A pipe is quicker for a program that prints a lot.",
        ),
    ] = True,
    url: Url = None,
) -> None:
    """Run a program, read its results, and end it once they are precise enough.

    Put streamci's options first, then `--` and your program. It needs no server.
    """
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
        if repeat and not (stream and spec.empty):
            _hint_at_sequential(spec, sink.spec)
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


def _hint_at_sequential(given: SpecOptions, spec: Spec) -> None:
    """Say, before the runs are paid for, that a series needs more of them than may be necessary."""
    if not given.kind and spec.kind == DEFAULT_KIND and given.attempt(kind := kind_for(["unit"])):
        warn(
            f"note: if the runs are independent, add --kind {kind}, which can stop after far fewer"
            f" of them than the default, {DEFAULT_KIND}"
        )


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
