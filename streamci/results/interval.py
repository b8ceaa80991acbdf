"""Intervals, decisions and rejections, and their JSON form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self

from streamci.errors import InputError
from streamci.notes import codes_of, note, with_codes

Status = Literal["ok", "unreliable", "insufficient"]
Action = Literal["continue", "stop", "exhausted"]
Verdict = Literal["pass", "fail"]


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
    """Return the fields of ``cls`` from JSON data, passing over keys that a later release adds."""
    found = {item.name: data[item.name] for item in fields(cls) if item.name in data}
    if "notes" in found:
        found["notes"] = with_codes(data["notes"], data.get("codes", ()))
    return found


def stored_notes(notes: Sequence[str]) -> dict[str, list[str]]:
    return {"notes": list(map(str, notes)), "codes": list(codes_of(notes))}


@dataclass(frozen=True)
class Interval:
    """A confidence interval for one statistic: ``estimate``, between ``low`` and ``high``.

    ``name`` says which statistic it is, such as ``mean(wait)``. ``level`` is the confidence level,
    such as 0.95, and ``method`` is a short name for how the bounds were computed.

    Look at ``status`` before you use the bounds. ``ok`` means that no check found a fault.
    ``unreliable`` means that the data seem to break an assumption of the method, and one of the
    ``notes`` says which and what to do. ``insufficient`` means that there are no usable bounds
    yet, and a note says what is missing.

    A bound that does not exist is None, as on the open side of a one-sided interval. ``details``
    holds further figures that depend on the method, such as the standard error.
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
            put(self, "notes", (*self.notes, note("overflow")))

    @property
    def codes(self) -> tuple[str, ...]:
        """The code of each note, in the same order. Unlike the text, a code never changes."""
        return codes_of(self.notes)

    @property
    def half_width(self) -> float | None:
        """Half the length of the interval, or None if a bound is missing."""
        if self.low is None or self.high is None:
            return None
        return self.high / 2 - self.low / 2

    def to_dict(self) -> dict[str, Any]:
        """Return the interval as strict JSON data."""
        return {**vars(self), **stored_notes(self.notes), "details": plain(self.details)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read a result of ``to_dict``."""
        return cls(**known_keys(cls, data))


@dataclass(frozen=True)
class ClaimResult:
    """Whether one claim that you gave as ``require`` has been shown to be true or false.

    ``claim`` is its text, such as ``mean < 200``, and ``interval`` names the interval that it is
    about. ``verdict`` is ``pass``, ``fail``, or None while the data do not decide it yet.

    ``low`` and ``high`` are the confidence bounds that the claim was checked against, and
    ``reason`` says in words what they show or what is missing. ``edge`` is the number that the
    verdict shows the true value to be below or above: the claim's limit, moved by any margin.
    """

    claim: str
    interval: str
    verdict: Verdict | None = None
    low: float | None = None
    high: float | None = None
    reason: str = ""
    edge: float | None = None


@dataclass(frozen=True)
class Decision:
    """Whether to go on collecting data, and why.

    ``action`` is ``continue``, ``stop`` (the target is met) or ``exhausted`` (a limit such as
    ``max_n`` came first). The last two are final. They keep the count ``n`` and the ``intervals``
    of that moment, and those are the intervals to quote, even if more data arrive.

    ``reason`` explains the action in words. ``needed`` forecasts the total sample size at the stop,
    or is None if there is no forecast. ``holder`` is the name of the interval that holds up the
    stop. It is None after a stop, before the data are first checked, and when the cause lies in no
    single interval.

    With ``require``, ``claims`` has a result for each claim and each interval that it names, as of
    the latest check. The action is then ``stop`` once all hold and any target is met, or once one
    fails, and ``verdict`` says which.

    With ``each``, this sums up the scenarios' own decisions, and a final ``n`` is the total of
    theirs. While some go on, it already has the ``intervals`` of those that have ended, and its
    verdict is ``fail`` if one of those has failed.
    """

    action: Action
    n: int
    needed: int | None
    reason: str
    intervals: tuple[Interval, ...] = ()
    holder: str | None = None
    claims: tuple[ClaimResult, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "intervals", tuple(self.intervals))

    @property
    def final(self) -> bool:
        """Whether the action is ``stop`` or ``exhausted``."""
        return self.action != "continue"

    @property
    def verdict(self) -> Verdict | None:
        """``fail`` once a claim has failed, ``pass`` after a stop on claims, and otherwise None."""
        if any(item.verdict == "fail" for item in self.claims):
            return "fail"
        return "pass" if self.action == "stop" and self.claims else None

    def put_off(self, reason: str, needed: int | None = None) -> Self:
        """Return the decision to go on after all, with every claim open again for this reason."""
        claims = tuple(replace(x, verdict=None, reason=reason, edge=None) for x in self.claims)
        return type(self)("continue", self.n, needed, reason, claims=claims)

    def to_dict(self) -> dict[str, Any]:
        """Return the decision as strict JSON data."""
        return {
            "action": self.action,
            "n": int(self.n),
            "needed": None if self.needed is None else int(self.needed),
            "reason": str(self.reason),
            "holder": self.holder,
            "verdict": self.verdict,
            "claims": [{**vars(item), "reason": str(item.reason)} for item in self.claims],
            "intervals": [interval.to_dict() for interval in self.intervals],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Read a result of ``to_dict``."""
        intervals = tuple(map(Interval.from_dict, data["intervals"]))
        claims = (ClaimResult(**known_keys(ClaimResult, item)) for item in data.get("claims", ()))
        return cls(**{**known_keys(cls, data), "intervals": intervals, "claims": tuple(claims)})


@dataclass(frozen=True)
class Rejection:
    """An observation that could not be counted.

    ``observation`` shows it as text, and ``reason`` says why, such as "value is not a number".
    """

    observation: str
    reason: str
