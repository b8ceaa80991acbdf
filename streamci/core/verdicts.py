"""Judges the claims of a stream at one look, on bounds that hold however often they are read.

A pass needs every claim, so a wrong pass needs the error of one particular bound, and each may have
the whole error rate. A failure needs only one claim, so the failures share it.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from streamci.claims import Claim, beside
from streamci.goal import Evidence, Guard, forecast
from streamci.notes import note
from streamci.numerics.boundaries import boundary
from streamci.results.formatting import nearest, percent
from streamci.results.interval import ClaimResult, Decision, Interval, Verdict
from streamci.spec import Spec
from streamci.stopping import next_look

Reader = Callable[[float], Iterable[Evidence]]
"""Gives the evidence at a level, the cheapest first, as ``Kind._claim_evidence`` does."""

_FIRST_LOOK, _GROWTH, _MOST_LOOKS = 10, 1.04, 1000
_MOST_ALPHA, _LEAST_ALPHA = 0.25, 1e-15
# An estimate is too near the line to tell while it would take this many times the data.
_TOO_NEAR = 1.5
_NAMED = 3


@dataclass(frozen=True)
class _Case:
    """One claim about one interval. It is open if it has an ``obstacle``."""

    claim: Claim
    interval: Interval
    verdict: Verdict | None = None
    obstacle: Guard | None = None

    @property
    def result(self) -> ClaimResult:
        claim, item, verdict = self.claim, self.interval, self.verdict
        reason = claim.finding(verdict, item) if verdict else self.obstacle and self.obstacle.reason
        edge = claim.shown(verdict)[1] if verdict else None
        return ClaimResult(claim.text, item.name, verdict, item.low, item.high, str(reason), edge)


def look_after(n: int, min_n: int | None) -> int:
    """Return the next count at which to judge the claims."""
    return next_look(n, min_n or _FIRST_LOOK, _GROWTH)


def judge_claims(spec: Spec, n: int, read: Reader) -> Decision:
    """Stop if all claims hold, or if one fails. A stop has the intervals that claims name."""
    alpha = min(1 - spec.level, _MOST_ALPHA)
    cases = _cases(spec, n, read, alpha)
    if len(cases) > 1 and any(case.verdict == "fail" for case in cases):
        shared = _cases(spec, n, read, max(alpha / len(cases), _LEAST_ALPHA))
        cases = [_with_failure_shared(*both) for both in zip(cases, shared, strict=True)]
    results = tuple(case.result for case in cases)
    failures = [result for result in results if result.verdict == "fail"]
    obstacles = [case.obstacle for case in cases if case.obstacle]
    if obstacles and not failures:
        worst = max(obstacles, key=lambda guard: guard.needed)
        return Decision(
            "continue", n, forecast(worst.needed), worst.reason, (), worst.holder, results
        )
    # Of two claims about one interval, the one that failed has the wider bounds.
    ordered = sorted(cases, key=lambda case: case.verdict == "fail")
    final = {case.interval.name: _with_level_told(case.interval) for case in ordered}
    reasons = [result.reason for result in failures or results]
    more = [f"and {len(reasons) - _NAMED:,} more"] * (len(reasons) > _NAMED)
    reason = "; ".join(reasons[:_NAMED] + more)
    return Decision("stop", n, n, reason, tuple(final.values()), None, results)


def with_targets(
    claims: Decision, targets: Decision | None, spec: Spec, live: Callable[[], Sequence[Interval]]
) -> Decision:
    """Return the decision of the claims and the targets together, with all its intervals."""
    if claims.verdict != "fail" and targets and not targets.final:
        worst = max(targets, claims, key=lambda own: own.needed or math.inf)
        return replace(targets if claims.final else worst, claims=claims.claims)
    if not claims.final:
        return claims
    shown = {item.name: item for item in claims.intervals}
    if claims.verdict == "fail" or not targets:
        return replace(claims, intervals=tuple(shown.get(item.name, item) for item in live()))
    final = (i if spec.target(i.name) else shown.get(i.name, i) for i in targets.intervals)
    return replace(claims, reason=f"{claims.reason}; {targets.reason}", intervals=tuple(final))


def _cases(spec: Spec, n: int, read: Reader, alpha: float) -> list[_Case]:
    """Hold each claim against bounds of which each is wrong with the chance ``alpha``."""
    for evidence in read(1 - 2 * alpha):
        guards = [guard for guard in evidence.guards if guard.needed > n]
        cases = []
        for claim in spec.claims:
            named = [i for i in evidence.intervals if spec.stands_for(claim.name, i.name)]
            cases += [_case(claim, item, guards, n) for item in named]
            cases += [] if named else [_absent(claim, evidence.intervals, guards)]
        if all(case.obstacle for case in cases):
            break
    return cases


def _case(claim: Claim, item: Interval, guards: Sequence[Guard], n: int) -> _Case:
    own = [guard for guard in guards if guard.holder in (None, item.name)]
    if item.status != "ok" or item.half_width is None:
        doubt = item.notes[0] if item.notes else f"the interval is {item.status}"
        own.insert(0, Guard(math.inf, doubt))
    elif not (verdict := claim.verdict(item)):
        return _Case(claim, item, obstacle=_too_wide(claim, item, n))
    elif not own:
        return _Case(claim, item, verdict)
    worst = max(own, key=lambda guard: guard.needed)
    reason = f"{item.name}: {worst.reason}"
    return _Case(claim, item, obstacle=Guard(worst.needed, reason, holder=item.name))


def _absent(claim: Claim, intervals: Sequence[Interval], guards: Sequence[Guard]) -> _Case:
    reason = (
        f"there is no interval {claim.name}; {nearest(claim.name, [i.name for i in intervals])}"
    )
    reason = next((guard.reason for guard in guards if not guard.holder), reason)
    item = Interval(claim.name, None, None, None, 0.0, "", "insufficient")
    return _Case(claim, item, obstacle=Guard(math.inf, reason))


def _too_wide(claim: Claim, item: Interval, n: int) -> Guard:
    """Forecast the count at which the bounds decide, if the estimate stays where it is."""
    estimate, low, high, line = item.estimate, item.low, item.high, claim.line
    assert estimate is not None and low is not None and high is not None
    distance = abs(estimate - line) + claim.margin
    scale = (high - estimate if estimate < line else estimate - low) / boundary(item.level, n)

    def decides(looks: int) -> bool:
        growth = _GROWTH**looks
        return bool(scale * boundary(item.level, n * growth) < distance * growth**0.5)

    needed = n * _GROWTH ** bisect_left(range(_MOST_LOOKS), True, 1, key=decides)
    # The aside tells why these bounds are not those of the table beside them.
    reason = (
        f"{item.name} lies between {beside(low, line)} and {beside(high, line)} so far (with"
        " room for repeated checks)"
    )
    if needed > _TOO_NEAR * n:
        remedy = "widen the margin after +-" if claim.margin else "add a margin with +-"
        reason += (
            f", and its estimate is too near {line:.12g} to tell yet; if a small difference does"
            f" not matter, {remedy}"
        )
    return Guard(needed, reason, holder=item.name)


def _with_failure_shared(own: _Case, shared: _Case) -> _Case:
    """A failure stands only on the wider bounds. Within a margin, the own ones may still pass."""
    if own.verdict != "fail":
        return own
    claim, item = own.claim, own.interval
    passes = claim.verdict(replace(item, estimate=claim.line)) == "pass"
    return replace(own, verdict="pass") if passes and shared.verdict != "fail" else shared


def _with_level_told(item: Interval) -> Interval:
    if item.half_width is None:
        return item
    told = note("claim-bounds", level=percent((1 + item.level) / 2))
    return replace(item, notes=(*item.notes, told))
