"""The state of streams, shared by the list, the live view, the page and the metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from streamci.caching import cached_property
from streamci.errors import StreamciError
from streamci.results import history
from streamci.results.forecast import expected_end, progress
from streamci.results.formatting import duration, printable
from streamci.results.layout import Block, Layout
from streamci.results.report import Report
from streamci.results.rows import ResultRow, leading_row
from streamci.results.scenarios import has_scenarios, standings, whole_standing
from streamci.results.tables import STALE
from streamci.transport.catalog import StreamStatus
from streamci.transport.client import Client

if TYPE_CHECKING:
    from streamci.spec import Spec


@dataclass(frozen=True)
class Overview:
    """One stream as of its last stored report. Reading it gives the daemon no work."""

    status: StreamStatus
    served: bool

    @property
    def state(self) -> str:
        return "failed" if self.status.error else "live" if self.served else "stale"

    @cached_property
    def spec(self) -> "Spec":
        """The stream's spec, or one without targets if it cannot be read."""
        from streamci.registry import load_spec
        from streamci.spec import Spec

        try:
            return load_spec(self.status.spec)
        except StreamciError:
            return Spec()

    @property
    def alarm(self) -> str | None:
        """Why the report may be out of date."""
        if self.status.error:
            return printable(f"SET ASIDE: {self.status.error}")
        return None if self.served else STALE

    @property
    def report(self) -> Report:
        status = self.status
        report = status.report or Report(status.name, str(status.spec.get("kind")), 0, 0, (), None)
        return replace(report, stale=not self.served)

    @property
    def outcome(self) -> str:
        """The decision in a word or two, for people."""
        return whole_standing(self.report).outcome

    @cached_property
    def leading(self) -> ResultRow | None:
        """The one interval that stands for the stream in a list."""
        # The stored form is read directly, since loading a kind's spec takes long.
        targets = self.status.spec.get("targets")
        named = (
            [str(x).rpartition("=")[0].strip() for x in targets] if type(targets) is list else []
        )
        return leading_row(self.report, named)

    @cached_property
    def scenarios(self) -> dict[str, int] | None:
        """How many scenarios there are and how many are done, or None without scenarios."""
        found = standings(self.report)
        counts = {"total": len(found), "done": sum(item.has_ended for item in found)}
        return counts if has_scenarios(self.report) else None

    @property
    def rate(self) -> float:
        return self.status.rate if self.state == "live" else 0.0

    @property
    def seconds_left(self) -> float | None:
        end = expected_end(self.report, self.status.spec)
        return max(0, end - self.report.n) / self.rate if end and self.rate else None

    @property
    def progress(self) -> float | None:
        return progress(self.report, self.status.spec)

    def summary(self) -> dict[str, Any]:
        report, status, row = self.report, self.status, self.leading
        return {
            "stream": status.name,
            "kind": report.kind,
            "n": report.n,
            "rejected": report.rejected,
            "backlog": status.backlog,
            "decision": report.decision and report.decision.action,
            "verdict": report.decision and report.decision.verdict,
            "doubt": report.doubt,
            "state": self.state,
            "error": status.error,
            "daemon": status.owner if self.served else None,
            "rate": self.rate,
            "progress": self.progress,
            "seconds_left": self.seconds_left,
            "checkpoint_age": status.checkpoint_age,
            "leading": row and {**history.brief(row.interval), "n": row.n},
            "scenarios": self.scenarios,
        }

    def pace(self) -> list[str]:
        """Return the rate, the backlog and the time left."""
        rate = f"{self.rate:,.0f}" if self.rate >= 100 else f"{self.rate:.2g}"
        parts = [f"{rate} a second", f"backlog {self.status.backlog:,}"]
        parts += ["a change is waiting"] * self.status.change_waits
        if self.seconds_left is not None:
            parts.append(f"about {duration(self.seconds_left)} left")
        if self.state != "live" and self.status.checkpoint_age is not None:
            parts.append(f"last saved {duration(self.status.checkpoint_age)} ago")
        return parts

    def blocks(self, max_rows: int, is_verbose: bool) -> list[Block]:
        layout = Layout(max_rows, "; `streamci query --all` shows them", is_verbose, is_headed=True)
        title, *rest = layout.blocks(self.report)
        return [title, *([Block(str(self.alarm), "failed")] if self.status.error else []), *rest]

    def course(self, client: Client) -> list[history.Point]:
        """Return the stream's history up to and including its report."""
        return history.up_to(client.history(self.status.name), self.report, self.spec.named_targets)


def overviews(client: Client, names: Sequence[str] = ()) -> list[Overview]:
    """Return the named streams, or else all."""
    served = bool(client.daemons())
    statuses = [client.status(name) for name in names] if names else client.streams()
    return [Overview(status, served) for status in statuses]
