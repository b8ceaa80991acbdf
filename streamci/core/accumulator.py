"""The accumulator protocol: what every kind offers, and the few methods that a kind supplies."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from streamci.core.batch import Batch
from streamci.core.buffer import Buffer, shape_of
from streamci.core.columns import gather_columns
from streamci.core.snapshot import Snapshot, check_version, reading
from streamci.core.validation import Refusal, describe_row, validate
from streamci.errors import InputError, StateError
from streamci.limits import KEPT_REJECTIONS
from streamci.registry import load_spec
from streamci.results.interval import Decision, Interval, Rejection, check_level, plain
from streamci.results.report import Report
from streamci.spec import Spec
from streamci.stopping import judge, next_look

S = TypeVar("S", bound=Spec)

_BUFFER_ROWS = 8192
_SLICE_ROWS = 1 << 20
_NEVER = 1 << 62
_PLAIN = 2.0**63
FIRST_LOOK = 100

Remarks = tuple[Sequence[str], Mapping[str, Any]]
"""A report's ``notes`` and ``details``."""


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
    screened: Sequence[str] = ()
    """The fields that ``_screen`` reads. Once it has accepted a row, it must accept any with the
    same labels, vector lengths and signs in these, unless a number is beyond 2⁶³."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls) and cls.__doc__ and cls.__init__.__doc__:
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n\n{cls.__init__.__doc__}"

    def __init__(self, **options: Any) -> None:
        self.spec = cast(S, self.spec_class.parse(options))
        self._fields = self.spec.fields
        self.rejected = 0
        self.rejections: deque[Rejection] = deque(maxlen=KEPT_REJECTIONS)
        self._n = 0
        self._distrust: list[str] = []
        self._infinite = 0
        """How many of the rejected observations were infinite."""
        self._decision: Decision | None = None
        self._look_at = _NEVER
        self._buffer = Buffer()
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
    def _state(self) -> Snapshot:
        """Return the kind's own state. The caller copies ``meta`` and ``arrays``."""

    @abstractmethod
    def _load(self, state: Snapshot) -> None:
        """Take over a result of ``_state``, after ``_start``. The ``logs`` are read-only."""

    def _next_look(self) -> int:
        """Return the next count above ``self._n`` at which to call ``_look``."""
        return next_look(self._n, max(FIRST_LOOK, self.spec.min_n or 0))

    def _look(self) -> Decision:
        """Decide at a fixed count. ``--min-n`` and ``--max-n`` are enforced by the caller."""
        return judge(self.spec, self._n, self._intervals(self.spec.level))

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        """Convert a state of an earlier ``state_version``."""
        raise StateError(f"the snapshot is damaged: there never was a state format {version}")

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        """Name the rows to reject, as if they came one at a time, and change nothing."""
        return ()

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        """Return what concerns the stream as a whole, given the report's intervals."""
        return (), {}

    def _random(self, *key: int) -> np.random.Generator:
        """Return a generator that depends only on the spec's seed, the count and ``key``."""
        return np.random.default_rng([self.spec.seed, self._n, *key])

    @property
    def n(self) -> int:
        """The number of observations counted."""
        return self._n + len(self._buffer.rows)

    @property
    def decision(self) -> Decision | None:
        """The stopping decision, or None without a target. Cheap to ask after every update."""
        last = self._decision
        if last is None or last.action != "continue":
            return last
        needed = last.needed and max(last.needed, self._look_at)
        return Decision("continue", self.n, needed, last.reason)

    def update(self, value: Any = None, **fields: Any) -> None:
        """Add one observation. Fields other than ``value`` go by keyword."""
        buffer = self._buffer
        is_bare = not fields and isinstance(value, float) and -_PLAIN < value < _PLAIN
        if is_bare and len(buffer.rows) < buffer.spare:
            buffer.rows.append(value)
        else:
            self._update_row(fields if value is None else {**fields, "value": value})

    def update_many(self, value: Any = None, **fields: Any) -> None:
        """Add many observations, given as arrays, lists, or pandas or polars columns.

        Fields other than ``value`` go by keyword, and a scalar stands for every row. The first
        argument may also be a mapping or data frame whose columns are named like the fields.
        """
        if hasattr(value, "columns"):
            known = {field.name for field in self._fields}
            value = {name: value[name] for name in value.columns if name in known}
        size, columns = gather_columns(value, fields)
        self._check_names(columns)
        for field in self._fields:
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

    def distrust(self, note: str) -> None:
        """Make every interval unreliable and allow no stop, for a fault found in the input."""
        self._flush()
        if note not in self._distrust:
            self._distrust.append(note)

    def report(self, level: float | None = None) -> Report:
        """Return the current intervals, at another ``level`` if given, and the decision."""
        level = self.spec.level if level is None else level
        check_level(level)
        self._flush()
        intervals = self._doubted(self._intervals(level))
        notes, details = self._remarks(intervals)
        return Report(
            stream=None,
            kind=self.spec.kind,
            n=self._n,
            rejected=self.rejected,
            intervals=intervals,
            decision=self.decision,
            notes=tuple(notes),
            details=plain(details),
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
            "doubts": list(self._distrust),
            "infinite": self._infinite,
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
        own = getattr(cls, "spec_class", None)
        spec = load_spec(meta.get("spec"), own)
        self = cls(**dict(spec)) if type(spec) is own else spec.build()
        if not isinstance(self, cls):
            raise InputError(f"the snapshot is of a {type(self).__name__}, not a {cls.__name__}")
        with reading("snapshot"):
            check_version(f"{spec.kind} state", meta["state_version"], self.state_version)
            self._n, self.rejected = int(meta["n"]), int(meta["rejected"])
            self.rejections.extend(Rejection(*item) for item in meta["rejections"])
            self._decision = meta["decision"] and Decision.from_dict(meta["decision"])
            self._look_at = int(meta["look_at"])
            self._distrust = [str(note) for note in meta.get("doubts", ())]
            self._infinite = int(meta.get("infinite", 0))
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
        names = [field.name for field in self._fields]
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
        buffer, shape = self._buffer, shape_of(row, self._fields, self.screened)
        # The buffer never reaches past a look, so the decision is exact without a flush.
        room = min(_BUFFER_ROWS, self._look_at - self._n, self.capacity - self._n)
        if shape in buffer.accepted and room > 0:
            buffer.append(row, room)
            if len(buffer.rows) >= room:
                self._flush()
            return
        before = self.rejected
        self.ingest(1, {name: [item] for name, item in row.items()})
        if shape is not None and self.rejected == before:
            buffer.remember(shape)

    def _flush(self) -> None:
        if self._buffer.rows:
            self._ingest(*self._buffer.take())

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
        batch, invalid = validate(self._fields, size, columns)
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

    def _all_doubts(self) -> list[str]:
        if not self._infinite:
            return self._distrust
        note = (
            f"{self._infinite:,} infinite values are left out, which biases the result: record"
            " their true size, or estimate a quantile, for which they count"
        )
        return [*self._distrust, note]

    def _doubted(self, intervals: Sequence[Interval]) -> tuple[Interval, ...]:
        if not (doubts := self._all_doubts()):
            return tuple(intervals)
        return tuple(
            replace(item, status="unreliable", notes=(*doubts, *item.notes))
            if item.status != "insufficient"
            else item
            for item in intervals
        )

    def _plan_look(self) -> None:
        wanted = self._next_look() if self.spec.has_precision else _NEVER
        self._look_at = int(min(max(wanted, self._n + 1), self.spec.max_n or _NEVER, self.capacity))

    def _decide(self) -> None:
        n, spec = self._n, self.spec
        if spec.has_precision:
            decision = self._look()
        else:
            decision = Decision("continue", n, None, "no precision target was set")
        if decision.action == "stop" and (doubts := self._all_doubts()):
            decision = Decision("continue", n, None, doubts[0])
        if decision.action == "stop" and n < (spec.min_n or 0):
            decision = Decision("continue", n, spec.min_n, f"--min-n is {spec.min_n}")
        if not decision.final and n in (spec.max_n, self.capacity):
            limit = "--max-n" if n == spec.max_n else "the storage limit"
            decision = replace(
                decision, action="exhausted", reason=f"{limit} of {n} came first: {decision.reason}"
            )
        if decision.final:
            intervals = decision.intervals or self._doubted(self._intervals(spec.level))
            self._decision, self._look_at = replace(decision, intervals=intervals), _NEVER
        else:
            self._decision = decision
            self._plan_look()


def _copies(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.array(array) for name, array in arrays.items()}
