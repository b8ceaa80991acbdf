"""How far a run has come, given its forecast and its limits."""

from collections.abc import Mapping
from typing import Any

from streamci.results.formatting import Shown
from streamci.results.scenarios import has_scenarios


def expected_end(report: Shown, options: Mapping[str, Any]) -> int | None:
    """Return the count at which the run is expected to end, if it goes on and that is known.

    ``options`` are the stream's, whose ``min_n`` and ``max_n`` hold for each scenario by itself.
    """
    if not (decision := report.decision) or decision.final:
        return None
    whole: Any = {"n": decision.n, "needed": decision.needed, "action": decision.action}
    least, most, total = options.get("min_n") or 0, options.get("max_n"), 0
    for own in report.details["scenarios"] if has_scenarios(report) else [whole]:
        if own["action"] != "continue":
            end = own["n"]
        elif own["needed"] or own["n"] < least:
            end = max(own["needed"] or 0, least)
            end = min(end, most or end)
        elif not (end := most):
            return None
        total += end
    return total if total > decision.n else decision.needed


def progress(report: Shown, options: Mapping[str, Any] | None = None) -> float | None:
    """Return the share of the expected observations that has arrived, if that is known.

    Given the stream's ``options``, it allows for their ``min_n`` and ``max_n``.
    """
    if report.decision and report.decision.action == "stop":
        return 1.0
    end = expected_end(report, options or {})
    return min(0.99, report.n / end) if end else None
