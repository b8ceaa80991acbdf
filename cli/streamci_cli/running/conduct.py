"""Takes a runner to its end, shows the report, and exits with the code of the decision."""

from collections.abc import Callable
from typing import NoReturn, TypeVar

import typer

from streamci.errors import InputError
from streamci.running.progress import StatusLine
from streamci.running.sinks import Sink
from streamci_cli.display import Display
from streamci_cli.inputs import rejection_notes, with_notes
from streamci_cli.once import OnceSink
from streamci_cli.output import warn
from streamci_cli.running.copies import Copies
from streamci_cli.running.launcher import CommandFailed
from streamci_cli.running.runner import Runner, RunOptions
from streamci_cli.signals import stop_on_signals

S = TypeVar("S", bound=Sink)


def conduct(
    way: Callable[[RunOptions, S, Callable[[str], None]], Runner],
    options: RunOptions,
    sink: S,
    display: Display,
) -> NoReturn:
    line, stopping, failure = (
        StatusLine(sink.recent_report, dict(sink.spec)),
        stop_on_signals(),
        None,
    )

    def tell(message: str) -> None:
        line.clear()
        warn(message)

    runner = way(options, sink, tell)
    try:
        with line:
            runner.run(stopping, line.tick)
    except (CommandFailed, InputError) as error:
        failure = error
    except KeyboardInterrupt:
        stopping.set()
    remarks = runner.remarks + (sink.close() if isinstance(sink, OnceSink) and not failure else [])
    report = with_notes(sink.report(), rejection_notes(sink, runner.counted) + remarks)
    if not isinstance(failure, InputError) or (report.n and options.jobs == 1):
        noted = with_notes(report, runner.notes.lines(), runner.doubts.found.values())
        files = [tally.name for tally in runner.counted if options.patterns]
        display.show(noted, files=files, is_cut_off=True)
    if failure:
        raise failure
    if (decision := report.decision) and not decision.final:
        ended = "--max-time ran out" if runner.is_late else "the command ended"
        ended = "interrupted" if stopping.is_set() else ended
        awaited = "there was a verdict" if decision.claims else "the precision was reached"
        awaited += " in every scenario" * bool(sink.spec.each)
        is_trial = isinstance(runner, Copies) and report.n == options.jobs
        remedy = "; to run it again and again, add --repeat" * is_trial
        warn(f"{ended} before {awaited}{remedy}")
    raise typer.Exit(report.exit_code)
