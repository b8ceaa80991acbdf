"""The goal of a stream, which says when to stop, and the one place where it is judged.

A kind estimates: it gives intervals, and guards that say why they should not be trusted yet. The
goal holds those against the targets and the limits. It keeps no data, so it can be replaced.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from streamci.claims import beside
from streamci.results.interval import Decision, Interval

MAX_FORECAST = 10**15
_HOLDS_ZERO = (
    "the interval holds zero, so a relative target cannot be met; if the true value may be zero,"
    " give --half-width"
)


@dataclass(frozen=True)
class Target:
    """The precision wanted of one interval. If both parts are given, either is enough."""

    half_width: float | None = None
    relative: float | None = None


@dataclass(frozen=True)
class Guard:
    """A reason not to stop before the count ``needed``, which is infinite if it is unknown.

    A guard is normally mentioned only once the targets are met. One that is ``foreseen`` also
    enters the forecast before then. ``holder`` names the interval that it concerns, if only one.
    """

    needed: float
    reason: str
    foreseen: bool = False
    holder: str | None = None


def reach(interval: Interval) -> float | None:
    """Return the distance from the estimate to the farther bound, or None without bounds."""
    bounds = [bound for bound in (interval.low, interval.high) if bound is not None]
    if interval.estimate is None or not bounds:
        return None
    return max(abs(bound - interval.estimate) for bound in bounds)


@dataclass(frozen=True)
class Evidence:
    """What a kind lays before the goal at one look."""

    intervals: Sequence[Interval]
    guards: Iterable[Guard] = ()
    measure: Callable[[Interval], float | None] = reach
    """Gives the half-width to hold against a target. A kind may inflate it to stop less early."""
    targets: Mapping[str, Target] | None = None
    """The target of each interval, for a kind that works them out from the goal and the data."""
    guards_explain: bool = False
    """Whether a foreseen guard explains a delay better than a half-width would."""


@dataclass(frozen=True)
class Goal:
    """The targets and the limits of a stream. ``Spec.to_goal`` makes it from the options."""

    common: Target | None
    """The target of every interval that is not in ``named``."""
    named: Mapping[str, Target]
    min_n: int | None
    max_n: int | None
    has_precision: bool
    """Whether there is a target, or a kind's own reason to stop, such as ``--best``."""
    has_claims: bool = False

    @property
    def is_judged(self) -> bool:
        """Whether the data can end the run, by meeting a target or by deciding a claim."""
        return self.has_precision or self.has_claims

    @property
    def can_end(self) -> bool:
        """Whether there is anything to decide: a target, a claim, or a limit on the count."""
        return self.is_judged or bool(self.max_n)

    def target(self, name: str) -> Target | None:
        return self.named.get(name, self.common)

    def judge(self, n: int, evidence: Evidence) -> Decision:
        """Stop if every interval with a target is ``ok`` and narrow enough, and no guard objects.

        The forecast assumes that a half-width shrinks as 1/√n. An interval of no width never
        stops a run, and a relative target is not met while the interval holds zero.
        """
        intervals, targets = tuple(evidence.intervals), evidence.targets
        if absent := sorted(set(self.named) - {item.name for item in intervals}):
            return Decision("continue", n, None, f"there is no interval {absent[0]}")
        if targets is None:
            targets = {i.name: target for i in intervals if (target := self.target(i.name))}
        targeted = [item for item in intervals if item.name in targets]
        obstacles = []
        for item in targeted:
            if found := _obstacle(item, evidence.measure(item), targets[item.name], n):
                prefix = f"{item.name}: " if len(targeted) > 1 else ""
                obstacles.append(Guard(found[0], prefix + found[1], holder=item.name))
        heard = [g for g in evidence.guards if g.needed > n and (g.foreseen or not obstacles)]
        if not (targeted or heard):
            return Decision("continue", n, None, "there is no interval yet")
        if not (obstacles or heard):
            return Decision("stop", n, n, "the precision target is met", intervals)
        cause = worst = max([*obstacles, *heard], key=lambda guard: guard.needed)
        if forecast(worst.needed) and obstacles:
            causes = heard if heard and evidence.guards_explain else obstacles
            cause = max(causes, key=lambda guard: guard.needed)
        holder = cause.holder or (targeted[0].name if len(targeted) == 1 else None)
        return Decision("continue", n, forecast(worst.needed), cause.reason, holder=holder)

    def conclude(self, decision: Decision, doubts: Sequence[str], capacity: int) -> Decision:
        """Return the last word on a look, after the doubts about the input and the limits.

        ``capacity`` is the most observations that the accumulator can hold.
        """
        n = decision.n
        if decision.action == "stop" and doubts:
            decision = decision.put_off(doubts[0])
        if decision.action == "stop" and n < (self.min_n or 0):
            decision = decision.put_off(f"--min-n asks for at least {self.min_n:,}", self.min_n)
        limit, name = self.limit(capacity)
        if decision.final or n < limit:
            return decision
        reason = f"{name} of {limit:,} came first: {decision.reason}"
        return replace(decision, action="exhausted", reason=reason)

    def limit(self, capacity: int) -> tuple[int, str]:
        """Return the count at which the run has to give up, and what to call that limit."""
        if self.max_n and self.max_n <= capacity:
            return self.max_n, "--max-n"
        return capacity, "the storage limit"


def forecast(count: float) -> int | None:
    """Return a count for ``Decision.needed``, or None if it is too large to mean anything."""
    return math.ceil(count) if count < MAX_FORECAST else None


def allowed_half_width(target: Target, estimate: float) -> float:
    """Return the largest half-width that meets ``target`` at this estimate."""
    return max(target.half_width or 0.0, (target.relative or 0.0) * abs(estimate))


def _obstacle(
    interval: Interval, width: float | None, target: Target, n: int
) -> tuple[float, str] | None:
    """Return the count needed (infinite if unknown) and the reason, unless the target is met."""
    doubt = interval.notes[0] if interval.notes else f"the interval is {interval.status}"
    if width is None or interval.estimate is None or interval.status == "insufficient":
        return math.inf, doubt
    if width <= 0:
        return math.inf, "the interval has no width, so its precision is unknown"
    # The open side of a one-sided interval says nothing about zero, so mirror the other.
    low = interval.estimate - width if interval.low is None else interval.low
    high = interval.estimate + width if interval.high is None else interval.high
    holds_zero = low <= 0 <= high
    if holds_zero and not target.half_width:
        return math.inf, _HOLDS_ZERO
    allowed = allowed_half_width(target, 0.0 if holds_zero else interval.estimate)
    if width > allowed:
        ratio = min(width / allowed, 1e9) if allowed else math.inf
        now, wanted = beside(width, allowed), beside(allowed, width)
        return n * ratio**2, f"the margin of error is up to ±{now}, and the target is ±{wanted}"
    return None if interval.status == "ok" else (math.inf, doubt)
