"""The order of a report on many variables: the worst first."""

import math
from collections.abc import Iterable, Sequence

from streamci.results.history import TRACKED_INTERVALS
from streamci.results.interval import Interval
from streamci.spec import Spec


def ordered(intervals: Iterable[Interval], names: Sequence[str], spec: Spec) -> list[Interval]:
    """Return few intervals in the order of ``names``, and many with the worst first.

    Those then carry a fixed ``position``, by which a history keeps to the same ones.
    """
    by_name = {interval.name: interval for interval in intervals}
    names = [name for name in names if name in by_name]
    if len(names) <= TRACKED_INTERVALS:
        return [by_name[name] for name in names]
    named = spec.named_targets
    fixed = sorted(names, key=lambda name: name not in named) if named else names
    for position, name in enumerate(fixed):
        # They have just been made, and copying thousands would double a report's time.
        by_name[name].details["position"] = position  # type: ignore[index]
    return sorted((by_name[name] for name in names), key=_soundness)


def _soundness(interval: Interval) -> tuple[int, float]:
    order = ("unreliable", "insufficient", "ok")
    rank = len(order) if "constant" in interval.codes else order.index(interval.status)
    size = interval.details.get("effective_size") or 0
    # Rounded, so that the last digits cannot decide between equal ones.
    return rank, round(math.log(size), 6) if size > 0 else -math.inf
