"""Sums up the scenarios' decisions and notes as those of the whole stream."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

from streamci.goal import forecast
from streamci.notes import Note, codes_of
from streamci.results.interval import Action, Decision

_NAMED = 3
"""A note that more scenarios than this have, each in its own words, is shown for the first."""


def total_decision(own: Sequence[tuple[str, Decision]], wait: str | None, n: int) -> Decision:
    """Return the decision of the whole, from each scenario's words and decision.

    ``wait`` says why it cannot be final though every scenario's is. ``n`` is the count so far.
    """
    decisions = [decision for _, decision in own]
    going = [pair for pair in own if not pair[1].final]
    failed = [pair for pair in own if pair[1].verdict == "fail"]
    limited = [pair for pair in own if pair[1].action == "exhausted"]
    claims = tuple(chain.from_iterable(item.claims for item in decisions))
    action: Action = "continue" if going or wait else "stop"
    holder, total = None, f"{len(own):,} scenario{'s' * (len(own) != 1)}"
    if action == "continue":
        reason = f"{len(own) - len(going):,} of {total} done"
        reason += f", and {len(failed):,} failed" * bool(failed)
        if going:
            words, slowest = max(going, key=lambda pair: (pair[1].needed or math.inf) - pair[1].n)
            holder, wait = slowest.holder, f"{words}: {slowest.reason}"
        reason += f"; {wait}"
    elif failed or limited:
        action, outcome = ("stop", "failed") if failed else ("exhausted", "reached a limit first")
        words, first = (failed or limited)[0]
        reason = f"{len(failed or limited):,} of {total} {outcome}; {words}: {first.reason}"
    else:
        reason = f"{total}, and each has {'passed' if claims else 'met its target'}"
    n = n if action == "continue" else sum(item.n for item in decisions)
    more = sum((item.needed or math.inf) - item.n for _, item in going)
    needed = None if wait and not going else forecast(n + more)
    intervals = tuple(chain.from_iterable(item.intervals for item in decisions))
    return Decision(action, n, needed, reason, intervals, holder, claims)


def total_notes(own: Sequence[tuple[str, Sequence[str]]]) -> Iterable[Note]:
    """Yield the notes of the whole, from each scenario's words and notes."""
    by_code: dict[str, list[tuple[str, str]]] = {}
    for words, notes in own:
        for text, code in zip(notes, codes_of(notes), strict=True):
            by_code.setdefault(code, []).append((words, text))
    for code, said in by_code.items():
        texts, places = dict.fromkeys(x for _, x in said), dict.fromkeys(x for x, _ in said)
        if len(said) == len(texts) * len(own) and len(own) > 1:
            yield from (Note(text, code) for text in texts)
            continue
        if len(places) <= _NAMED:
            yield from (Note(text, code).about(words) for words, text in said)
            continue
        first, text = said[0]
        yield Note(text, code).about(f"{first}, and likewise in {len(places) - 1:,} more scenarios")
