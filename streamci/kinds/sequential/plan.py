"""Where a procedure stands, and how to tell the user."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from streamci.kinds.sequential.sizes import MAX_SIZE
from streamci.notes import Note, note


@dataclass
class Plan:
    """The sizes fixed so far, each a count from the first observation.

    The first stage opens with a pilot when its size depends on the data; ``sizes`` is empty until
    then. ``until`` is the next look: the last size, unless an ``obstacle`` has put it off or the
    rule is fully sequential. ``critical`` and ``sigma`` are the ξ and σ̂ last used, with the
    ``freedom`` of that σ̂.
    """

    until: int
    sizes: list[int] = field(default_factory=list)
    needed: int | None = None
    obstacle: str | None = None
    scale: float | None = None
    tied_pilot: bool = False
    critical: float | None = None
    sigma: float | None = None
    freedom: int = 1

    def fix(self, size: int) -> None:
        """Open the next stage."""
        self.sizes.append(size)
        self.until, self.obstacle = size, None

    def put_off(self, n: int, obstacle: str, needed: int | None = None) -> None:
        """Look again at ``needed``, or if that is unknown after a quarter more."""
        self.until = n + max(5, n // 4) if needed is None else max(needed, n + 1)
        self.obstacle, self.needed = obstacle, needed

    def stage(self, stages: int | None) -> int:
        """The stage under way, from 1. A fully sequential rule has one after its first."""
        return max(1, len(self.sizes)) + (not stages and self.sizes[:1] not in ([], [self.until]))

    def advice(self, n: int, limit: int, limit_name: str) -> str:
        """Return the reason to go on at count ``n``, where no more than ``limit`` can be taken."""
        which = "next" if self.sizes else "first"
        state = self.obstacle or f"the data are {which} checked at {_count(self.until)}"
        if n >= limit:
            return state
        if self.until > limit and not (self.obstacle and self.needed is None):
            size = f"; that needs {_count(self.until)}" if self.obstacle else ""
            return f"{state}{size}, {_beyond(limit, limit_name)}"
        more = f"{';' if self.obstacle else ':'} collect {min(self.until, limit) - n:,} more"
        return state + more + limit_warning(self.needed, limit, limit_name)

    def details(self, stages: int | None, collect: int) -> dict[str, Any]:
        return {
            "stage": self.stage(stages),
            "stages": stages,
            "sizes": list(self.sizes),
            "collect": collect,
            "scale": self.scale,
            "critical": self.critical,
            "sigma": self.sigma,
        }

    def notes(self) -> list[Note]:
        notes = []
        if self.sizes and self.sizes[-1] < MAX_SIZE:
            ends = (f"stage {at} ends at {size:,}" for at, size in enumerate(self.sizes, 1))
            notes.append(note("stages-fixed", stages="; ".join(ends)))
        if self.tied_pilot:
            notes.append(note("pilot-tied"))
        return notes

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        plan = cls(**data)
        counts = [plan.until, plan.freedom, plan.needed or 1, *plan.sizes]
        if len(plan.sizes) > 3 or not all(type(count) is int and count > 0 for count in counts):
            raise ValueError("its stage sizes are impossible")
        if not all(x is None or x > 0 for x in (plan.scale, plan.critical, plan.sigma)):
            raise ValueError("its scale is impossible")
        return plan


def limit_warning(needed: int | None, limit: int, name: str) -> str:
    """Return what to add to a reason if the forecast is more than can be taken."""
    return f"; the forecast is {_beyond(limit, name)}" if (needed or 0) > limit else ""


def _beyond(limit: int, name: str) -> str:
    remedy = "raise it or widen the target" if name == "--max-n" else "widen the target"
    return f"beyond {name} of {limit:,}: {remedy}"


def _count(size: int) -> str:
    return f"n = {size:,}" if size < MAX_SIZE else "a size out of reach"
