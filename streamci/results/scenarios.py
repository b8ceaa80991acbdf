"""How each scenario of a report stands, read from the report's details."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamci.results.formatting import Shown
from streamci.results.interval import Action, Interval, Verdict, known_keys


@dataclass(frozen=True)
class Standing:
    """The count and the decision of one scenario, or of a whole stream that has no scenarios."""

    n: int
    action: Action | None = None
    verdict: Verdict | None = None
    decided_n: int | None = None
    reason: str | None = None
    doubt: str | None = None
    at: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_ended(self) -> bool:
        return self.action in ("stop", "exhausted")

    @property
    def outcome(self) -> str:
        """The verdict, or else the action, with any doubt. It is empty with nothing to decide."""
        word = self.verdict or self.action or ""
        return f"{word}, in doubt" if self.doubt else word


def whole_standing(report: Shown) -> Standing:
    """Return how the stream stands as a whole."""
    if (decision := report.decision) is None:
        return Standing(report.n)
    decided_n = decision.n if decision.final else None
    return Standing(
        report.n, decision.action, decision.verdict, decided_n, decision.reason, report.doubt
    )


def has_scenarios(report: Shown) -> bool:
    # A kind from another package may use this key for something else.
    found = report.details.get("scenarios")
    return isinstance(found, list) and all(isinstance(x, dict) and "at" in x for x in found[:1])


def standings(report: Shown) -> list[Standing]:
    """Return how each scenario stands. There are none without scenarios."""
    found = report.details["scenarios"] if has_scenarios(report) else ()
    return [Standing(**known_keys(Standing, item)) for item in found]


def scenario_of(interval: Interval) -> Mapping[str, str]:
    """Return the labels of an interval's scenario. There are none without scenarios."""
    return at if isinstance(at := interval.details.get("scenario"), dict) else {}


def tally(report: Shown) -> str:
    """Say how many scenarios are done, and how they ended. This is empty without scenarios."""
    if not (found := standings(report)):
        return ""
    total = f"{len(found):,} scenario{'s' * (len(found) > 1)}"
    if report.decision is None:
        return total
    ends = Counter(str(item.verdict or item.action) for item in found if item.has_ended)
    words = {"pass": "passed", "fail": "failed", "exhausted": "at a limit"}
    parts = [f"{ends[end]:,} {word}" for end, word in words.items() if ends[end]]
    if doubted := sum(bool(item.doubt) for item in found):
        parts.append(f"{doubted:,} in doubt")
    return f"{ends.total():,} of {total} done" + (f" ({', '.join(parts)})" if parts else "")


def scenario_label(at: Mapping[str, str]) -> str:
    """Return a scenario, or some of its fields, as the name of an interval spells it.

    >>> scenario_label({"nurses": "3", "rate": "0.8"})
    'nurses=3, rate=0.8'
    """
    return ", ".join(f"{name}={label}" for name, label in at.items())


def statistic_of(interval: Interval) -> str:
    """Return the name of an interval without its scenario, for code that has no spec to ask."""
    at = scenario_of(interval)
    return interval.name.removesuffix(f" at {scenario_label(at)}") if at else interval.name
