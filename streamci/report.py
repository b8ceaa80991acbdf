"""The results that every kind returns, and their JSON form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from streamci.errors import InputError

Status = Literal["ok", "unreliable", "insufficient"]
Action = Literal["continue", "stop", "exhausted"]

TOO_LARGE = "the result is not a finite number: check the data, or rescale very large values"


def plain(value: Any) -> Any:
    """Return ``value`` as strict JSON data: no numpy types, and None for NaN and infinity."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return [plain(item) for item in value]


def check_level(level: float) -> None:
    """Refuse a level at which no report can be asked for."""
    if not 0 < level < 1:
        raise InputError(f"--level should be between 0 and 1, such as 0.95, not {level}")


def _known(cls: Any, data: Mapping[str, Any]) -> dict[str, Any]:
    # A later daemon may add keys; an older reader passes over them.
    return {item.name: data[item.name] for item in fields(cls) if item.name in data}


@dataclass(frozen=True)
class Interval:
    """A confidence interval for one statistic.

    ``status`` is ``ok``; ``unreliable`` (a note says what is doubtful and what to do); or
    ``insufficient`` (a note says what is needed). A bound that does not exist is None.
    ``details`` holds figures particular to the method.
    """

    name: str
    estimate: float | None
    low: float | None
    high: float | None
    level: float
    method: str
    status: Status = "ok"
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "notes", tuple(self.notes))
        put(self, "details", plain(self.details))
        overflowed = False
        for name in ("estimate", "low", "high"):
            if (number := getattr(self, name)) is not None:
                overflowed |= not math.isfinite(number)
                put(self, name, plain(float(number)))
        if overflowed:
            put(self, "status", "insufficient")
            put(self, "notes", (*self.notes, TOO_LARGE))

    @property
    def half_width(self) -> float | None:
        """Half the length of the interval, or None if a bound is missing."""
        if self.low is None or self.high is None:
            return None
        return self.high / 2 - self.low / 2

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "notes": list(self.notes), "details": plain(self.details)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**_known(cls, data))


@dataclass(frozen=True)
class Decision:
    """Whether to go on collecting.

    ``stop`` and ``exhausted`` are final, and keep the ``n`` and the ``intervals`` of that moment.
    ``needed`` forecasts the total count, or is None.
    """

    action: Action
    n: int
    needed: int | None
    reason: str
    intervals: tuple[Interval, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "intervals", tuple(self.intervals))

    @property
    def final(self) -> bool:
        return self.action != "continue"

    def to_dict(self) -> dict[str, Any]:
        return {
            "action": self.action,
            "n": int(self.n),
            "needed": None if self.needed is None else int(self.needed),
            "reason": self.reason,
            "intervals": [interval.to_dict() for interval in self.intervals],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        intervals = tuple(map(Interval.from_dict, data["intervals"]))
        return cls(**{**_known(cls, data), "intervals": intervals})


@dataclass(frozen=True)
class Report:
    """The current intervals of a stream and its decision (None without a precision target).

    ``notes`` concern the stream as a whole, and ``details`` holds figures particular to the kind.
    ``lost`` counts queue entries that vanished before the daemon could read them. ``stale`` is
    true when no daemon was there to bring the report up to date.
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

    def __repr__(self) -> str:
        from streamci.presentation import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from streamci.presentation import as_html

        return as_html(self)

    def to_dict(self) -> dict[str, Any]:
        return {
            **vars(self),
            "intervals": [interval.to_dict() for interval in self.intervals],
            "decision": self.decision and self.decision.to_dict(),
            "notes": list(self.notes),
            "details": plain(self.details),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        values = _known(cls, data)
        values["intervals"] = tuple(map(Interval.from_dict, data["intervals"]))
        values["decision"] = data["decision"] and Decision.from_dict(data["decision"])
        values["notes"] = tuple(data.get("notes", ()))
        return cls(**values)


@dataclass(frozen=True)
class Rejection:
    """An observation that was not counted, as text, and why."""

    observation: str
    reason: str
