"""The intervals to quote, a row for each. Every table, frame and picture is made from these."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from streamci.results.formatting import Shown
from streamci.results.interval import Interval
from streamci.results.scenarios import (
    Standing,
    has_scenarios,
    scenario_of,
    standings,
    statistic_of,
    whole_standing,
)

# No leading zeros, and no more digits before the point than a float keeps.
_NUMBER = re.compile(r"-?(?:(?:0|[1-9]\d{0,14})(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d\d?)?", re.ASCII)
_LONE_VARIABLE = "value"


@dataclass(frozen=True)
class ResultRow:
    """An interval, with the standing of its scenario, or without scenarios that of the stream."""

    interval: Interval
    standing: Standing
    is_final: bool = False
    edges: Sequence[float] = ()
    """The numbers that verdicts put the true value below or above."""

    @property
    def lines(self) -> Sequence[float]:
        """The numbers that rounding must not move a bound onto. A ratio of arms has 1."""
        return [*self.edges, *[1.0] * ("arm" in self.interval.details)]

    @property
    def n(self) -> int:
        """The count behind the interval, which for an arm or a variable is its own."""
        counted = self.standing.decided_n if self.is_final else None
        own = self.interval.details.get("n")
        return own if isinstance(own, int) else counted or self.standing.n


def live_rows(report: Shown) -> list[ResultRow]:
    """Return a row for each live interval, whatever has been decided."""
    whole = whole_standing(report)
    own = {frozenset(item.at.items()): item for item in standings(report)}
    return [
        ResultRow(item, own.get(frozenset(scenario_of(item).items()), whole))
        for item in report.intervals
    ]


def quoted_rows(report: Shown) -> list[ResultRow]:
    """Return a row for each interval: the final one of its name if there is one, else the live one.

    A final interval is ``unreliable`` here if later data discredit the stop that gave it.
    """
    rows, whole = {row.interval.name: row for row in live_rows(report)}, whole_standing(report)
    final, edges = {}, defaultdict[str, list[float]](list)
    for claim in report.decision.claims if report.decision else ():
        edges[claim.interval] += [] if claim.edge is None else [claim.edge]
    for item in report.decision.intervals if report.decision else ():
        standing = rows[item.name].standing if item.name in rows else whole
        if standing.doubt and item.status == "ok":
            item = replace(item, status="unreliable")
        final[item.name] = ResultRow(item, standing, True, edges[item.name])
    # Scenarios stay in their order as they end. Otherwise the order is that of the stop.
    order = rows | final if has_scenarios(report) else final | rows
    return [final.get(name) or rows[name] for name in order]


def leading_row(report: Shown, named: Iterable[str] = ()) -> ResultRow | None:
    """Return the row to show where there is room for only one.

    That is one whose claim has failed, or else one with a claim or a ``named`` target, or else a
    comparison of arms, or else the first.
    """
    claims = report.decision.claims if report.decision else ()
    failed = {item.interval for item in claims if item.verdict == "fail"}
    wanted = {*named, *(item.interval for item in claims)}
    seen: set[tuple[str, str, str]] = set()

    def rank(row: ResultRow) -> tuple[bool, bool, bool, int]:
        name, details = row.interval.name, row.interval.details
        # Each arm's own interval comes before its comparisons.
        subject = str(details.get("arm")), str(details.get("variable")), str(row.standing.at)
        is_comparison = "arm" in details and subject in seen
        seen.add(subject)
        is_wanted = name in wanted or statistic_of(row.interval) in wanted
        return name not in failed, not is_wanted, not is_comparison, details.get("position", 0)

    return min(quoted_rows(report), key=rank, default=None)


def as_numbers(labels: Iterable[str]) -> dict[str, float] | None:
    """Return the number of each label, or None if that would lose something of any label.

    >>> as_numbers(["2", "0.5"]), as_numbers(["007", "8"]), as_numbers(["3.1", "3.10"])
    ({'2': 2, '0.5': 0.5}, None, None)
    """
    distinct = dict.fromkeys(labels)
    if not all(map(_NUMBER.fullmatch, distinct)):
        return None
    numbers = {x: int(x) if x.lstrip("-").isdigit() else float(x) for x in distinct}
    return numbers if len(set(numbers.values())) == len(numbers) else None


def columns(reports: Sequence[Shown]) -> dict[str, list[Any]]:
    """Return the rows to quote as named columns of plain values, with None for a missing one.

    The rows of several reports follow each other, after a first column that names their stream.
    """
    pairs = [(report, row) for report in reports for row in quoted_rows(report)]
    rows = [row for _, row in pairs]
    first: dict[str, list[Any]] = {}
    if len(reports) > 1:
        first["stream"] = [report.stream for report, _ in pairs]
    for key in ("name", "estimate", "low", "high", "status"):
        first[key] = [getattr(row.interval, key) for row in rows]
    first["n"] = [row.n for row in rows]
    for key, unsaid in (("variable", {None, _LONE_VARIABLE}), ("arm", {None})):
        if not unsaid.issuperset(values := [row.interval.details.get(key) for row in rows]):
            first[key] = values
    last: dict[str, list[Any]] = {}
    if any(map(has_scenarios, reports)):
        last["action"] = [row.standing.action for row in rows]
    if any(report.decision and report.decision.claims for report in reports):
        last["verdict"] = [_verdict(row.standing) for row in rows]
    return first | _field_columns([row.standing.at for row in rows], {*first, *last}) | last


def _verdict(standing: Standing) -> str | None:
    """A pass that later data discredit must not be picked as a pass, as in ``Report.exit_code``."""
    return standing.outcome if standing.verdict == "pass" else standing.verdict


def _field_columns(scenarios: Sequence[Mapping[str, str]], taken: set[str]) -> dict[str, list[Any]]:
    """Return a column for each field. One whose name is ``taken`` gets ``scenario_`` in front."""
    fields = dict.fromkeys(name for at in scenarios for name in at)
    found: dict[str, list[Any]] = {}
    for name in fields:
        header = name
        while header in taken or header in found or (header != name and header in fields):
            header = f"scenario_{header}"
        numbers = as_numbers(at[name] for at in scenarios if name in at)
        labels = [at.get(name) for at in scenarios]
        found[header] = [x and numbers[x] for x in labels] if numbers else labels
    return found
