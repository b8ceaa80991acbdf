"""The record of what was changed after a stream began, which its report keeps telling."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamci.notes import Note, note
from streamci.results.formatting import listing
from streamci.results.interval import Decision

Change = dict[str, Any]
"""One entry of ``details["changes"]``, as JSON data."""


def change_at(n: int, replaced: Decision | None, **what: Any) -> Change:
    """Return the entry of a change that came after ``n`` observations."""
    keys = "action", "n", "verdict", "reason"
    whole = replaced.to_dict() if replaced else None
    return {"n": n, **what, "decision": whole and {key: whole[key] for key in keys}}


def notes_on(changes: Sequence[Change]) -> list[Note]:
    """Return what a reader of the result has to know about how it came about."""
    notes, seen = [], [item for item in changes if item["n"]]
    if drops := [item for item in changes if "drop_source" in item]:
        sources = listing([repr(item["drop_source"]) for item in drops])
        count = sum(item["rows"] for item in drops)
        notes.append(note("source-dropped", sources=sources, count=count))
    if claims := [item for item in seen if "require" in item.get("options", ())]:
        first, before = claims[0], listing(list(map(repr, claims[0]["previous"]["require"])))
        notes.append(note("claim-changed", count=first["n"], claims=before or "none"))
    if trusts := [item for item in changes if "trust" in item]:
        notes.append(note("doubts-withdrawn", count=trusts[-1]["n"], doubt=trusts[-1]["trust"][0]))
    return notes


def as_json(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return options with lists for their tuples, and names for any Python functions."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return as_json(value)
        if isinstance(value, tuple | list):
            return list(map(plain, value))
        return getattr(value, "__name__", repr(value)) if callable(value) else value

    return {name: plain(value) for name, value in options.items()}
