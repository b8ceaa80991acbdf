"""The options that the sequential and regression kinds share."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from streamci.spec import Spec, option

MAX_REPLICATES = 100_000
"""Resamples in one bootstrap."""

_STAGES = {"three-stage": 3, "stein": 2, "two-stage": 2}


class StagedSpec(Spec):
    """What the two kinds share."""

    takes_anytime = True

    critical: str | None
    replicates: int = option(
        1000, "Bootstrap replicates.", ge=19, le=MAX_REPLICATES, changeable=True
    )
    scale: Literal["mad"] | float = option(
        "mad",
        "The unit in which the first stage's formula and Huber's h are read: the pilot's MAD, or"
        " a number in the units of the data.",
        metavar="mad|X",
        changeable=True,
    )
    sigma_floor: float | None = option(
        None, "A known lower bound on sigma, which then sets the first stage.", gt=0
    )
    gamma: float = option(1 / 3, "A larger value makes the first stage smaller.", gt=0)
    k: float = option(0.5, "The second stage's share of the forecast size.", gt=0, lt=1)
    allowance: bool = option(
        True,
        "Add about ten observations to the third stage for the error in sigma, unless the critical"
        " points are normal or standardized.",
    )

    @field_validator("scale", mode="before")
    @classmethod
    def _check_scale(cls, value: Any) -> Any:
        try:
            if value == "mad" or 0 < float(value) < math.inf:
                return value
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"should be mad or a number above 0, not {value!r:.80}")

    @model_validator(mode="after")
    def _check_precision(self) -> Self:
        if not self.has_precision:
            return self
        shares = [self.relative, *(target.relative for target in self.named_targets.values())]
        if any(share and share >= 1 for share in shares):
            raise ValueError("a relative target must be below 100%; for 5% give --relative 0.05")
        is_too_few = math.ceil(self.level * (self.replicates + 1)) > self.replicates
        if is_too_few and self.resamples and self.is_staged:
            raise ValueError(
                f"--replicates {self.replicates} is too few for --level {self.level}; raise it or"
                " use --critical normal"
            )
        return self

    @property
    def is_staged(self) -> bool:
        """Whether a procedure plans the run. An interval that holds at any count needs no plan."""
        return self.has_precision and not self.anytime

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        if (self.is_staged or spec.is_staged) and names != ["max_n"]:
            return (
                "the sizes of the stages are planned from the first observation on, so only --max-n"
                " can change (a stream with --anytime, or the adaptive rule, has no such plan)"
            )
        return super()._why_not(spec, names)

    @property
    def method(self) -> str:
        """The name of the procedure."""
        return "three-stage"

    @property
    def ordinary_method(self) -> str:
        """The name of the interval at a fixed count."""
        return "student"

    @property
    def targets_region(self) -> bool:
        """Whether ``--half-width`` is the radius of a region, and not that of each interval."""
        return False

    @property
    def stages(self) -> int | None:
        """The number of stages, or None for a fully sequential rule."""
        return _STAGES.get(self.method)

    @property
    def grows_first_stage(self) -> bool:
        """Whether a narrower target makes the first stage larger."""
        return self.method in ("three-stage", "two-stage")

    @property
    def studentized(self) -> bool:
        return self.critical in ("studentized", "wild")

    @property
    def resamples(self) -> bool:
        """Whether the critical points come from a bootstrap."""
        return self.studentized or self.critical == "standardized"

    @property
    def adds_allowance(self) -> bool:
        """Whether the last stage has the extra term of (6.9), which the thesis gives χ² alone."""
        wanted = self.allowance and self.critical not in ("normal", "standardized")
        return (wanted and self.stages == 3) or self.critical == "chi-square"

    def least_size(self, dimension: int) -> int:
        """Return the size of the pilot for so many unknowns, which no first stage is below."""
        return max(self.min_n, dimension + 1) if self.min_n else max(20, dimension + 10)
