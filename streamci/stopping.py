"""The parts of a stopping rule that all kinds share: when to look, and what counts as precise."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from streamci.results.interval import Decision, Interval
from streamci.spec import Spec, Target

_MAX_FORECAST = 10**15


@dataclass(frozen=True)
class Guard:
    """A reason to distrust a width before the count ``needed``, which may be infinite.

    It is heard only once the precision is met, unless it is ``foreseen``: then it is also a part
    of the forecast.
    """

    needed: float
    reason: str
    foreseen: bool = False


def next_look(n: int, first: int, growth: float = 1.05) -> int:
    """Return the look after one at ``n``, on a schedule that starts at ``first``.

    >>> next_look(0, 100), next_look(100, 100)
    (100, 105)
    """
    return max(first, n + 1, math.floor(n * growth))


def forecast(count: float) -> int | None:
    """Return a count for ``Decision.needed``, or None if it is too large to mean anything."""
    return math.ceil(count) if count < _MAX_FORECAST else None


def first_count(is_true: Callable[[int], bool], start: int = 1) -> int:
    """Return the first count from ``start`` at which something holds that then goes on holding.

    >>> first_count(lambda n: n * n > 1000)
    32
    """
    step = 1
    while start + step < _MAX_FORECAST and not is_true(start + step - 1):
        start, step = start + step, 2 * step
    return min(_MAX_FORECAST, start + bisect_left(range(start, start + step), True, key=is_true))


def allowed_half_width(target: Target, estimate: float) -> float:
    """Return the largest half-width that meets ``target`` at this estimate."""
    return max(target.half_width or 0.0, (target.relative or 0.0) * abs(estimate))


def target_edges(target: Target | None, estimate: float) -> list[float]:
    """Return the bounds of the widest interval about ``estimate`` that meets ``target``."""
    width = allowed_half_width(target, estimate) if target else 0
    return [estimate - width, estimate + width] if width else []


def reach(interval: Interval) -> float | None:
    """Return the distance from the estimate to the farther bound, or None without bounds."""
    bounds = [bound for bound in (interval.low, interval.high) if bound is not None]
    if interval.estimate is None or not bounds:
        return None
    return max(abs(bound - interval.estimate) for bound in bounds)


def reach_with_ties(interval: Interval) -> float | None:
    """The same for a quantile, whose interval meets any target once ties have closed it."""
    is_closed = interval.low == interval.high and interval.status == "ok"
    return math.ulp(0) if is_closed else reach(interval)


def judge(
    spec: Spec,
    n: int,
    intervals: Iterable[Interval],
    measure: Callable[[Interval], float | None] = reach,
    guards: Iterable[Guard] = (),
    targets: Mapping[str, Target] | None = None,
) -> Decision:
    """Stop if every interval with a target is ``ok`` and precise enough, and no guard objects.

    ``measure`` gives the half-width to hold against the target; a rule that guards against early
    stops inflates it. The forecast assumes that it shrinks as 1/√n. An interval of no width
    never stops a run, and a relative target is not met while the interval holds zero.
    ``targets`` replaces the spec's, for a kind whose targets depend on the data.
    """
    intervals, named = tuple(intervals), spec.named_targets
    if absent := sorted(set(named) - {item.name for item in intervals}):
        return Decision("continue", n, None, f"there is no interval {absent[0]}")
    if targets is None:
        common = spec.target("")
        targets = {i.name: target for i in intervals if (target := named.get(i.name, common))}
    decision = _judge_precision(n, intervals, measure, targets)
    heard = [guard for guard in guards if guard.needed > n and (decision.final or guard.foreseen)]
    if not heard:
        return decision
    worst = max(heard, key=lambda guard: guard.needed)
    if decision.final or worst.needed == math.inf:
        return Decision("continue", n, forecast(worst.needed), worst.reason)
    return replace(decision, needed=forecast(max(worst.needed, decision.needed or 0)))


def contradictions(decision: Decision | None, live: Sequence[Interval]) -> list[str]:
    """Return a note if the data since a stop have moved an interval clear of the stop's."""
    if decision is None or decision.action != "stop":
        return []
    final = {interval.name: interval for interval in decision.intervals}
    names = [
        item.name for item in live if item.name in final and _are_apart(item, final[item.name])
    ]
    if not names:
        return []
    more = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
    return [
        f"the data since the stop contradict it for {names[0]}{more}: the two intervals do not"
        " overlap, so check that the process has not changed, and run again with a higher --min-n"
    ]


def _are_apart(one: Interval, other: Interval) -> bool:
    pairs = (one.high, other.low), (other.high, one.low)
    return any(high is not None and low is not None and high < low for high, low in pairs)


def _judge_precision(
    n: int,
    intervals: tuple[Interval, ...],
    measure: Callable[[Interval], float | None],
    targets: Mapping[str, Target],
) -> Decision:
    targeted = [(item, targets[item.name]) for item in intervals if item.name in targets]
    if not targeted:
        return Decision("continue", n, None, "there is no interval yet")
    obstacles = []
    for interval, target in targeted:
        if obstacle := _obstacle(interval, measure(interval), target, n):
            prefix = f"{interval.name}: " if len(targeted) > 1 else ""
            obstacles.append((obstacle[0], prefix + obstacle[1]))
    if not obstacles:
        return Decision("stop", n, n, "the precision target is met", intervals)
    needed, reason = max(obstacles, key=lambda obstacle: obstacle[0])
    return Decision("continue", n, forecast(needed), reason)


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
        return math.inf, "the interval holds zero, so a relative target cannot be met"
    allowed = allowed_half_width(target, 0.0 if holds_zero else interval.estimate)
    if width > allowed:
        ratio = min(width / allowed, 1e9) if allowed else math.inf
        return n * ratio**2, f"half-width {width:.3g} is above the target {allowed:.3g}"
    return None if interval.status == "ok" else (math.inf, doubt)
