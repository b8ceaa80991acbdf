"""Applies a stream's changes to its accumulator, each once."""

import json
from collections.abc import Mapping
from typing import Any

from streamci.core.accumulator import Accumulator
from streamci.core.snapshot import reading
from streamci.errors import InputError, NewerFormat
from streamci.transport.changes import Request, read_changes
from streamci_daemon.state.lease import Lease

_METHODS = ("set", "drop_source", "trust")
_KEPT_REFUSALS = 20


class Changes:
    """The ids of those that have been handled are saved in the same step as the accumulator."""

    def __init__(
        self, lease: Lease, accumulator: Accumulator[Any], meta: Mapping[str, Any]
    ) -> None:
        self._lease, self._accumulator = lease, accumulator
        self._handled: dict[str, list[str] | None] = dict(meta.get("handled_changes", ()))
        """For each id, None if it was applied, or else why not, for Python and for a shell."""
        self.unknown_marks = int(meta.get("unknown_marks", 0))
        self._known: list[Request] = []
        self.applied = 0
        """How many have been applied since the accumulator was loaded."""
        self.may_lack_marks = False
        """Set when entries have been lost, among which may be the marks of unknown changes."""
        self.refresh()

    def refresh(self) -> None:
        """Read the server's list. Do so before a page is folded, which nothing may interrupt."""
        with reading("list of changes"):
            self._known = read_changes(self._lease.connection, self._lease.keys)
        self.may_lack_marks = False

    def apply_through(self, id: str) -> bool:
        """Apply a change, and any before it whose mark was lost. Return False if there is none."""
        ids = [item.id for item in self._known]
        for request in self._known[: ids.index(id) + 1] if id in ids else ():
            if request.id not in self._handled:
                self._handled[request.id] = self._apply(request)
        self.unknown_marks += id not in self._handled
        return id in self._handled

    def apply_unmarked(self) -> bool:
        """Apply those that were known before the queue ran empty. Return whether there were any."""
        return self.count < len(self._known) and self.apply_through(self._known[-1].id)

    @property
    def is_any_due(self) -> bool:
        return self.may_lack_marks or self.count < len(self._known)

    def _apply(self, request: Request) -> list[str] | None:
        if request.method not in _METHODS:
            raise NewerFormat("a change is from a later streamci; upgrade streamci")
        if refusal := self._handled.get(request.after or ""):
            return refusal
        try:
            getattr(self._accumulator, request.method)(**request.keywords)
        except InputError as error:
            return [str(error), error.in_shell]
        self.applied += 1
        return None

    @property
    def count(self) -> int:
        """How many of the server's list have been handled."""
        return sum(item.id in self._handled for item in self._known)

    @property
    def unheard_refusal(self) -> str | None:
        """Why the latest changes were refused, if nobody was waiting to hear it."""
        for request in reversed([item for item in self._known if item.id in self._handled]):
            if request.is_awaited:
                break
            if refusal := self._handled[request.id]:
                return refusal[1]
        return None

    def state(self) -> dict[str, Any]:
        handled = list(map(list, self._handled.items()))
        return {"handled_changes": handled, "unknown_marks": self.unknown_marks}

    def outcome(self) -> dict[str, str]:
        """Return the fields of ``meta`` that tell clients how the changes have turned out."""
        refusals = [pair for pair in self._handled.items() if pair[1]][-_KEPT_REFUSALS:]
        present = self._accumulator.spec.to_dict()
        return {"present": json.dumps(present), "refusals": json.dumps(dict(refusals))}
