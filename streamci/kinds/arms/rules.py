"""What one look concludes: which arms are still worth sampling, and whether to stop."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamci.goal import Evidence, Goal, Guard, forecast
from streamci.kinds.arms.estimates import Estimates
from streamci.kinds.arms.intervals import Reading
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.results.formatting import listing
from streamci.results.interval import Decision, Interval

_CLEAR_LEAD_N = 100
"""The count at which the test for a clear lead is sharpest. It loses little at larger ones."""

_SHOWN_ARMS = 5


class Outcome(NamedTuple):
    decision: Decision
    active: list[int]


def settle(reading: Reading, goal: Goal, n: int) -> Outcome:
    """Judge the targets and, with ``stop_on_sign``, the signs of the differences."""
    judges_own = reading.spec.targets_for(reading.arms).keys() & reading.names["own"]
    outcome = _settle(reading, goal, n, (reading.own if judges_own else []) + reading.comparisons)
    # The checks cost more than all else, and can only hold something back.
    if outcome.decision.final or len(outcome.active) < len(reading.arms):
        return _settle(reading, goal, n, reading.intervals())
    return outcome


def _settle(reading: Reading, goal: Goal, n: int, intervals: list[Interval]) -> Outcome:
    spec, arms = reading.spec, reading.arms
    targets = spec.targets_for(arms)
    if not spec.stop_on_sign:
        return Outcome(
            goal.judge(n, Evidence(intervals, (), reading.measure, targets)), list(range(len(arms)))
        )
    by_name, guards, active = {item.name: item for item in intervals}, [], []
    _, *families = reading.names.values()
    for arm, names in enumerate(zip(*families, strict=True), 1):
        gap = by_name[names[0]]
        own = {name: targets[name] for name in names if name in targets}
        if _has_sign(gap):
            targets = {name: target for name, target in targets.items() if name not in own}
        elif not own:
            doubt = f": {gap.notes[0]}" if gap.notes else " still holds 0"
            guards.append(Guard(math.inf, gap.name + doubt, foreseen=True, holder=gap.name))
            active.append(arm)
        elif not goal.judge(n, Evidence(intervals, (), reading.measure, own)).final:
            active.append(arm)
    if targets or guards:
        decision = goal.judge(n, Evidence(intervals, guards, reading.measure, targets))
    else:
        decision = Decision("stop", n, n, "", tuple(intervals))
    if decision.final:
        gaps = [by_name[name] for name in families[0]]
        decision = replace(decision, reason=_signs(reading, gaps))
    return Outcome(decision, [0, *active] if active else list(range(len(arms))))


def _has_sign(gap: Interval) -> bool:
    if gap.status != "ok" or gap.low is None or gap.high is None:
        return False
    return gap.low > 0 or gap.high < 0


def _signs(reading: Reading, gaps: list[Interval]) -> str:
    groups: dict[str, list[str]] = {}
    for arm, gap in zip(reading.arms[1:], gaps, strict=True):
        side = "above" if (gap.estimate or 0) > 0 else "below"
        groups.setdefault(side if _has_sign(gap) else "not shown to differ from", []).append(arm)
    found = (
        f"{_listed(arms)} {'is' if len(arms) == 1 else 'are'} {side} {reading.arms[0]!r}"
        for side, arms in groups.items()
    )
    return "; ".join(found) + ("" if all(map(_has_sign, gaps)) else ", and the target is met")


def _listed(arms: list[str]) -> str:
    return listing(map(repr, arms), _SHOWN_ARMS)


def select(reading: Reading, n: int, active: list[int]) -> Outcome:
    """Drop each active arm that another has beaten, and stop when one is left."""
    spec, sign = reading.spec, 1 if reading.spec.best == "max" else -1
    behind, ahead = (
        np.array([(a, b) for a in active for b in active if a != b], int).reshape(-1, 2).T
    )
    leads = reading.leads(*((behind, ahead) if sign > 0 else (ahead, behind)))
    sizes = (
        [abs(reading.own[arm].estimate or 0) for arm in active]
        if isinstance(spec.tolerance, str)
        else [0]
    )
    tolerance = spec.tolerated(min(sizes))
    beats = _beats(reading, leads, tolerance)
    if not leads.is_ready.all() and (exact := reading.exact) is not None:
        least = (
            exact[0, ahead] - exact[1, behind] if sign > 0 else exact[0, behind] - exact[1, ahead]
        )
        # A tolerance may be spent only once, so only by an arm that is within it of every other.
        rivals = np.bincount(ahead[least <= -tolerance], minlength=len(reading.arms))
        beats |= ~leads.is_ready & ((least > 0) | (rivals[ahead] == 0))
    left, doubts = list(active), list[str]()
    # The best arms drop others first, so that some arm always stays.
    for at in sorted(np.flatnonzero(beats), key=lambda at: -leads.value[at]):
        loser, winner = int(behind[at]), int(ahead[at])
        if loser in left and winner in left:
            found = reading.checks.of_difference(
                min(loser, winner), max(loser, winner), leads.is_paired[at]
            )
            doubts += found
            left = left if found else [arm for arm in left if arm != loser]
    names = [reading.arms[arm] for arm in left]
    if len(left) == 1:
        amount = spec.tolerance if isinstance(spec.tolerance, str) else f"{tolerance:g}"
        within = f", or within {amount} of it" if spec.tolerance else ""
        extreme = "largest" if sign > 0 else "smallest"
        return Outcome(
            Decision("stop", n, n, f"{names[0]!r} has the {extreme} {spec.statistic}{within}"), left
        )
    is_open = np.isin(behind, left) & np.isin(ahead, left)
    reason, needed = f"{len(left)} arms could still be the best: {_listed(names)}", None
    if len(waiting := np.flatnonzero(is_open & ~leads.is_ready)):
        reason = reading.waiting(behind[waiting[0]], ahead[waiting[0]]) or reason
    elif tolerance and not doubts:
        growth = _growth(reading, leads, tolerance, is_open, behind)
        needed = forecast(n + reading.store.moments.count[left].sum() * max(growth - 1, 0))
    return Outcome(Decision("continue", n, needed, doubts[0] if doubts else reason), left)


def _beats(reading: Reading, leads: Estimates, tolerance: float) -> Mask:
    """Return the leads that decide, each by one of two tests that share the error rate.

    One is a confidence sequence that is clear of 0, which ends soon when a lead is far beyond the
    tolerance. The other is Kim and Nelson's triangle, which ends even when two arms are equal.
    """
    critical = leads.critical(_error_rate(reading), _CLEAR_LEAD_N, two_sided=False)
    beats = leads.value > leads.reach(critical, -1)
    if tolerance:
        beats |= (leads.value >= 0) & (_shortfall(reading, leads, tolerance) <= 1)
    return beats & leads.is_ready


def _error_rate(reading: Reading) -> float:
    """Return the chance that one test may have of dropping the best arm for one given rival."""
    return reading.alpha / (len(reading.arms) - 1) / (2 if reading.spec.tolerance else 1)


def _shortfall(reading: Reading, leads: Estimates, tolerance: float) -> Floats:
    """Return the variance of each lead over the largest at which it would decide.

    Kim and Nelson drop an arm that trails by h²·variance/2δ - δ/2. They freeze the variance after
    a first stage, which suits only normal values. Here it is kept up to date, and taken as it
    would be if the trailing arm were in truth ahead by δ.
    """
    delta, chance = tolerance / reading.store.unit, 2 * _error_rate(reading)
    lean = np.maximum(-leads.third / leads.variance, 0) * (leads.value + delta)
    h_squared = -2 * math.log(chance) * leads.widening(chance)
    found: Floats = h_squared * (leads.variance + lean) / (delta * (delta + 2 * leads.value))
    return found


def _growth(
    reading: Reading, leads: Estimates, tolerance: float, is_open: Mask, behind: Ints
) -> float:
    """Return by what factor the active arms must grow for all but one to go, at today's leads."""
    counted = is_open & (leads.value >= 0)
    soonest = np.full(len(reading.arms), np.inf)
    np.minimum.at(soonest, behind[counted], _shortfall(reading, leads, tolerance)[counted])
    return float(soonest[np.isfinite(soonest)].max(initial=1))
