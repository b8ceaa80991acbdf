"""Intervals, decisions and rejections, and their JSON form."""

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
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return [plain(item) for item in value]


def check_level(level: float) -> None:
    """Refuse a level at which no report can be asked for."""
    if not 0 < level < 1:
        message = f"level should be between 0 and 1, such as 0.95, not {level}"
        raise InputError(message, f"--{message}")


def known_keys(cls: Any, data: Mapping[str, Any]) -> dict[str, Any]:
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
                is_finite = math.isfinite(number)
                overflowed |= not is_finite
                put(self, name, float(number) if is_finite else None)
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
        return cls(**known_keys(cls, data))


@dataclass(frozen=True)
class Decision:
    """Whether to go on collecting.

    ``action`` is ``continue``, ``stop`` (the target is met) or ``exhausted`` (a limit came first).
    The last two are final, and keep the ``n`` and the ``intervals`` of that moment. ``needed``
    forecasts the total count, or is None.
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
        """Whether the action is ``stop`` or ``exhausted``."""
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
        return cls(**{**known_keys(cls, data), "intervals": intervals})


@dataclass(frozen=True)
class Rejection:
    """An observation that was not counted, as text, and why."""

    observation: str
    reason: str
