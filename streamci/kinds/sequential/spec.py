"""The options of the sequential and regression kinds."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.limits import MAX_LABEL_LENGTH
from streamci.spec import Repeatable, Spec, option

MAX_OBSERVATIONS = 10_000_000
"""Observations in a stream. All are kept, for the robust estimators and the bootstrap."""

MAX_COLUMNS = 100
"""Numbers in the x of a regression."""

MAX_NUMBERS = 30_000_000
"""Numbers in all the rows of a regression, x and y together."""

MAX_REPLICATES = 100_000
"""Resamples in one bootstrap."""

_STAGES = {"three-stage": 3, "stein": 2, "two-stage": 2}
_OWN_CRITICAL = {"three-stage": "studentized", "bootstrap": "standardized"}


def max_rows(width: int) -> int:
    """Return how many observations a regression on ``width`` columns can hold."""
    return min(MAX_OBSERVATIONS, MAX_NUMBERS // (width + 1))


class StagedSpec(Spec):
    """What the two kinds share."""

    critical: str | None
    replicates: int = option(1000, "Bootstrap replicates.", ge=19, le=MAX_REPLICATES)
    scale: Literal["mad"] | float = option(
        "mad",
        "The unit in which the first stage's formula and Huber's h are read: the pilot's MAD, or"
        " a number in the units of the data.",
        metavar="mad|X",
    )
    sigma_floor: float | None = option(
        None, "A known lower bound on sigma, which then sets the first stage.", gt=0
    )
    gamma: float = option(1 / 3, "A larger value makes the first stage smaller.", gt=0)
    k: float = option(0.5, "The second stage's share of the forecast size.", gt=0, lt=1)
    allowance: bool = option(
        True,
        "With studentized critical points, add about ten observations to the third stage for the"
        " error in sigma.",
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
            raise ValueError(
                f"the {self.kind} kind plans its stages from a target; give --half-width D or"
                " --relative R"
            )
        shares = [self.relative, *(target.relative for target in self.named_targets.values())]
        if any(share and share >= 1 for share in shares):
            raise ValueError("a relative target must be below 100%; for 5% give --relative 0.05")
        if self.resamples and math.ceil(self.level * (self.replicates + 1)) > self.replicates:
            raise ValueError(
                f"--replicates {self.replicates} is too few for --level {self.level}; raise it or"
                " use --critical normal"
            )
        return self

    @property
    def method(self) -> str:
        """The name of the procedure."""
        return "three-stage"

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
        return self.critical == "studentized"

    @property
    def resamples(self) -> bool:
        """Whether the critical points come from a bootstrap."""
        return self.critical in ("standardized", "studentized")

    @property
    def adds_allowance(self) -> bool:
        """Whether the last stage has the extra term of (6.9), which the thesis gives χ² alone."""
        wanted = self.allowance and self.studentized and self.stages == 3
        return wanted or self.critical == "chi-square"

    def least_size(self, dimension: int) -> int:
        """Return the size of the pilot for so many unknowns, which no first stage is below."""
        return max(self.min_n, dimension + 1) if self.min_n else max(20, dimension + 10)


class SequentialSpec(StagedSpec):
    kind = "sequential"
    purpose = "staged fixed-width experiments on independent, costly observations"
    accumulator = "streamci.kinds.sequential.location:Sequential"
    fields = (Field("value", "number"),)

    procedure: Literal[
        "three-stage", "stein", "two-stage", "chow-robbins", "bootstrap", "jureckova-sen"
    ] = option("three-stage", "How the sizes are chosen.")
    estimator: Literal["mean", "huber", "median"] = option("mean", "What to estimate.")
    critical: Literal["normal", "standardized", "studentized"] | None = option(
        None,
        "Critical points: normal theory or a bootstrap. By default studentized for three-stage,"
        " standardized for the bootstrap rule, and otherwise normal.",
    )
    huber_h: float = option(1.5, "Where Huber's score is clipped, in units of the scale.", gt=0)

    @model_validator(mode="before")
    @classmethod
    def _choose_critical(cls, options: dict[str, Any]) -> dict[str, Any]:
        if options.get("critical") is not None:
            return options
        procedure = str(options.get("procedure", "three-stage"))
        return {**options, "critical": _OWN_CRITICAL.get(procedure, "normal")}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        self.check_target_names((self.estimator,))
        return self

    @property
    def method(self) -> str:
        return self.procedure


class RegressionSpec(StagedSpec):
    kind = "regression"
    purpose = "staged experiments for the coefficients of a linear model"
    accumulator = "streamci.kinds.sequential.regression:Regression"
    fields = (Field("y", "number"), Field("x", "vector", names_option="names"))

    critical: Literal["chi-square", "standardized", "studentized"] = option(
        "studentized", "Critical points: normal theory or a residual bootstrap."
    )
    intercept: bool = option(True, "Fit an intercept.")
    names: Annotated[Sequence[str], Repeatable] = option(
        (),
        "The name of each number in x, in order; otherwise x1, x2 and so on. Repeatable.",
        flag="--name",
        max_length=MAX_COLUMNS,
    )

    @field_validator("critical", mode="before")
    @classmethod
    def _normal_theory(cls, value: Any) -> Any:
        return "chi-square" if value in ("normal", "chi2") else value

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not all(0 < len(name) <= MAX_LABEL_LENGTH for name in self.names):
            raise ValueError(f"--name should have between 1 and {MAX_LABEL_LENGTH} characters")
        names = self.coefficients(len(self.names))
        if twice := [name for name in names if names.count(name) > 1]:
            remedy = "use --no-intercept" if twice[0] == "intercept" else "give each column once"
            raise ValueError(f"two coefficients are called {twice[0]}; {remedy}")
        if self.names:
            self.check_target_names(names)
        return self

    def coefficients(self, width: int) -> tuple[str, ...]:
        """Return the names of the coefficients when x has ``width`` numbers."""
        names = self.names or tuple(f"x{at + 1}" for at in range(width))
        return ("intercept", *names) if self.intercept else tuple(names)
