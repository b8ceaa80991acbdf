"""What a report comes to, in a few words and in one sentence. Every view leads with this."""

from streamci.results.formatting import Shown, rounded
from streamci.results.interval import ClaimResult, Decision
from streamci.results.rows import leading_row, live_rows, quoted_rows
from streamci.results.scenarios import has_scenarios, standings, tally, whole_standing

_HEADLINES = {
    "continue": "Keep going",
    "stop": "You can stop",
    "exhausted": "Limit reached",
    "pass": "Pass",
    "fail": "Fail",
}
_UNDECIDED = {"continue": ", no verdict yet", "exhausted": ", no verdict"}
_DOUBTED = {"stop": "Stopped", "pass": "Passed", "fail": "Failed"}
_MAX_CLAIMS, _MAX_FAILURES = 24, 3


def headline(report: Shown) -> str:
    """Return the answer in a few words, such as ``You can stop``."""
    if (decision := report.decision) is None:
        return "No target"
    outcome = decision.verdict or decision.action
    if outcome in _DOUBTED and is_decision_doubted(report):
        return f"{_DOUBTED[outcome]}, but later data disagree"
    if decision.verdict and not decision.final:
        return f"{_HEADLINES[outcome]}, while other scenarios go on"
    return _HEADLINES[outcome] + (_UNDECIDED.get(outcome, "") if decision.claims else "")


def sentence(report: Shown, is_cut_off: bool = False) -> tuple[str, str]:
    """Return the opening words of the answer, and the rest of its sentence.

    ``is_cut_off`` says that the input was ended at the decision, so that any data beyond it were
    merely on their way.
    """
    if (decision := report.decision) is None:
        opening, finding = _without_decision(report)
    elif report.doubt and is_decision_doubted(report):
        opening, finding = headline(report), report.doubt
    elif decision.verdict == "pass" and listed_claims(report):
        opening, finding = headline(report), "every claim holds"
    else:
        opening, finding = headline(report), decision.reason
    return opening, f" ({', '.join(_counts(report, is_cut_off))}): {finding}."


def _without_decision(report: Shown) -> tuple[str, str]:
    """With nothing to decide, the question is whether the intervals can be used."""
    rows, leading = quoted_rows(report), leading_row(report)
    faulty = [row.interval for row in rows if row.interval.status != "ok"]
    if leading is None:
        return "No result yet", "there is no interval"
    if faulty:
        worst = min(faulty, key=lambda item: item.status != "unreliable")
        cause = worst.notes[0] if worst.notes else f"it is {worst.status}"
        if len(rows) == 1:
            return "Unreliable" if worst.status == "unreliable" else "No result yet", cause
        share = f"{len(faulty):,} of {len(rows):,} intervals {'are' if faulty[1:] else 'is'} not ok"
        return share, f"{worst.name}: {cause}"
    # Two arms have four intervals at most: each one's own, their difference and their ratio.
    if len(rows) == 1 or ("arm" in leading.interval.details and len(rows) <= 4):
        item, (_, low, high) = leading.interval, rounded(leading.interval, leading.lines)
        if item.half_width is not None:
            return "Result", f"the confidence interval of {item.name} is {low} to {high}"
    few = {1: "the interval is ok", 2: "both intervals are ok"}
    return "Result", few.get(len(rows), f"all {len(rows):,} intervals are ok")


def _counts(report: Shown, is_cut_off: bool) -> list[str]:
    decision, has_units = report.decision, {"unit", "rows"} <= report.details.keys()
    thing = "unit" if has_units else "observation"
    counts = [_counted(report.n, thing)]
    if decision and decision.final and decision.n != report.n:
        counts = [
            _counted(decision.n, thing) if is_cut_off else f"at {decision.n:,} of {counts[0]}"
        ]
    elif has_units:
        counts[0] += f" with {_counted(report.details['rows'], 'row')}"
    counts += [tally(report)] * (not decision and has_scenarios(report))
    counts += [f"{_counted(report.rejected, 'row')} rejected"] * bool(report.rejected)
    return counts + _forecast(decision)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _forecast(decision: Decision | None) -> list[str]:
    """A large forecast is rounded up to two digits, since it is known no better."""
    if decision is None or decision.final or not decision.needed:
        return []
    step = 10 ** (len(str(decision.needed)) - 2) if decision.needed >= 1000 else 1
    return [f"about {-(-decision.needed // step) * step:,} needed in all"]


def is_decision_doubted(report: Shown) -> bool:
    """Whether a doubt concerns the decision as a whole, and not only one scenario among others.

    It does not while other scenarios go on, nor if one has failed whose stop is not in doubt.
    """
    if not (report.doubt and report.decision and report.decision.final):
        return False
    return not any(item.verdict == "fail" and not item.doubt for item in standings(report))


def decision_style(report: Shown) -> str:
    """Return the word that gives the decision its colour."""
    whole = whole_standing(report)
    return "exhausted" if is_decision_doubted(report) else whole.verdict or whole.action or "none"


def listed_claims(report: Shown) -> list[ClaimResult]:
    """Return the claims to list, the worst first. The decision's own reason tells of a lone one.

    A table of scenarios shows their verdicts, so of their claims only a few failures are listed.
    """
    if not (decision := report.decision):
        return []
    if has_scenarios(report):
        failed = (item for item in decision.claims if item.verdict == "fail")
        return [item for item in failed if item.reason not in decision.reason][:_MAX_FAILURES]
    ranked = sorted(decision.claims, key=lambda item: ("fail", None, "pass").index(item.verdict))
    return ranked[:_MAX_CLAIMS] if len(ranked) > 1 else []


def later_trouble(report: Shown) -> str | None:
    """Say why an interval that is shown as it was at the stop is unreliable on all the data."""
    sound = {x.interval.name for x in quoted_rows(report) if x.interval.status == "ok"}
    for item in (row.interval for row in live_rows(report)):
        is_faulty = item.name in sound and item.status == "unreliable" and item.notes
        if is_faulty and item.notes[0] not in (report.doubt or ""):
            return f"on the data up to now, {item.name} is unreliable: {item.notes[0]}"
    return None
