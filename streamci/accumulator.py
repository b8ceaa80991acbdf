"""The accumulator protocol: what every kind offers, and the few methods that a kind supplies."""

import copy
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from streamci.batch import Batch
from streamci.columns import gather_columns
from streamci.errors import InputError, StateError
from streamci.kinds import load_spec
from streamci.limits import KEPT_REJECTIONS
from streamci.report import Decision, Interval, Rejection, Report, check_level, plain
from streamci.snapshot import Snapshot, check_version, reading
from streamci.spec import Spec
from streamci.validation import Refusal, describe_row, is_plain, validate

S = TypeVar("S", bound=Spec)

_BUFFER_ROWS = 8192
_SLICE_ROWS = 1 << 20
_NEVER = 1 << 62


class Accumulator(ABC, Generic[S]):
    """Folds observations into intervals and a stopping decision.

    The result depends on the observations and their order, never on how they were chunked or
    when someone asked: this class cuts the input at the counts where the kind wants to look.
    A bad observation raises nothing; it is counted in ``rejected`` and kept in ``rejections``.
    An accumulator is not safe to share between threads.

    A kind supplies the abstract methods, in which ``self._n`` is the count absorbed so far.
    """

    spec_class: ClassVar[type[Spec]]
    state_version: ClassVar[int] = 1
    """Raise it when the layout of ``_state`` changes, and convert in ``_migrate``."""
    capacity: int = _NEVER
    """The most observations that the kind can hold; later ones are rejected."""

    def __init__(self, **options: Any) -> None:
        self.spec = cast(S, self.spec_class.parse(options))
        self.rejected = 0
        self.rejections: deque[Rejection] = deque(maxlen=KEPT_REJECTIONS)
        self._n = 0
        self._decision: Decision | None = None
        self._look_at = _NEVER
        # Single observations wait here. Only those sure to be accepted do, and never past a
        # look, so the count and the decision are exact without a flush.
        self._values: list[float] = []
        self._rows: list[dict[str, Any]] = []
        self._spare = 0
        """How many bare values ``update`` may buffer without a further check."""
        self._start()
        if self.spec.has_precision or self.spec.max_n:
            self._plan_look()
            first = f"the first look is at n = {self._look_at}"
            self._decision = Decision("continue", 0, None, first)

    @abstractmethod
    def _start(self) -> None:
        """Set up the empty state from ``self.spec``."""

    @abstractmethod
    def _absorb(self, batch: Batch) -> None:
        """Fold in a batch that is not empty. ``self._n`` does not include it yet."""

    @abstractmethod
    def _intervals(self, level: float) -> Sequence[Interval]:
        """Return the current intervals, for any count from 0, without changing any result."""

    @abstractmethod
    def _next_look(self) -> int:
        """Return the next count above ``self._n`` at which to call ``_look``."""

    @abstractmethod
    def _look(self) -> Decision:
        """Decide at a fixed count. ``--min-n`` and ``--max-n`` are enforced by the caller."""

    @abstractmethod
    def _state(self) -> Snapshot:
        """Return the kind's own state. The caller copies ``meta`` and ``arrays``."""

    @abstractmethod
    def _load(self, state: Snapshot) -> None:
        """Take over a result of ``_state``, after ``_start``. The ``logs`` are read-only."""

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        """Convert a state of an earlier ``state_version``."""
        raise StateError(f"the snapshot is damaged: there never was a state format {version}")

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        """Name the rows to reject, as if they came one at a time, and change nothing."""
        return ()

    def _admits(self, row: Mapping[str, Any]) -> bool:
        """Whether ``_screen`` is sure to accept this valid row, after those already buffered.

        This only makes ``update`` quick, so False is always safe. The answer for a bare value
        must not depend on the value.
        """
        return type(self)._screen is Accumulator._screen

    def _continuing(self, last: Decision, n: int) -> Decision:
        """Return the decision at count ``n``, between looks. It must be cheap."""
        return Decision("continue", n, last.needed and max(last.needed, self._look_at), last.reason)

    def _details(self, level: float) -> Mapping[str, Any]:
        """Return the figures for ``Report.details``."""
        return {}

    def _notes(self) -> Sequence[str]:
        """Return the notes that concern the stream as a whole."""
        return ()

    def _random(self, *key: int) -> np.random.Generator:
        """Return a generator that depends only on the spec's seed, the count and ``key``."""
        return np.random.default_rng([self.spec.seed, self._n, *key])

    @property
    def n(self) -> int:
        """The number of observations counted."""
        return self._n + len(self._values) + len(self._rows)

    @property
    def decision(self) -> Decision | None:
        """The stopping decision, or None without a target. Cheap to ask after every update."""
        decision = self._decision
        if decision is None or decision.action != "continue":
            return decision
        return self._continuing(decision, self.n)

    def update(self, value: Any = None, **fields: Any) -> None:
        """Add one observation. Fields other than ``value`` go by keyword."""
        values = self._values
        if len(values) < self._spare and not fields and isinstance(value, float) and _finite(value):
            values.append(value)
        else:
            self._update_row(fields if value is None else {**fields, "value": value})

    def update_many(self, value: Any = None, **fields: Any) -> None:
        """Add many observations, given as arrays, lists, or pandas or polars columns.

        Fields other than ``value`` go by keyword, and a scalar stands for every row. The first
        argument may also be a mapping or data frame whose columns are named like the fields.
        """
        if hasattr(value, "columns"):
            known = {field.name for field in self.spec.fields}
            value = {name: value[name] for name in value.columns if name in known}
        size, columns = gather_columns(value, fields)
        self._check_names(columns)
        for field in self.spec.fields:
            if field.required and field.name not in columns:
                raise InputError(f"the {self.spec.kind} kind needs the field {field.name}")
        self.ingest(size, columns)

    def ingest(self, size: int, columns: Mapping[str, Any]) -> None:
        """Add ``size`` rows from a queue or a file, where a missing field rejects the rows."""
        self._flush()
        self._ingest(size, columns)

    def reject(self, observation: str, reason: str, count: int = 1) -> None:
        """Count observations that could not even be decoded."""
        self.rejected += count
        self.rejections.append(Rejection(observation, reason))

    def report(self, level: float | None = None) -> Report:
        """Return the current intervals, at another ``level`` if given, and the decision."""
        level = self.spec.level if level is None else level
        check_level(level)
        self._flush()
        return Report(
            stream=None,
            kind=self.spec.kind,
            n=self._n,
            rejected=self.rejected,
            intervals=tuple(self._intervals(level)),
            decision=self.decision,
            notes=tuple(self._notes()),
            details=plain(self._details(level)),
        )

    def snapshot(self) -> Snapshot:
        """Return the whole state, which later updates leave as it is."""
        self._flush()
        state = self._state()
        meta = {
            "spec": self.spec.to_dict(),
            "n": self._n,
            "rejected": self.rejected,
            "rejections": [list(astuple(rejection)) for rejection in self.rejections],
            "decision": self._decision and self._decision.to_dict(),
            "look_at": self._look_at,
            "state_version": self.state_version,
            "state": copy.deepcopy(state.meta),
        }
        return Snapshot(meta, _copies(state.arrays), dict(state.logs))

    @classmethod
    def restore(cls, snapshot: Snapshot | bytes) -> Self:
        """Continue from a snapshot or its bytes. ``Accumulator.restore`` takes any kind."""
        if not isinstance(snapshot, Snapshot):
            snapshot = Snapshot.from_bytes(snapshot)
        meta = snapshot.meta
        spec = load_spec(meta.get("spec"))
        self = spec.build()
        if not isinstance(self, cls):
            raise InputError(f"the snapshot is of a {type(self).__name__}, not a {cls.__name__}")
        with reading("snapshot"):
            check_version(f"{spec.kind} state", meta["state_version"], self.state_version)
            self._n, self.rejected = int(meta["n"]), int(meta["rejected"])
            self.rejections.extend(Rejection(*item) for item in meta["rejections"])
            self._decision = meta["decision"] and Decision.from_dict(meta["decision"])
            self._look_at = int(meta["look_at"])
            if not 0 <= self._n < self._look_at:
                raise ValueError("its counts contradict each other")
            state = Snapshot(copy.deepcopy(meta["state"]), _copies(snapshot.arrays), snapshot.logs)
            if meta["state_version"] < self.state_version:
                state = self._migrate(state, meta["state_version"])
            self._load(state)
        return self

    def __repr__(self) -> str:
        given = self.spec.model_dump(exclude_defaults=True)
        options = ", ".join(f"{name}={value!r:.60}" for name, value in given.items())
        return f"<{type(self).__name__}({options}) n={self.n}>"

    def _check_names(self, given: Iterable[str]) -> None:
        names = [field.name for field in self.spec.fields]
        for name in given:
            if name not in names:
                raise InputError(
                    f"the {self.spec.kind} kind has no field {name}; it has {', '.join(names)}"
                )

    def _update_row(self, row: dict[str, Any]) -> None:
        self._check_names(row)
        for name, item in row.items():
            if isinstance(item, np.ndarray | np.generic):
                row[name] = item.tolist()
            elif isinstance(item, list | tuple):
                row[name] = list(item)
        bare = row.keys() == {"value"}
        if self._rows if bare else self._values:
            self._flush()
        room = min(_BUFFER_ROWS, self._look_at - self._n, self.capacity - self._n)
        valid = all(is_plain(field, row.get(field.name)) for field in self.spec.fields)
        if not (valid and room > 0 and self._admits(row)):
            self.ingest(1, {name: [item] for name, item in row.items()})
            return
        self._spare = room - 1 if bare else 0
        if bare:
            self._values.append(float(row["value"]))
        else:
            self._rows.append(row)
        if self.n - self._n >= room:
            self._flush()

    def _flush(self) -> None:
        self._spare = 0
        if values := self._values:
            self._values = []
            self._ingest(len(values), {"value": np.fromiter(values, np.float64, len(values))})
        if rows := self._rows:
            self._rows = []
            names = [field.name for field in self.spec.fields]
            self._ingest(len(rows), {name: [row.get(name) for row in rows] for name in names})

    def _ingest(self, size: int, columns: Mapping[str, Any]) -> None:
        if not size:
            return
        batch = self._accept(size, columns)
        start = 0
        while start < len(batch):
            end = min(len(batch), start + _SLICE_ROWS, start + self._look_at - self._n)
            self._absorb(batch if end - start == len(batch) else batch[start:end])
            self._n += end - start
            start = end
            if self._n == self._look_at:
                self._decide()

    def _accept(self, size: int, columns: Mapping[str, Any]) -> Batch:
        """Return the rows to count, and record the others."""
        batch, invalid = validate(self.spec.fields, size, columns)
        found: list[tuple[int, str]] = []
        origin = None

        def drop(refusals: Iterable[Refusal]) -> None:
            nonlocal batch, origin
            refusals = [refusal for refusal in refusals if refusal.rows.any()]
            if not refusals:
                return
            origin = np.arange(size) if origin is None else origin
            bad = np.logical_or.reduce([refusal.rows for refusal in refusals])
            for row in np.flatnonzero(bad)[-KEPT_REJECTIONS:].tolist():
                reason = next(refusal.explain(row) for refusal in refusals if refusal.rows[row])
                found.append((int(origin[row]), reason))
            batch, origin = batch[~bad], origin[~bad]

        drop(invalid)
        if len(batch):
            drop(self._screen(batch))
        if len(batch) > self.capacity - self._n:
            full = f"the stream already holds its limit of {self.capacity} observations"
            drop([Refusal(np.arange(len(batch)) >= self.capacity - self._n, full)])
        self.rejected += size - len(batch)
        self.rejections.extend(Rejection(describe_row(columns, i), why) for i, why in sorted(found))
        return batch

    def _plan_look(self) -> None:
        wanted = self._next_look() if self.spec.has_precision else _NEVER
        self._look_at = int(min(max(wanted, self._n + 1), self.spec.max_n or _NEVER, self.capacity))

    def _decide(self) -> None:
        n, spec = self._n, self.spec
        if spec.has_precision:
            decision = self._look()
        else:
            decision = Decision("continue", n, None, "no precision target was set")
        if decision.action == "stop" and n < (spec.min_n or 0):
            decision = Decision("continue", n, spec.min_n, f"--min-n is {spec.min_n}")
        if not decision.final and n in (spec.max_n, self.capacity):
            limit = "--max-n" if n == spec.max_n else "the storage limit"
            decision = replace(
                decision, action="exhausted", reason=f"{limit} of {n} came first: {decision.reason}"
            )
        if decision.final:
            intervals = decision.intervals or tuple(self._intervals(spec.level))
            self._decision, self._look_at = replace(decision, intervals=intervals), _NEVER
        else:
            self._decision = decision
            self._plan_look()


_finite = math.isfinite


def _copies(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.array(array) for name, array in arrays.items()}
