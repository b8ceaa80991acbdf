"""Whether to stop, when, and what is in the way, in a few words."""

from collections.abc import Sequence
from typing import Any

from streamci.results.formatting import printable, progress, units_suffix
from streamci.results.report import Report
from streamci.results.tables import listed_claims

_HEADLINES = {
    "continue": "Keep going",
    "stop": "You can stop",
    "exhausted": "Limit reached",
    "pass": "Pass",
    "fail": "Fail",
}
_DOUBTED = {"stop": "Stopped", "pass": "Passed", "fail": "Failed"}
_NO_TARGET = "give --half-width, --relative or --require for a decision on when to stop"


def headline(report: Report) -> tuple[str, str]:
    """Return the verdict, and the word that styles it."""
    if report.decision is None:
        return "No target", "none"
    outcome = report.decision.verdict or report.decision.action
    if report.doubt:
        return f"{_DOUBTED[outcome]}, but later data disagree", "exhausted"
    return _HEADLINES[outcome], outcome


def obstacle(report: Report) -> tuple[str | None, str]:
    """Return the interval that holds up the stop, if one of several does, and the reason."""
    decision = report.decision
    if decision is None:
        return None, _NO_TARGET
    if report.doubt:
        return None, report.doubt
    if decision.verdict:
        return None, f"at n = {decision.n:,}: {decision.reason}"
    if decision.action == "stop":
        return None, f"{decision.reason} at n = {decision.n:,}"
    if decision.holder is None or len(report.intervals) == 1:
        return None, decision.reason
    # The page shows the name as a link, so the reason need not repeat it.
    return decision.holder, decision.reason.replace(f"{decision.holder}: ", "", 1)


def verdict(report: Report, pace: Sequence[str]) -> dict[str, Any]:
    """Return the head of the page. ``pace`` tells how fast a live stream goes."""
    decision, (text, style), (holder, reason) = report.decision, headline(report), obstacle(report)
    facts, share = [f"n = {report.n:,}"], None
    if decision and not decision.final and (share := progress(report)) is not None:
        facts[0] += f" of about {float(f'{decision.needed:.2g}'):,.0f}"
    facts[0] += units_suffix(report.details)
    problems = []
    if doubtful := sum(item.status != "ok" for item in report.intervals):
        total = len(report.intervals)
        problems.append(
            f"{doubtful:,} of {total:,} intervals not ok"
            if total > 1
            else f"the interval is {report.intervals[0].status}"
        )
    problems += [f"{report.rejected:,} rejected"] if report.rejected else []
    problems += [f"{report.lost:,} queue entries lost"] if report.lost else []
    return {
        "headline": text,
        "style": style,
        "holder": holder and printable(holder),
        "reason": printable(reason),
        "progress": share,
        "facts": [*facts, *pace],
        "problems": problems,
        "claims": [
            [item.verdict or "open", printable(item.claim), printable(item.reason)]
            for item in (listed_claims(decision) if decision else ())
        ],
    }
