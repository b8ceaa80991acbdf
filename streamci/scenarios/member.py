"""One scenario's accumulator, and its results under the names that they have in the whole."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from streamci.caching import cached_property
from streamci.core.accumulator import Accumulator
from streamci.core.snapshot import Snapshot
from streamci.results.interval import Decision, Interval, stored_notes
from streamci.results.report import Report


class Member:
    """It remembers what it was last asked, since most scenarios of a sweep are idle at any time.

    ``sharing`` is the number of scenarios that share the error rate, or 1.
    """

    def __init__(
        self, kind: Accumulator[Any], at: dict[str, str], words: str, sharing: int
    ) -> None:
        self.kind, self.at, self.words, self.sharing = kind, at, words, sharing
        self.has_new_rows = False
        """Whether rows have come since it was last told that its units are finished."""

    def changed(self) -> None:
        for name in ("decision", "report", "state"):
            vars(self).pop(name, None)

    @cached_property
    def decision(self) -> Decision | None:
        if not (own := self.kind.decision):
            return None
        claims = tuple(
            replace(item, interval=self.named(item.interval), reason=f"{self.words}: {item.reason}")
            for item in own.claims
        )
        holder = own.holder and self.named(own.holder)
        return replace(own, intervals=self._shown(own.intervals), holder=holder, claims=claims)

    @cached_property
    def report(self) -> Report:
        return self.report_at(None)

    def report_at(self, level: float | None) -> Report:
        own = self.kind.report(level and own_level(level, self.sharing))
        return replace(own, intervals=self._shown(own.intervals), decision=self.decision)

    @cached_property
    def state(self) -> Snapshot:
        """The snapshot, without the options, which all scenarios share."""
        state = self.kind.snapshot(shared=True)
        del state.meta["spec"]
        state.meta.update(at=list(self.at.values()), has_new_rows=self.has_new_rows)
        return state

    def named(self, interval: str) -> str:
        return f"{interval} {self.words}"

    def summary(self, report: Report) -> Mapping[str, Any]:
        """Return its entry in ``details["scenarios"]``."""
        own = report.decision
        return {
            "at": self.at,
            "n": report.n,
            "action": own and own.action,
            "verdict": own and own.verdict,
            "decided_n": own.n if own and own.final else None,
            "needed": own and own.needed,
            "reason": own and str(own.reason),
            "doubt": report.doubt and str(report.doubt),
            **stored_notes(report.notes),
            "details": report.details,
        }

    def _shown(self, intervals: Iterable[Interval]) -> tuple[Interval, ...]:
        return tuple(
            replace(
                item,
                name=self.named(item.name),
                level=_common_level(item.level, self.sharing),
                details={**item.details, "scenario": self.at},
            )
            for item in intervals
        )


def own_level(level: float, sharing: int) -> float:
    """Return the level that so many scenarios need each, to hold together at ``level``."""
    return level if sharing == 1 else 1 - (1 - level) / sharing


def _common_level(level: float, sharing: int) -> float:
    return level if sharing == 1 else round(1 - (1 - level) * sharing, 10)
