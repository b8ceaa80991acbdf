"""``replicate``: runs a Python function until every scenario is known well enough."""

import math
import os
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, cast

from streamci.errors import InputError, UnknownStream
from streamci.notes import note
from streamci.registry import kind_for, spec_class
from streamci.results.report import Report
from streamci.running.driver import Driver
from streamci.running.durations import parse_duration
from streamci.running.ledger import Ledger
from streamci.running.log import RunLog
from streamci.running.pools import job_count, pool
from streamci.running.progress import StatusLine
from streamci.running.settings import Settings
from streamci.running.shape import UNIT
from streamci.running.sinks import LocalSink, Sink, StreamSink
from streamci.spec import Spec
from streamci.tabular.spec import TabularSpec

if TYPE_CHECKING:
    from streamci.transport.client import Client


def replicate(
    function: Callable[..., Any],
    /,
    *,
    each: Mapping[str, Any] | None = None,
    arms: Mapping[str, Mapping[str, Any]] | Iterable[Any] | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    log: str | os.PathLike[str] | None = None,
    max_time: float | str | timedelta | None = None,
    into: str | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    **options: Any,
) -> Report:
    """Call ``function`` with new seeds until each scenario meets its target, and return the report.

    A scenario gets only as many runs as it needs. The report is the same however many jobs made
    the runs. Ctrl-C returns the report so far.

    >>> import random
    >>> def wait(seed, nurses):
    ...     return random.Random(seed).gauss(60 / nurses, 2)
    >>> report = replicate(wait, each={"nurses": [2, 6]}, relative=0.05)
    >>> [(own["at"], own["action"]) for own in report.details["scenarios"]]
    [({'nurses': '2'}, 'stop'), ({'nurses': '6'}, 'stop')]

    Parameters
    ----------
    function
        One run. It gets ``seed`` and the settings as keywords, and must take all its randomness
        from that seed. It returns a number, a mapping of numbers, or many rows as an array or a
        data frame. Many rows count as one observation, which is their mean unless ``per_unit``
        says otherwise.
    each
        The values of each setting. Every combination is a scenario.
    arms
        Variants to compare within each scenario, each with its settings. The first is the control.
        A plain list gives the function each item as ``arm``.
    jobs
        How many runs to make at a time, or -1 for one on each core. Above 1 they are made in other
        processes. With an executor, the default is the number of its workers.
    executor
        Makes the runs in place of our own processes, as on a cluster. It is left running.
    log
        A CSV file that gets a row for each finished run. The runs that it has already are not made
        again, so the same call resumes, and a tighter target goes on from there.
    max_time
        Return what is known after this long: seconds, or a text such as ``"10m"``.
    into, client
        The name of a stream on the daemon, which several machines may feed with the same call, and
        the ``Client`` through which to reach it, if not the default one.
    progress
        Whether to show a line of progress. By default it shows in a terminal and in a notebook.
    options
        The keywords of ``Sequential``, or with ``arms`` those of ``Arms``. Give a target such as
        ``relative``, a claim as ``require``, or a limit. ``seed`` chooses other seeds for the runs.
    """
    deadline = time.monotonic() + _seconds(max_time)
    settings, jobs = Settings(function, each, arms), job_count(jobs, executor)
    # These name intervals, and so need the variables.
    late = {name: options.pop(name) for name in ["targets"] if options.get(name)}
    spec = _spec(settings, options)
    with ExitStack() as stack:
        open_sink: Callable[[Spec], Sink] = lambda spec: LocalSink(spec.build())  # noqa: E731
        seed_key, joined = str(spec.seed), None
        if into is not None or client:
            if log or not isinstance(into, str):
                raise InputError(
                    "a stream keeps its results itself; leave out log"
                    if log
                    else "into takes the name of a stream"
                )
            from streamci.transport.client import Client

            stream = _Stream(client or stack.enter_context(Client()), into)
            # Other machines share the spec's seed, and their runs must not repeat these.
            open_sink, seed_key = stream.open, secrets.token_hex(8)
            if joined := stream.join(spec, options | late):
                spec = cast(TabularSpec, joined.spec)
        has_goal = spec.to_goal().can_end or bool(late)
        if not has_goal and max_time is None:
            raise InputError(
                "replicate would never end; give a target such as half_width or relative, a claim"
                " as require, or a limit as max_n or max_time"
            )
        ledger = Ledger(spec, late, settings, seed_key, open_sink)
        ledger.sink = joined
        fixed = {arm: settings.fixed(arm) for arm in settings.arms}
        runs = None if log is None else stack.enter_context(RunLog(log, spec.grid, fixed, seed_key))
        line = StatusLine(
            lambda: ledger.sink.recent_report() if ledger.sink else None, options, progress
        )
        driver = Driver(settings, spec.grid, ledger, seed_key, jobs)
        # Only after our own pool has gone, since a cancelled run keeps it from ending its workers.
        stack.callback(driver.cancel)
        with line, pool(jobs, executor) as workers:
            cause = driver.run(workers, runs, deadline, line)
        ledger.flush()
        notes = ledger.patience.notes()
        if cause and has_goal:
            notes.insert(0, note("runs-interrupted", cause=cause))
        report = (ledger.sink or LocalSink(spec)).report()
        return replace(report, notes=(*notes, *report.notes))


def _seconds(given: float | str | timedelta | None) -> float:
    if given is None:
        return math.inf
    number = given.total_seconds() if isinstance(given, timedelta) else given
    return parse_duration(number if isinstance(number, str) else f"{number:f}", "max_time")


def _spec(settings: Settings, options: Mapping[str, Any]) -> TabularSpec:
    """Return the options as far as they are known before the first result."""
    given = dict(options) | ({"each": settings.each} if settings.each else {})
    given |= {} if "" in settings.arms else {"arms": list(settings.arms)}
    if given.get("per_unit") or given.get("warmup"):
        given.setdefault("unit", UNIT)
    if "arms" in given and given.get("split"):
        raise InputError("replicate runs the arms equally often; leave out split")
    kind = spec_class(kind_for(given.keys() & {"arms"} | {"unit"}))
    return cast(TabularSpec, kind.parse(given, before_header=True))


class _Stream:
    """The stream that ``into`` names, which the first result of any machine declares."""

    def __init__(self, client: "Client", name: str) -> None:
        self._client, self._name = client, name

    def join(self, own: Spec, options: Mapping[str, Any]) -> Sink | None:
        """Return the stream if it exists, so that no scenario that has ended gets a run."""
        from streamci.transport.queries import no_daemon

        if not self._client.daemons():
            raise no_daemon(self._name)
        with suppress(UnknownStream):
            sink = StreamSink(self._client, self._name)
            wanted = {key: value for key, value in own if key in ("each", "arms")} | dict(options)
            with suppress(InputError):
                if sink.spec.kind == own.kind and dict(sink.spec.replaced(**wanted)) == dict(
                    sink.spec
                ):
                    return sink
            raise InputError(
                f"the stream {self._name} has other scenarios or options than this call; give the"
                " same, or another name"
            )
        return None

    def open(self, spec: Spec) -> Sink:
        return StreamSink(self._client, self._name, spec)
