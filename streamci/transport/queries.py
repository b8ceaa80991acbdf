"""Gets up-to-date reports from the daemon that owns a stream. Nothing here writes a key."""

import json
import math
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from streamci.errors import InputError, NoDaemon, ServerUnavailable, StreamFailed, Timeout
from streamci.notes import note
from streamci.results.interval import check_level
from streamci.results.report import Report
from streamci.results.trace import Trace
from streamci.transport.catalog import StreamStatus, live_daemons, read_status
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys, reply_channel, request_channel

_ASK_AGAIN_SECONDS = 0.5
_CATCH_UP_SECONDS = 1.0
_RECONNECT_SECONDS = 0.8


def no_daemon(name: str) -> NoDaemon:
    return NoDaemon(f"no daemon is serving {name}; start one with `streamci serve`")


def _no_target(name: str) -> InputError:
    problem = f"{name} has no precision target to wait for; give it one with"
    in_shell = f"{problem} `streamci set {name}` and --half-width or --relative"
    return InputError(f"{problem} Client.set and half_width or relative", in_shell)


def _has_goal(status: StreamStatus) -> bool:
    # Loading a kind takes long, so the spec is asked only when there is no report to tell.
    from streamci.registry import load_spec

    return load_spec(status.spec).to_goal().can_end


class Queries:
    """Asks over a daemon's request channel, and listens for the answer on a channel of its own."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._idle: list[tuple[str, Any]] = []
        """Reply addresses with their subscriptions. A question takes one out while it waits."""

    def query(self, name: str, level: float | None, timeout: float | None) -> Report:
        """Return a report that covers all that was acknowledged before the call, or a stale one."""
        if level is not None:
            check_level(level)
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        ticket = None
        while True:
            # First, because it leaves a demoted primary, whose status would pass for current.
            daemons = live_daemons(self._connection, _RECONNECT_SECONDS)
            status = self._status(name)
            if not daemons:
                if status.report is None:
                    raise no_daemon(name)
                notes = status.report.notes + (
                    (note("change-waits"),) if status.change_waits else ()
                )
                return replace(status.report, stale=True, notes=notes)
            if status.report and status.current and level in (None, status.spec.get("level")):
                return status.report
            if status.owner in daemons:
                ticket = ticket or secrets.token_hex(8)
                answer = self._ask(status.owner, {"stream": name, "level": level}, ticket)
                if "report" in answer:
                    return Report.from_dict(answer["report"])
            else:
                time.sleep(0.01)
            if time.monotonic() > deadline:
                raise Timeout(
                    f"the daemon has not answered for {name} in {timeout:g} s, with"
                    f" {status.backlog} entries queued; allow more time"
                )

    def traces(self, name: str, intervals: Sequence[str], timeout: float) -> dict[str, Trace]:
        """Return the traces that the stream's daemon gives in time, which may be none."""
        deadline, ticket = time.monotonic() + timeout, secrets.token_hex(8)
        while daemons := live_daemons(self._connection):
            status = read_status(self._connection, name)
            if status.error or time.monotonic() > deadline:
                break
            if status.owner in daemons:
                answer = self._ask(status.owner, {"stream": name, "traces": intervals}, ticket)
                if "traces" in answer:
                    return dict(answer["traces"])
            else:
                time.sleep(0.01)
        return {}

    def wait(self, name: str, timeout: float | None, patience: float) -> Report:
        """Return the report once its decision is final.

        A daemon that goes away during the wait has ``patience`` seconds to come back.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        output, seen, last_served = StreamKeys(name).output, b"$", -math.inf
        while True:
            status = self._connection.persist(lambda: self._status(name), patience)
            report = None if status.change_waits else status.report
            if report and report.decision and report.decision.final:
                # The live intervals should cover what was sent, but not at the cost of a late stop.
                with suppress(Timeout, ServerUnavailable, StreamFailed):
                    report = self.query(name, None, _CATCH_UP_SECONDS)
                if report.decision and report.decision.final:
                    return report
            if report and not report.decision:
                raise _no_target(name)
            try:
                if live_daemons(self._connection, _RECONNECT_SECONDS):
                    last_served = time.monotonic()
                elif time.monotonic() - last_served > patience:
                    raise no_daemon(name) if report or _has_goal(status) else _no_target(name)
                if (left := deadline - time.monotonic()) <= 0:
                    raise Timeout(f"{name} has no final decision after {timeout:g} s")
                with self._connection.use() as redis:
                    block = math.ceil(1000 * min(left, 0.25))
                    for _, entries in redis.xread({output: seen}, block=block):
                        seen = entries[-1][0]
            except ServerUnavailable:
                time.sleep(0.1)

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop()[1].close()

    def _status(self, name: str) -> StreamStatus:
        status = read_status(self._connection, name)
        if status.error:
            raise StreamFailed(
                f"the stream {name} is set aside: {status.error}\n"
                "Its input is intact, and it is tried again when its daemon restarts."
            )
        return status

    def _ask(self, daemon: str, question: dict[str, Any], ticket: str) -> dict[str, Any]:
        try:
            client, subscription = self._idle.pop()
        except IndexError:
            client = secrets.token_hex(8)
            subscription = self._connection.subscribe(reply_channel(client))
        request = {**question, "client": client, "ticket": ticket}
        try:
            answer = self._exchange(daemon, request, subscription)
            # If nobody listens, the subscription is on a server that has been replaced.
            usable = answer or self._connection.listening([reply_channel(client)])[0]
        except BaseException:
            subscription.close()
            raise
        if usable:
            self._idle.append((client, subscription))
        else:
            subscription.close()
        if "error" in answer:
            raise ServerUnavailable(answer["error"])
        return answer

    def _exchange(self, daemon: str, request: dict[str, Any], subscription: Any) -> dict[str, Any]:
        deadline = time.monotonic() + _ASK_AGAIN_SECONDS
        with self._connection.use() as redis:
            redis.publish(request_channel(daemon), json.dumps(request))
            while (left := deadline - time.monotonic()) > 0:
                message = subscription.get_message(True, timeout=left)
                answer: dict[str, Any] = json.loads(message["data"]) if message else {}
                if answer.get("ticket") == request["ticket"]:
                    return answer
        return {}
