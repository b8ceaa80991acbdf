"""Whether to stop, when, and what is in the way, in a few words."""

from collections.abc import Sequence
from typing import Any

from streamci.results.answer import (
    decision_style,
    headline,
    is_decision_doubted,
    later_trouble,
    listed_claims,
)
from streamci.results.forecast import expected_end, progress
from streamci.results.formatting import printable, units_suffix
from streamci.results.interval import Rejection
from streamci.results.report import Report
from streamci.results.rows import live_rows
from streamci.results.scenarios import statistic_of, tally
from streamci.results.tables import labelled
from streamci.spec import Spec

_REASONS = 3
_NO_TARGET = "give --half-width, --relative or --require for a decision on when to stop"


def obstacle(report: Report) -> tuple[str | None, str]:
    """Return the interval that holds up the stop, if one of several does, and the reason."""
    decision = report.decision
    if decision is None:
        return None, _NO_TARGET
    if report.doubt and is_decision_doubted(report):
        return None, report.doubt
    if decision.verdict:
        return None, f"at n = {decision.n:,}: " * decision.final + decision.reason
    if decision.action == "stop":
        return None, f"{decision.reason} at n = {decision.n:,}"
    if decision.holder is None or len(report.intervals) == 1:
        return None, decision.reason
    # The page shows the name as a link, so the reason need not repeat it.
    row = next((x for x in live_rows(report) if x.interval.name == decision.holder), None)
    reason = (row and row.standing.reason) or decision.reason
    name = statistic_of(row.interval) if row else decision.holder
    return decision.holder, reason.replace(f"{name}: ", "", 1)


def count_not_ok(report: Report) -> int:
    """Return how many intervals are not ok: of the live ones, or with scenarios of those shown."""
    return sum(row.interval.status != "ok" for row in labelled(report)[0][2])


def verdict(
    report: Report, spec: Spec, pace: Sequence[str], rejections: Sequence[Rejection]
) -> dict[str, Any]:
    """Return the head of the page. ``pace`` tells how fast a live stream goes."""
    holder, reason = obstacle(report)
    facts, share = [f"n = {report.n:,}"], None
    if end := expected_end(report, options := dict(spec)):
        share = progress(report, options)
        if end in (spec.min_n, spec.max_n):
            facts[0] += f" of at {'most' if end == spec.max_n else 'least'} {end:,}"
        else:
            facts[0] += f" of about {float(f'{end:.2g}'):,.0f}"
    facts[0] += units_suffix(report.details)
    facts += filter(None, [tally(report)])
    problems, causes, (latest, *final) = [], [], labelled(report)
    if doubtful := [row.interval for row in latest[2] if row.interval.status != "ok"]:
        # The table on show is the final one, in which the interval may be ok.
        total, live, first = len(report.intervals), "live " * bool(final), doubtful[0]
        problems.append(
            f"{len(doubtful):,} of {total:,} {live}intervals not ok"
            if total > 1
            else f"the {live}interval is {first.status}"
        )
    if trouble := later_trouble(report):
        causes.append(trouble[0].upper() + trouble[1:])
    examples = {item.reason: item.observation for item in rejections}
    causes += [f"Rejected {row}: {why}" for why, row in list(examples.items())[-_REASONS:]]
    problems += [f"{report.rejected:,} rejected"] if report.rejected else []
    problems += [f"{report.lost:,} queue entries lost"] if report.lost else []
    return {
        "headline": headline(report),
        "style": decision_style(report),
        "holder": holder and printable(holder),
        "reason": printable(reason),
        "progress": share,
        "facts": [*facts, *pace],
        "problems": problems,
        "causes": list(map(printable, causes)),
        "claims": [
            [item.verdict or "open", printable(item.claim), printable(item.reason)]
            for item in listed_claims(report)
        ],
    }
