"""Tools for the stopping rule of a kind: when to look, and how to measure an interval.

This is also the public name of what a kind needs from ``streamci.goal``.
"""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence

from streamci.claims import Claim
from streamci.goal import MAX_FORECAST, Evidence, Guard, Target, allowed_half_width, reach
from streamci.goal import forecast as forecast
from streamci.notes import Note, codes_of, note
from streamci.results.formatting import interval_line, listing
from streamci.results.interval import Decision, Interval
from streamci.spec import Spec

_NOT_THE_SAMPLE = {"sources-disagree", "sources-balanced", "sources-repeat", "spreads-differ"}
_IF_SORTED = "; if the rows were sorted, use --shuffle, or --unit for what they are sorted by"
_FEW = 1000
"""More values than this would have met an outlier that makes up 0.3% of all."""
_BY_COUNTING = {"beta-binomial", "anytime-ranks", "sign-test", "einmahl-he", "random-sizes", "iid"}
"""The methods whose bounds no outlier can move."""
_BY_RANK = re.compile(r"(median|quantile|exceed)\b[^(]*(\([^()]*\))?")
"""The names of the statistics that no outlier can move, whatever the method."""


def next_look(n: int, first: int, growth: float = 1.05) -> int:
    """Return the look after one at ``n``, on a schedule that starts at ``first``.

    >>> next_look(0, 100), next_look(100, 100)
    (100, 105)
    """
    return max(first, n + 1, math.floor(n * growth))


def first_count(is_true: Callable[[int], bool], start: int = 1) -> int:
    """Return the first count from ``start`` at which something holds that then goes on holding.

    >>> first_count(lambda n: n * n > 1000)
    32
    """
    step = 1
    while start + step < MAX_FORECAST and not is_true(start + step - 1):
        start, step = start + step, 2 * step
    return min(MAX_FORECAST, start + bisect_left(range(start, start + step), True, key=is_true))


def target_edges(target: Target | None, estimate: float) -> list[float]:
    """Return the bounds of the widest interval about ``estimate`` that meets ``target``."""
    width = allowed_half_width(target, estimate) if target else 0
    return [estimate - width, estimate + width] if width else []


def reach_with_ties(interval: Interval) -> float | None:
    """Like ``reach``, but a quantile's interval that ties have shrunk to a point is precise."""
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
    """Return what the goal of ``spec`` makes of this ``Evidence``. See ``Goal.judge``."""
    return spec.to_goal().judge(n, Evidence(tuple(intervals), guards, measure, targets))


def unseen_share(n: int, level: float) -> float:
    """Return the largest share that ``n`` values would all miss with the chance 1 - level.

    >>> round(unseen_share(51, 0.95), 3)
    0.057
    """
    return -math.expm1(math.log1p(-level) / n)


def unseen_note(n: int, level: float, has_target: bool, rows_per_value: float = 1) -> Note:
    """Say what share of outliers may have been missed, and which size would meet rarer ones."""
    share = unseen_share(n, level)
    rarer = 10 ** math.floor(math.log10(share / 2))
    size = float(f"{-math.log1p(-level) / rarer * rows_per_value:.2g}")
    remedy = f"--min-n {size:.0f}" if has_target else f"{size:,.0f} values (--min-n, with a target)"
    return note("outliers-unseen", percent=100 * share, count=n, size=remedy, rarer=100 * rarer)


def with_unseen_note(notes: Sequence[str], stop: Decision, level: float) -> Sequence[str]:
    """Return a report's notes, with what a verdict or a pick on few values could have missed."""
    claimed = {item.interval for item in stop.claims}
    usable = (item for item in stop.intervals if item.status != "insufficient")
    count = min((item.details.get("n") or stop.n for item in usable), default=stop.n)
    binary = {x.details.get("variable") for x in stop.intervals if x.method == "beta-binomial"}
    judged = (item for item in stop.intervals if item.name in claimed or not claimed)
    movable = (item for item in judged if not _BY_RANK.fullmatch(item.name))
    methods = {item.method for item in movable if item.details.get("variable") not in binary}
    if count > _FEW or methods <= _BY_COUNTING:
        return notes
    others = (
        x for x, code in zip(notes, codes_of(notes), strict=True) if code != "outliers-unseen"
    )
    return [unseen_note(count, level, True, stop.n / count), *others]


def contradictions(
    decision: Decision | None, live: Sequence[Interval], spec: Spec | None = None
) -> list[Note]:
    """Return a note if the data since a stop discredit it. ``Report.doubt`` finds it again."""
    if decision is None or decision.action != "stop":
        return []
    if finding := refutation(decision, live):
        return [note("stop-premature", finding=finding)]
    if_sorted = _IF_SORTED * bool(spec and spec.row_options().are_independent)
    remedy = {"count": 4 * decision.n, "_sorted": if_sorted}
    now = {item.name: item for item in live}
    final = {item.name: item for item in decision.intervals if item.name in now}
    if verdict := decision.verdict:
        deciding = [x for x in decision.claims if x.verdict == verdict and x.interval in final]
        for item in deciding:
            if Claim.parse(item.claim).is_contradicted(verdict, now[item.interval]):
                since = interval_line(now[item.interval])
                return [note("verdict-contradicted", claim=item.claim, interval=since, **remedy)]
        judged = [item.interval for item in deciding]
    else:
        judged = [name for name in final if spec and spec.target(name)]
        # A sign or a pick rests on the comparisons, whatever the levels have done since.
        compared = [x for x in final if spec and (axis := spec.axis(x)) and axis.null is not None]
        if compared and not judged:
            final = {name: final[name] for name in compared}
        # Sums of unfinished units were expected to move on.
        fixed = (item for item in final.values() if "sums-so-far" not in item.codes)
        if names := [item.name for item in fixed if _are_apart(item, now[item.name])]:
            return [note("stop-contradicted", intervals=listing(names, 1), **remedy)]
        judged = judged or list(final)
    for later in (now[name] for name in judged if final[name].status == "ok"):
        if later.status == "unreliable" and later.notes:
            return [note("stop-doubted", interval=later.name, finding=later.notes[0])]
    return []


def refutation(decision: Decision | None, live: Sequence[Interval]) -> str | None:
    """Return a note of the live intervals that shows that a stop rested on too few sources.

    Where launches come one after another, a stop inside the first cannot know that they differ.
    """
    if decision is None or decision.action != "stop":
        return None
    trusted = {interval.name for interval in decision.intervals if interval.status == "ok"}
    for interval in (item for item in live if item.name in trusted):
        for text, code in zip(interval.notes, interval.codes, strict=True):
            if code in _NOT_THE_SAMPLE:
                return text
    return None


def _are_apart(one: Interval, other: Interval) -> bool:
    pairs = (one.high, other.low), (other.high, one.low)
    return any(high is not None and low is not None and high < low for high, low in pairs)
