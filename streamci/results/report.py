"""The report that every kind returns, and its JSON form."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, Self

from streamci.extras import optional_module
from streamci.notes import codes_of
from streamci.results.formatting import units_suffix
from streamci.results.interval import Decision, Interval, known_keys, plain, stored_notes
from streamci.results.layout import Layout
from streamci.results.rows import columns

_DISCREDITING = ("stop-premature", "stop-contradicted", "stop-doubted", "verdict-contradicted")
UNDECIDED, _FAILED = 3, 4


@dataclass(frozen=True)
class Report:
    """Everything that is known about a stream now: its intervals, and whether to stop.

    ``n`` observations have been counted, and ``rejected`` others could not be. ``report[name]``
    is the interval of that name. ``decision`` is None if no target or limit was set. ``notes``
    concern the stream as a whole, and ``details`` holds further figures that depend on the kind.

    Two fields matter only for a stream on a server. ``lost`` counts queue entries that vanished
    before the daemon could read them. ``stale`` is true when no daemon was running, so that this
    is the last report that one stored.

    A report prints as one sentence, one table and its notes, also in a notebook.
    """

    stream: str | None
    kind: str
    n: int
    rejected: int
    intervals: tuple[Interval, ...]
    decision: Decision | None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    lost: int = 0
    stale: bool = False

    def __getitem__(self, name: str) -> Interval:
        """Return the interval called ``name``."""
        for interval in self.intervals:
            if interval.name == name:
                return interval
        raise KeyError(name)

    @property
    def codes(self) -> tuple[str, ...]:
        """The code of each of the report's own notes, in the same order."""
        return codes_of(self.notes)

    @property
    def doubt(self) -> str | None:
        """The note that says why later data discredit the stop, if they do. The decision stays.

        With scenarios, it is the first such note on any of their stops, even while others go on.
        """
        notes = zip(self.notes, self.codes, strict=True)
        return next((text for text, code in notes if code in _DISCREDITING), None)

    @property
    def exit_code(self) -> int:
        """0 after a stop or a pass, and 4 if a claim has failed.

        It is 3 while the decision is open, at a limit, and if later data discredit a pass. With
        nothing to decide it is 0.
        """
        decision = self.decision
        if decision and decision.verdict == "fail":
            return _FAILED
        is_open = decision and (decision.action != "stop" or (decision.verdict and self.doubt))
        return UNDECIDED if is_open else 0

    @property
    def title(self) -> str:
        """The stream, the kind and the counts, in one line."""
        name = f"{self.stream} ({self.kind})" if self.stream else self.kind
        rejected = f", {self.rejected:,} rejected" if self.rejected else ""
        return f"{name}: n = {self.n:,}{units_suffix(self.details)}{rejected}"

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return Layout().as_html(self)

    def to_text(self, verbose: bool = False) -> str:
        """Return the report as it prints: the answer, the table to quote, and the notes to act on.

        ``verbose`` adds each interval's confidence level and method, the notes that only explain
        the method, and after a stop the intervals on all the data.
        """
        return Layout(is_verbose=verbose).as_text(self)

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each interval, which is the final one after a stop.

        The columns are ``name``, ``estimate``, ``low``, ``high``, ``status`` and ``n``, and where
        the report has such things ``variable``, ``arm``, each field of the scenarios, their
        ``action``, and the ``verdict``. A field whose name is taken, such as ``n``, becomes
        ``scenario_n``. This needs the extra ``streamci[frame]``.
        """
        frame = optional_module("pandas", "frame").DataFrame(columns([self]))
        return frame.astype({"estimate": float, "low": float, "high": float, "n": "int64"})

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the rows of ``to_frame``, and return the matplotlib figure, which a notebook shows.

        Scenarios with a numeric field are drawn as estimates with bands against that field, and
        other intervals side by side. With a ``path`` that ends in .png, .svg or .pdf, the figure
        is also saved there. This needs the extra ``streamci[plot]``.
        """
        # By name, because the views are a layer above this one and load much more.
        return resolve_name("streamci.views.plot:plot_report")(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as strict JSON data, with the keys that ``--json`` prints."""
        return {
            "doubt": self.doubt and str(self.doubt),
            **vars(self),
            "intervals": [interval.to_dict() for interval in self.intervals],
            "decision": self.decision and self.decision.to_dict(),
            **stored_notes(self.notes),
            "details": plain(self.details),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read a result of ``to_dict``."""
        values = known_keys(cls, data)
        values["intervals"] = tuple(map(Interval.from_dict, data["intervals"]))
        values["decision"] = data["decision"] and Decision.from_dict(data["decision"])
        return cls(**values)
