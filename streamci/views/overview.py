"""The state of streams, shared by the list, the live view, the page and the metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamci.results import history
from streamci.results.formatting import duration, printable, progress
from streamci.results.report import Report
from streamci.results.tables import Block, blocks
from streamci.transport.catalog import StreamStatus
from streamci.transport.client import Client


@dataclass(frozen=True)
class Overview:
    """One stream as of its last stored report. Reading it gives the daemon no work."""

    status: StreamStatus
    served: bool

    @property
    def state(self) -> str:
        return "failed" if self.status.error else "live" if self.served else "stale"

    @property
    def report(self) -> Report:
        status = self.status
        report = status.report or Report(status.name, str(status.spec.get("kind")), 0, 0, (), None)
        return replace(report, stale=not self.served)

    @property
    def rate(self) -> float:
        return self.status.rate if self.state == "live" else 0.0

    @property
    def seconds_left(self) -> float | None:
        decision = self.report.decision
        if not (decision and decision.needed and self.rate) or decision.final:
            return None
        end = min(decision.needed, self.status.spec.get("max_n") or decision.needed)
        return max(0, end - decision.n) / self.rate

    def summary(self) -> dict[str, Any]:
        report, status = self.report, self.status
        return {
            "stream": status.name,
            "kind": report.kind,
            "n": report.n,
            "rejected": report.rejected,
            "backlog": status.backlog,
            "decision": report.decision and report.decision.action,
            "state": self.state,
            "error": status.error,
            "daemon": status.owner if self.served else None,
            "rate": self.rate,
            "progress": progress(report),
            "seconds_left": self.seconds_left,
            "checkpoint_age": status.checkpoint_age,
        }

    def pace(self) -> str:
        """Return the rate, the backlog and the time left as one line."""
        rate = f"{self.rate:,.0f}" if self.rate >= 100 else f"{self.rate:.2g}"
        parts = [f"{rate} a second", f"backlog {self.status.backlog:,}"]
        if self.seconds_left is not None:
            parts.append(f"about {duration(self.seconds_left)} left")
        if self.state != "live" and self.status.checkpoint_age is not None:
            parts.append(f"last saved {duration(self.status.checkpoint_age)} ago")
        return ", ".join(parts)

    def blocks(self, max_rows: int) -> list[Block]:
        title, *rest = blocks(self.report, max_rows, "; `streamci query --all` shows them")
        error = self.status.error
        return [
            title,
            *([Block(printable(f"SET ASIDE: {error}"), "failed")] if error else []),
            *rest,
        ]


def overviews(client: Client, names: Sequence[str] = ()) -> list[Overview]:
    """Return the named streams, or else all."""
    served = bool(client.daemons())
    statuses = [client.status(name) for name in names] if names else client.streams()
    return [Overview(status, served) for status in statuses]


def course(client: Client, report: Report) -> list[dict[str, Any]]:
    """Return the stream's history up to and including ``report``."""
    earlier = [point for point in client.history(str(report.stream)) if point["n"] <= report.n]
    if not report.n or (earlier and earlier[-1]["n"] == report.n):
        return earlier
    return [*earlier, history.point(report)]
