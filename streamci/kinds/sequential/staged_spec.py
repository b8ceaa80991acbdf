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
        1000,
        "The number of bootstrap resamples from which the critical value is found."
        "\n\nMore, such as `5000`, take longer but make the result depend less on `--seed`. A"
        " very high confidence level needs more.",
        ge=19,
        le=MAX_REPLICATES,
        changeable=True,
        is_variant=True,
    )
    scale: Literal["mad"] | float = option(
        "mad",
        "The typical spread of the data, from which the size of the first stage is planned."
        "\n\n`mad` measures it in the pilot sample, as the median absolute deviation. A number,"
        " such as `2.5`, gives it in the units of the data. The statistic `huber` also uses it to"
        " tell which values are far off, so give the same number to runs that you want to compare.",
        metavar="mad|X",
        changeable=True,
        is_variant=True,
    )
    sigma_floor: float | None = option(
        None,
        "A value that the standard deviation is known to be above, such as `2`."
        "\n\nThe first stage is then as large as that standard deviation would require, so that"
        " it collects no more than the run needs anyway.",
        gt=0,
        is_variant=True,
    )
    gamma: float = option(
        1 / 3,
        "The constant γ in the size of the first stage, as in Hlávka (2000)."
        "\n\nA larger value, such as `1`, makes the first stage smaller.",
        gt=0,
        is_variant=True,
    )
    k: float = option(
        0.5,
        "The share of the forecast sample size that is collected by the end of the second of"
        " three stages."
        "\n\nA larger share, such as `0.8`, gives a better forecast for the last stage, but is"
        " more likely to collect too much.",
        gt=0,
        lt=1,
        is_variant=True,
    )
    allowance: bool = option(
        True,
        "Add about ten observations to the last of three stages, since the standard deviation is"
        " only an estimate."
        "\n\nThey are not added if `--critical` is `normal` or `standardized`. Turn it off to get"
        " the sample sizes of Hlávka (2000).",
        is_variant=True,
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
